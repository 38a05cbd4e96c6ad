"""Standing ready for a call, judged by plain EPANET with a call that the test writes itself."""

from dataclasses import replace

import pytest
import wntr
from other_days import Day, called
from villages import supported, village, warned, with_no_tank

import wntr_voltage as wv
from wntr_voltage.result import result_of
from wntr_voltage.solvers.floors.calls import water_for

HOUR = 3600
LATE = [0.3] * 6 + [0.05] * 2


def net1(**settings):
    prices = [0.05] * 2 + [0.2] * 14 + [0.05] * 8
    wn = wntr.network.WaterNetworkModel("Net1")
    return wn.add_voltage_support(energy_price_per_kwh=prices, pump_defaults={"drive": "fixed"}, **settings).solve()


@pytest.mark.ci
def test_net1_lasts_a_call_from_any_start():
    bare, ready = net1(), net1(on_call=[(16 * HOUR, 21 * HOUR, 3 * HOUR, 0)])
    assert Day(bare, more=called("9", 16, 3)).level("2").min() < 30.481
    for hour in (16, 16.5, 17, 18):
        assert Day(ready, more=called("9", hour, 3)).level("2").min() > 30.55
    assert ready.validate(0).passed


def test_two_calls_on_one_day_at_the_most_demand():
    calls = [(HOUR, 2.5 * HOUR, HOUR, 0), (4 * HOUR, 7 * HOUR, 1.5 * HOUR, 0)]
    result = supported(village(), "variable", energy_price_per_kwh=LATE, on_call=calls, demand_sigma=0.05).solve()
    both = called("lift", 1.5, 1) + "\n" + called("lift", 4, 1.5).replace("RULE call", "RULE again")
    assert Day(result, 1.05, more=both).level().min() > 0.55


@pytest.mark.slow
def test_a_cap_above_zero_lets_a_drive_run_slowly_and_costs_less():
    none, some = (
        supported(village(), "variable", energy_price_per_kwh=LATE, on_call=(2 * HOUR, 7 * HOUR, 4 * HOUR, kw)).solve()
        for kw in (0, 12)
    )
    assert some.cost < none.cost
    assert "run pump lift at speed" in some.summary() and "stop every scheduled pump" in " ".join(
        none.summary().split()
    )
    assert 0 < some.validate(0).margins.at["on_call_kw", "margin"] < 12


@pytest.mark.ci
def test_validation_fails_a_call_that_is_longer_or_a_cap_that_is_lower_than_was_planned_for():
    result = supported(village(), "variable", energy_price_per_kwh=LATE, on_call=(2 * HOUR, 7 * HOUR, HOUR, 0)).solve()
    schedule, triggers = result._schedule, result._schedule.operation.triggers
    (call,) = triggers.standby
    for change, kind in (({"duration": 4 * HOUR}, "on_call"), ({"speed": call.speed + 1}, "on_call_kw")):
        operation = replace(schedule.operation, triggers=replace(triggers, standby=(replace(call, **change),)))
        assert not result_of(replace(schedule, operation=operation)).validate(0).margins.at[kind, "passed"]


def test_a_replan_inside_the_window_keeps_the_promise_or_is_refused():
    support = supported(village(), energy_price_per_kwh=LATE, on_call=(2 * HOUR, 7 * HOUR, 2 * HOUR, 0))
    assert support.solve(start=3 * HOUR, tank_levels={"tower": 2.2}).validate(0).passed
    with pytest.raises(wv.InfeasibleError, match="call in tank tower"):
        support.solve(start=3 * HOUR, tank_levels={"tower": 0.9})


@pytest.mark.parametrize(
    "text, words",
    [(village(tanks={"tower": "40 2.5 0.5 3 8 0"}), "tank tower.*Shorten"), (with_no_tank(), "junction green.*max_kw")],
)
def test_a_call_that_cannot_be_promised_is_refused(text, words):
    with pytest.raises(wv.InfeasibleError, match=words):
        supported(text, on_call=[(HOUR, 7 * HOUR, 4 * HOUR, 0)]).solve()


@pytest.mark.parametrize(
    "call, words",
    [
        ((HOUR, 2 * HOUR, 2 * HOUR, 0), "shorter than its call.*widen"),
        ((1, 5, 3, 0), "in seconds"),
        ((HOUR, 9 * HOUR, HOUR, 0), "lengthen horizon"),
        ((HOUR, 2 * HOUR, HOUR, -1), "max_kw.*at least 0"),
        ((HOUR, 2 * HOUR), "from, to, duration, max_kw"),
    ],
)
def test_a_bad_call_names_its_cure(call, words):
    with pytest.raises(wv.InputError, match=words):
        supported(village(), on_call=[call])


def test_epanet_corrects_too_little_water_for_a_call(monkeypatch):
    def too_little(*arguments):
        found = water_for(*arguments)
        return replace(found, volumes=found.volumes - 1)

    monkeypatch.setattr("wntr_voltage.solving.floor.water_for", too_little)
    call = (3 * HOUR, 6 * HOUR, 2 * HOUR, 0)
    result = supported(village(), energy_price_per_kwh=LATE, on_call=call, final_level={"tower": 0.7}).solve()
    assert min(Day(result, more=called("lift", hour, 2)).level().min() for hour in (3, 4)) > 0.501


def test_a_call_is_held_to_the_power_of_a_stated_law():
    result = supported(village(), "variable", energy_price_per_kwh=LATE, on_call=(2 * HOUR, 7 * HOUR, HOUR, 40)).solve()
    assert result.validate(0).margins.at["on_call_kw", "passed"]
    hungry = {"lift": replace(result._schedule.settings.pumps["lift"], power_law=(41.0, 1.0))}
    schedule = replace(result._schedule, settings=replace(result._schedule.settings, pumps=hungry))
    assert not result_of(schedule).validate(0).margins.at["on_call_kw", "passed"]


def test_a_peak_that_only_making_up_for_a_call_reaches_is_warned_of():
    text = village(tanks={"tower": "40 1.6 0.5 5 12 0"}, pumps={"lag": "source out HEAD duty"})
    settings = {"on_call": (HOUR, 4 * HOUR, 2 * HOUR, 0), "demand_sigma": 0.04, "demand_surge": 0.4}
    result = supported(text, demand_charge_per_kw=10, energy_price_per_kwh=LATE, **settings).solve()
    (warning,) = warned(result, "Making up for a call")
    days = [
        Day(result, 1.04, more=f"{called('lift', hour, 2)}\n{called('lag', hour, 2).replace('call', 'too')}")
        for hour in (1, 2)
    ]
    assert float(warning.split(" kW")[0].split()[-1]) == pytest.approx(
        max((day.kw() + day.kw("lag")).max() for day in days), rel=0.02
    )
