"""The feeder under the schedule beside the feeder today: no_worse, operations, the dip, and the reasons for a cost."""

import re

import numpy as np
import pytest
import wntr
from days_in_opendss import REGULATOR, Days, feeder_file
from feeder_tools import stock
from installed_rule import solve

import wntr_voltage as wv
from wntr_voltage.power import grid
from wntr_voltage.power.grid import OperatingPoint
from wntr_voltage.solvers import status

NARROW = REGULATOR.replace("band=2", "band=1").replace("r=3 x=2", "r=15 x=14")
STEADY = "Edit Loadshape.evening npts=1 mult=[0.6]\n"
BY_TURNS = {"energy_price_per_kwh": [-1, 1, -1, 1], "horizon": 4 * 3600, "final_level": {"2": 30.6}}


def said(result):
    return " ".join(result.summary().split())


def test_tap_operations_are_counted_beside_todays_and_the_dip_is_given(tmp_path):
    """Today the pump runs throughout. It is large for this feeder, so each start and stop moves the tap."""
    path = feeder_file(tmp_path, NARROW + STEADY + "Edit Line.main length=20\nEdit Load.town kw=300")
    result = solve(path, wv.PumpConnection("w", drive="fixed"), voltage_limits=(0.8, 1.2), **BY_TURNS)
    days, taps, powers = Days(path, "w", ["w.1"]), [], result.scheduled.pump_power_kw["9"].tolist()
    for kw in powers:
        days.hour(kw)
        taps.append(days.dss.RegControls.TapNumber())
    count = np.abs(np.diff(taps)).sum()
    assert count >= 3
    assert f"WARNING: Tap operations in these 4 h, on the forecast: {count}, against 0 under" in said(result)

    days = Days(path, "w", ["w.1"])
    before = days.hour(0).item()
    days.dss.Text.Command("set controlmode=off")
    after = days.hour(powers[2]).item()
    dip, lowest = re.search(r"before the controls act: (\S+) pu at w\.\d \(2:00\), to (\S+) pu", said(result)).groups()
    assert (float(dip), float(lowest)) == pytest.approx((before - after, after), abs=1e-4)


def test_a_capacitor_on_a_clock_moves_as_often_as_today(tmp_path):
    clocked = "New Capacitor.c bus1=w kv=12.47 kvar=300\nNew CapControl.c capacitor=c element=line.main type=time "
    result = solve(feeder_file(tmp_path, STEADY + clocked + "on=1 off=3"), "w", voltage_limits=(0.8, 1.2), **BY_TURNS)
    assert re.search(r"(?<!WARNING: )Capacitor operations in these 4 h, on the forecast: 2, against 2 ", said(result))


def test_a_limit_that_keeps_a_pump_off_or_on_is_given_as_the_reason(tmp_path):
    path, pump = feeder_file(tmp_path, STEADY), wv.PumpConnection("w", drive="fixed")
    free = solve(path, pump, voltage_limits=(0.8, 1.2), **BY_TURNS)
    assert "Why voltage support" not in said(free)
    off = solve(path, pump, voltage_limits=(free.lower.voltage_pu.min().min() + 0.001, 1.2), **BY_TURNS)
    assert re.search(r"lower voltage limit at node w\.\d leaves pump 9 as little as \d+ kW in hours 0:00-4", said(off))
    on = solve(path, pump, voltage_limits=(0.8, free.upper.voltage_pu.max().max() - 0.001), **BY_TURNS)
    assert re.search(r"upper voltage limit at node w\.\d needs pump 9 to draw up to \d+ kW in hours 0:00-4", said(on))
    assert min(off.cost, on.cost) > free.cost + 100


@pytest.mark.ci
@pytest.mark.parametrize("small", [grid.SMALL, 0], ids=["every row", "screened"])
def test_under_live_taps_no_worse_is_todays_worst_and_binds(small, tmp_path, monkeypatch):
    """Today the pump is off through the peak, so the schedule may not run it then, however well that pays."""
    monkeypatch.setattr(grid, "SMALL", small)
    path = feeder_file(tmp_path, REGULATOR + "Edit Line.main length=14")
    wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))
    wn.options.time.start_clocktime = 18 * 3600
    wn.get_node("2").init_level = 43
    settings = {"sigma": 0.1, "feeder_controls": "live", "no_worse": True, "energy_price_per_kwh": -0.1}
    result = wn.add_voltage_support(path, {"9": "w"}, horizon=7200, **settings).solve(policy="curtail")
    assert not result._schedule.own_kw.any()
    assert not result.scheduled.pump_power_kw["9"].any()
    days = Days(path, "w", ["w.1"], minutes=5, first_hour=18)
    today = min(days.hour(0, {"town": 1.1}).min() for _ in range(2))
    assert today - 0.03 < result.lower.voltage_pu.min().min() < today < 0.95
    assert result.validate(2).passed


def test_under_live_taps_no_worse_costs_nothing_where_the_pumps_add_nothing():
    """Today's pump draws as much as the schedule's does, and as little, at the same load."""
    settings = {"energy_price_per_kwh": [0.1, 0.1, 0.2, 0.2], "horizon": 4 * 3600}
    wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))
    wn.get_node("2").init_level = 41.5
    alone = wn.add_voltage_support(no_worse=True, **settings).solve()
    support = wn.add_voltage_support(
        stock("ieee34/ieee34Mod1.dss"), {"9": "848"}, sigma=0.04, feeder_controls="live", no_worse=True, **settings
    )
    result = support.solve(policy="curtail")
    assert result.cost == pytest.approx(alone.cost, rel=1e-3)
    assert any("no_worse: the lower" in note for note in result.notes) and result.validate(2).passed


def test_no_worse_covers_both_solutions_where_a_load_jumps(tmp_path):
    """Under heavy loads phase 1 falls below its Vminpu and stays there, which raises phase 2."""
    loads = "\n".join(
        f"New Load.p{k} bus1=w.{k} phases=1 kv=7.2 kw={kw} pf=0.9 model=4 cvrwatts=0.8 cvrvars=3 vminpu=0.85"
        for k, kw in ((1, 1500), (2, 1450), (3, 1200))
    )
    path = feeder_file(tmp_path, f"Disable Load.town\nEdit Line.main length=7 r0=1.5 x0=2.5\n{loads}")
    result = solve(path, "w", no_worse=True, horizon=3600, energy_price_per_kwh=-0.1, final_level={"2": 31})
    days = Days(path, "w", ["w.2"], mode="snapshot")
    today = days.hour(96, {"p1": 0.96, "p2": 1.04, "p3": 1.04}).item()
    assert result._schedule.operation.voltage_limits[0, 1] < today and result.validate(4).passed


def test_the_time_limit_is_heeded_inside_the_search_for_the_worst_case(tmp_path, monkeypatch):
    """The first AC run is made to take all the time there is."""
    runs, real = [], OperatingPoint.run
    monkeypatch.setattr(OperatingPoint, "run", lambda *args: runs.append(1) or real(*args))
    began = status.working_time()
    monkeypatch.setattr(status, "working_time", lambda: began + 200 * len(runs))
    with pytest.raises(wv.SolverError, match="time limit of 100 s"):
        wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))
        support = wn.add_voltage_support(feeder_file(tmp_path), {"9": "w"}, sigma=0.04, voltage_limits=(0.8, 1.2))
        support.solve(time_limit=100)
    assert len(runs) == 1
