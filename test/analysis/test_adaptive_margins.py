"""The adaptive margins, from the step records to the report."""

import csv

import numpy as np
from bag_kit import RECORDED, change_problems, change_step, recorded, result, write_mcap


def test_margins_reach_the_json_the_table_and_the_page(tmp_path):
    entries, risk = recorded(), {"measure": "cvar", "level": 0.1}
    change_problems(entries, lambda document: document["constraints"].update(risk=risk))
    for k in range(31):
        change_step(entries, k, margins=np.array([min(k, 20) / 100 - (k == 30) / 10]))
    bag, table, page = write_mcap(tmp_path / "run", entries), tmp_path / "t.csv", tmp_path / "p"
    found = result("report", bag, "--csv", table, "--output", page, "--start", "0.5")
    name = "mass/velocity <= 0.5"
    assert found["adaptive_margins"] == [{"constraint": name, "last": 0.1, "max": 0.2}]
    assert found["notes"] == [] and "Adaptive margins" in page.read_text()
    first = next(csv.DictReader(table.read_text().splitlines()))
    assert float(first[f"adaptive margin of {name}"]) == 0.05


def test_a_bag_without_margins_has_none():
    assert result("report", RECORDED)["adaptive_margins"] == []
