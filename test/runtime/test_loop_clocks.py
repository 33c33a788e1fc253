"""A coarse /clock, and clocks that are set back."""

import pytest
from loop_bench import DT, X0, LoopBench

from drnmpc_ros.runtime.transit import Transit


@pytest.mark.parametrize("offset", [0, -0.3, 1e6])
@pytest.mark.parametrize("tick", [0.1, 1.25, 5, 12])
@pytest.mark.parametrize("per_period", [1, 4])
def test_under_a_coarse_clock_the_stamps_give_one_step_each_period(per_period, tick, offset):
    bench = LoopBench(use_sim_time=True)
    for k in range(40 * per_period):
        periods = k / per_period
        bench.wait(100 + DT * tick * int(periods / tick + 1e-9) - bench.now)
        bench.send(X0, 100 + offset + DT * periods)
    elapsed = [record.elapsed for record in bench.records]
    assert elapsed == pytest.approx([DT * k for k in range(len(elapsed))]) and len(elapsed) >= 40
    assert {record.status for record in bench.records} == {"optimal"}
    bench.wait(max(2 * tick, 7) * DT)
    assert bench.records[-1].status == "silent"


def test_a_stamp_from_the_future_does_not_put_off_the_time_out_under_simulated_time():
    bench = LoopBench(use_sim_time=True)
    bench.send(X0)
    bench.send(X0, 1e9)
    bench.wait(DT)
    bench.wait(5.5 * DT)
    assert bench.records[-1].status == "silent"


@pytest.mark.parametrize("back", [1.5, 7.5, 36000])
@pytest.mark.parametrize("per_period", [1, 10])
def test_a_sender_whose_clock_is_set_back_causes_no_safe_input(per_period, back):
    bench, transit = LoopBench(resume=False), Transit()
    for k in range(30 * per_period):
        stamp = 1e5 + bench.now - (back * DT if k >= 10 * per_period else 0)
        bench.loop.offer(X0, stamp, bench.now - transit.holdup(stamp, bench.now))
        bench.wait(DT / per_period)
    assert {record.status for record in bench.records} == {"optimal"}
    assert len(bench.records) >= 27


def test_a_holdup_is_still_told_after_the_senders_clock_was_set_back():
    transit = Transit()
    holdups = [transit.holdup(k / 50 - 0.15 * (k >= 20), 7 + k / 50) for k in range(40)]
    assert holdups == [0] * 40
    assert transit.holdup(0.8 - 0.15, 7.8 + 0.4) == pytest.approx(0.4)
