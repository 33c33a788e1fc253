"""The manual's examples run, and its tables agree with the code."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
import yaml

import drnmpc_ros
from drnmpc_ros import Controller, Status, load_problem, solve
from drnmpc_ros.cli.main import VERBS, build_parser, main
from drnmpc_ros.problem.keys import KEYS
from drnmpc_ros.problem.shipped import config_directory, shipped_problems

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def section(text, title):
    return text.partition(f"\n## {title}\n")[2].partition("\n## ")[0]


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def first_column(text):
    cells = re.findall(r"^\| (\[?`.*?) \| ", text, re.M)
    return {name for cell in cells for name in re.findall(r"`([-\w.]+)", cell)}


def test_every_key_of_the_problem_file_is_listed():
    paths = {f"{owner}.{key}".lstrip(".") for owner, keys in KEYS.items() for key in keys}
    # These hold the keys of constraints.risk and of simulation.disturbance, and say so.
    same = {"constraints.state.risk", "constraints.input.risk", "simulation.changed_disturbance"}
    same.add("constraints.outputs.NAME.risk")
    leaves = {path for path in paths - set(KEYS) if path.rpartition(".")[0] not in same}
    assert first_column(section(page("problem"), "Keys")) == leaves | same


def test_the_listed_defaults_are_the_real_ones():
    problem = load_problem("mass_spring").changed({"feedback": None})
    defaults = re.findall(r"^\| `(\w+)\.(\w+)` \| `?([\w.-]+)`? \|", page("problem"), re.M)
    checked = 0
    for owner, key, text in defaults:
        value = getattr(getattr(problem, owner), key, None)
        if isinstance(value, bool | int | float | str):
            checked += 1
            assert value == (float(text) if text[0].isdigit() else yaml.safe_load(text)), key
    assert checked >= 12


def test_every_shipped_problem_is_listed():
    assert first_column(page("problem").partition("## Keys")[0]) == set(shipped_problems())


@pytest.mark.parametrize("verb", ["solve", "simulate", "run"])
def test_every_option_and_field_of_a_verb_is_listed(verb, capsys):
    with pytest.raises(SystemExit):
        build_parser([verb]).parse_args([verb, "--help"])
    names = set(re.findall(r"^  (--[-\w]+)", capsys.readouterr().out, re.M))
    if verb != "run":
        assert main([verb, "mass_spring", "--json"]) == 0
        names |= set(json.loads(capsys.readouterr().out))
    assert first_column(section(page("cli"), verb)) == names
    assert first_column(page("cli").partition("\n## ")[0]) == set(VERBS)


def test_the_command_line_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in blocks(page("cli"), "bash")[0].splitlines():
        assert main(shlex.split(line)[1:]) == 0
    assert (tmp_path / "plan.png").stat().st_size


def test_the_library_page_runs_and_lists_every_name():
    text, names = page("library"), {}
    exec(blocks(text, "python")[0], names)
    assert names["step"].status == "optimal"
    assert first_column(section(text, "Names")) == set(drnmpc_ros.__all__)
    assert first_column(section(text, "Status")) == {status.value for status in Status}
    public = {name for name in vars(Controller) if not name.startswith("_")}
    assert first_column(section(text, "Controller")) == public


def test_the_chance_constraint_example_works_in_the_papers_case(tmp_path):
    shutil.copy(config_directory() / "mass_spring_gusts.csv", tmp_path)
    example = yaml.safe_load(blocks(page("chance_constraints"), "yaml")[0])
    (tmp_path / "p.yaml").write_text(yaml.safe_dump(load_problem("mass_spring").document | example))
    solution = solve(load_problem(tmp_path / "p.yaml"))
    assert solution.converged and not solution.warnings
    assert solution.backoff[0, 0] > 0.09 and abs(solution.z[-1, 0]) < 0.01


@pytest.mark.parametrize("file", PAGES, ids=lambda file: file.name)
def test_links_lead_somewhere(file):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", file.read_text("utf-8")):
        linked = file.parent / target if target else file
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
    assert file.name == "README.md" or f"(docs/{file.name})" in PAGES[0].read_text("utf-8")
