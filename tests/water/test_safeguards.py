"""The limits that hold by default, and what happens where one cannot be met. EPANET 2.2 measures each."""

from dataclasses import replace

import numpy as np
import pytest
from villages import PRICES, Account, supported, village, warned, with_clearwell, with_no_tank

import wntr_voltage as wv
from wntr_voltage.solvers.status import OutOfTime
from wntr_voltage.solving.loop import Search

PRESSURE_DRIVEN = "DEMAND MODEL PDA\nREQUIRED PRESSURE 42"
NEAREST = "the nearest found"


def gain_of_the_source(source):
    account = Account(source)
    return account.m3("feed") - account.m3("lift")


@pytest.mark.parametrize("drive", ["fixed", "variable"])
def test_a_clearwell_ends_no_emptier_than_in_the_own_run(drive):
    result = supported(with_clearwell(), drive, final_level="baseline").solve()
    own = gain_of_the_source(with_clearwell())
    assert own - 1 < gain_of_the_source(result) < own + 70
    assert result.validate(0).margins.at["storage", "passed"] and not warned(result, "source")


def test_stated_volumes_take_the_place_of_that_and_the_audit_still_tells():
    result = supported(with_clearwell(), source_limits={"source": (None, None)}).solve()
    assert Account(result).m3("feed") < 1
    assert warned(result, "leaves reservoir source with", "m3 less")


def test_a_replan_makes_up_what_the_earlier_plan_has_left_owing():
    text = with_clearwell(controls="LINK intake CLOSED AT TIME 4\nLINK lift CLOSED AT TIME 4")
    support = supported(text, energy_price_per_kwh=[0.3] * 4 + [0.05] * 4, final_level="baseline")
    first = support.solve()
    assert not first.scheduled.pump_flow["intake"].iloc[:3].any()
    later = support.solve(start=4 * 3600, warm_start=first)
    before = first.scheduled.pump_flow.iloc[:4].sum() * 3600
    assert before["intake"] - before["lift"] + gain_of_the_source(later) > gain_of_the_source(text) - 1
    assert not warned(later, "leaves reservoir")


def test_a_clearwell_that_cannot_be_kept_is_missed_least():
    """The tower must end higher than today, and the intake already runs all day."""
    result = supported(with_clearwell(), "variable", final_level={"tower": 4.8}).solve()
    plan, own = Account(result), Account(with_clearwell())
    extra = np.pi * 6**2 * (44.8 - own.head("tower")[-1])
    assert plan.m3("feed") == pytest.approx(own.m3("feed"), rel=0.01)
    (warning,) = warned(result, "leaves reservoir source as much", NEAREST)
    assert float(warning.split("leaves it ")[1].split()[0]) == pytest.approx(extra, abs=5)
    assert warning in " ".join(result.summary().split())


def test_pressure_driven_demand_is_delivered():
    text = with_no_tank(options=PRESSURE_DRIVEN)
    result = supported(text, "variable").solve()
    assert 0.995 <= Account(result).m3("lift") / Account(text).m3("lift") < 0.999
    assert not warned(result, "deliver")


def test_under_a_cap_as_much_is_delivered_as_can_be():
    result = supported(with_no_tank(options=PRESSURE_DRIVEN), "variable", max_power_kw=7).solve()
    assert result.scheduled.pump_power_kw["lift"].iloc[3:6].min() > 6.9
    assert warned(result, "delivers 99.5 %", NEAREST) and warned(result, "It delivers")


def with_long_suction(speed):
    rows = {"junctions": {"eye": "5 0"}, "reservoirs": {"source": "17"}, "pumps": {"lift": "eye out HEAD duty"}}
    return village("", **rows, pipes={"suction": "source eye 1200 140 110"}, status={"lift": str(speed)})


def least_suction(source):
    return Account(source).head("eye").min() - 5


@pytest.mark.parametrize("speed", [0.75, 0.93])
def test_suction_stays_above_minus_5_m_or_the_own_runs(speed):
    result = supported(with_long_suction(speed), "variable").solve()
    least = min(-5, least_suction(with_long_suction(speed)))
    assert (least < -6) == (speed > 0.9)
    assert least - 0.03 < least_suction(result) < least + 0.5
    assert not warned(result, "suction", "falls")


@pytest.mark.ci
def test_a_suction_that_cannot_be_kept_is_missed_least():
    text, settings = with_long_suction(0.75), {"final_level": {"tower": 3.6}}
    free = supported(text, "variable", min_pressure={"eye": -50}, **settings).solve()
    result = supported(text, "variable", **settings).solve()
    assert least_suction(free) + 1 < least_suction(result) < -5.1
    assert warned(result, "keeps the suction at junction eye above -5.0 m", NEAREST)


@pytest.mark.ci
def test_a_safeguard_that_only_bars_whole_pumps_is_no_reason_to_refuse():
    """At its one speed the pump misses the suction by metres, and with it off no suction is near its limit."""
    one_speed = {"lift": wv.PumpConnection(None, drive="variable", speed_range=(0.999, 1))}
    result = supported(with_long_suction(0.75), pumps=one_speed).solve()
    assert least_suction(result) < -6 and warned(result, "keeps the suction", NEAREST)


def test_an_elevation_that_cannot_be_real_limits_no_suction():
    rows = {
        "junctions": {"eye": "60 0", "hill_in": "60 0", "hill": "45 1 day"},
        "pumps": {"lift": "eye out HEAD duty", "booster": "hill_in hill HEAD duty"},
        "pipes": {"suction": "source eye 10 300 120", "spur": "green hill_in 10 300 120"},
    }
    rows["reservoirs"], rows["tanks"] = {"source": "25"}, {"tower": "55 2.5 0.5 5 12 0"}
    result = supported(village(**rows)).solve()
    assert any("suction at junction hill_in is not limited" in note for note in result.notes)


@pytest.mark.ci
def test_validation_fails_a_plan_that_misses_a_volume_or_a_suction():
    for text, kind in ((with_clearwell(), "storage"), (with_long_suction(0.75), "suction")):
        schedule = supported(text, "variable", final_level="baseline").solve()._schedule
        operation = schedule.operation
        rows = tuple(replace(row, most=row.most - 10) for row in operation.volume_limits)
        limits = replace(operation.limits, min_suction=operation.limits.min_suction + 1)
        stricter = replace(schedule, operation=replace(operation, volume_limits=rows, limits=limits))
        margins = wv.result.result_of(stricter).validate(0).margins
        assert list(margins.index[~margins["passed"]]) == [kind]


def seconds_empty(source):
    account = Account(source)
    empty = account.head("tower") < 40.5002
    return account.seconds[:-1] @ (empty[1:] & empty[:-1])


RESTS_TOO_LONG = "LINK lift CLOSED AT TIME 1\nLINK lift OPEN AT TIME 7"


@pytest.mark.parametrize("drive", ["fixed", "variable"])
def test_no_worse_plans_no_outage_that_can_be_avoided(drive):
    text = village(RESTS_TOO_LONG)
    result = supported(text, drive, no_worse=True).solve()
    assert seconds_empty(text) > 1800 and seconds_empty(result) == 0
    assert Account(result).head("green").min() > 28 and not warned(result, "EMPTY")


def test_an_outage_that_cannot_be_avoided_stands_in_the_verdict():
    text = village(RESTS_TOO_LONG)
    out = {"lift": wv.PumpConnection(None, drive="fixed", unavailable=[(3600, 7 * 3600)])}
    result = supported(text, pumps=out, no_worse=True).solve()
    assert 0 < seconds_empty(result) <= seconds_empty(text) + 30
    assert warned(result, "tank tower", "may be EMPTY") and warned(result, "junction green is WITHOUT WATER")


def test_no_worse_compares_under_the_same_demand_errors():
    """The pump never rests, and still the tower drains: at the most demand, to the bottom."""
    text = village("", junctions={"green": "8 40 day"})
    assert seconds_empty(text) == 0
    with pytest.raises(wv.InfeasibleError, match="minimum level"):
        supported(text, demand_sigma=0.1, final_level="baseline").solve()
    result = supported(text, demand_sigma=0.1, no_worse=True).solve()
    assert result.validate(4).passed and result.cost == pytest.approx(Account(text).cost(PRICES), rel=1e-3)


def test_no_worse_needs_no_tank():
    assert supported(with_no_tank(), "variable", no_worse=True).solve().validate(0).passed


def test_a_town_that_the_own_run_leaves_dry_gets_water():
    """Its pump is shut and its tower empty. No pump reaches 20 m on the hill, which today has nothing."""
    rows = {"junctions": {"hill": "35 1 day"}, "pipes": {"climb": "green hill 100 100 120"}}
    text = village("", **rows, tanks={"tower": "40 0.5 0.5 5 12 0"}, status={"lift": "CLOSED"})
    result = supported(text, no_worse=True).solve()
    assert Account(result).head("hill").min() > 35 and not warned(result, "WITHOUT WATER")


def test_if_time_runs_out_a_seed_with_the_own_runs_outage_is_returned(monkeypatch):
    def out_of_time(*_):
        raise OutOfTime("no time")

    monkeypatch.setattr(Search, "_loop", out_of_time)
    result = supported(village(RESTS_TOO_LONG), no_worse=True).solve(time_limit=1000)
    assert warned(result, "may be EMPTY") and any("time limit of 1000 s" in note for note in result.notes)
