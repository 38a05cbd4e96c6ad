"""A plan with a duration of its own, from the pumps that run now and from yesterday's result."""

import numpy as np
import pytest
from other_days import Day, called
from villages import Account, supported, village, with_neighbour

import wntr_voltage as wv
from wntr_voltage.water.timetable import SHUT, Position, Status, Timetable

HOUR = 3600
# Whole days of them repeat, and so do the eight hours of the village's pattern.
PRICES = [0.06] * 4 + [0.25] * 4 + [0.1] * 16


def daily(text=None, **settings):
    text = (text or village()).replace("DURATION 8", "DURATION 24")
    return supported(text, **{"energy_price_per_kwh": PRICES, **settings})


def runs(result):
    return (result.scheduled.pump_speed["lift"] > 0).tolist()


def test_it_runs_past_the_horizon_at_the_next_days_prices_and_demands():
    support = daily()
    result = support.solve(start=22 * HOUR, duration=8 * HOUR, tank_levels={"tower": 2.0})
    assert result.scheduled.tank_level.index.tolist() == list(range(22 * HOUR, 31 * HOUR, HOUR))
    run = Account(result)
    assert run.cost((PRICES * 2)[22:30]) == pytest.approx(result.cost, rel=2e-3)
    drawn = (run.flow("main") - run.flow("riser"))[np.searchsorted(run.run.times, HOUR * np.arange(3))]
    assert drawn == pytest.approx(0.015 * np.array([1, 0.9, 0.6]), rel=1e-3)
    assert run.head("tower")[-1] >= 42.5 - 2e-3
    assert result.validate(2).passed and support.horizon is None


@pytest.mark.parametrize(("given", "starts"), [(["lift"], 0), ("lift", 0), ({"lift": 0.9}, 0), ([], 1)])
def test_a_pump_that_runs_now_needs_no_start(given, starts):
    result = daily().solve(start=2 * HOUR, duration=2 * HOUR, tank_levels={"tower": 2.0}, running=given)
    assert runs(result) == [True, True]
    assert result.comparison.loc["starts", "schedule"] == starts


def test_with_no_start_left_only_a_running_pump_can_fill_the_tower():
    support = daily(pump_defaults={"drive": "fixed", "max_starts": 0})
    state = {"start": 2 * HOUR, "duration": 2 * HOUR, "tank_levels": {"tower": 2.0}}
    assert runs(support.solve(**state, running=["lift"])) == [True, True]
    with pytest.raises(wv.InfeasibleError):
        support.solve(**state, running=[])


def test_yesterdays_result_carries_over_a_rest_and_only_todays_starts():
    def solved(date, prices, start, hours, earlier=None, **options):
        defaults = {"drive": "fixed", **options}
        support = daily(date=date, energy_price_per_kwh=prices, pump_defaults=defaults, final_level={"tower": 3})
        return support.solve(start=start * HOUR, duration=hours * HOUR, warm_start=earlier, tank_levels={"tower": 3})

    cheap_at = lambda *hours: [0.01 if hour in hours else 0.3 for hour in range(24)]  # noqa: E731
    evening = solved("2026-12-20", cheap_at(21, 22), 20, 4)
    assert runs(evening) == [False, True, True, False]
    assert runs(solved("2026-12-21", cheap_at(0, 1), 0, 4, min_rest=3 * HOUR))[:2] == [True, True]
    assert runs(solved("2026-12-21", cheap_at(0, 1), 0, 4, evening, min_rest=3 * HOUR))[:3] == [False, False, True]
    assert any(runs(solved("2026-12-21", cheap_at(0, 1), 0, 4, evening, max_starts=1)))

    night = solved("2026-12-20", cheap_at(0, 1), 23, 4)
    assert runs(night) == [False, True, True, False]
    assert any(runs(solved("2026-12-21", PRICES, 3, 2, night, max_starts=2)))
    with pytest.raises(wv.InfeasibleError):
        solved("2026-12-21", PRICES, 3, 2, night, max_starts=1)
    with pytest.raises(wv.InputError, match=r"of 2026-12-20, which leaves out 3:00 of 2026-12-19"):
        solved("2026-12-19", PRICES, 3, 2, night)


def test_no_worse_is_measured_from_the_levels_that_are_found():
    state = {"start": 3 * HOUR, "duration": 2 * HOUR, "tank_levels": {"tower": 0.8}}
    with pytest.raises(wv.InfeasibleError, match="final level"):
        daily().solve(**state)
    result = daily(no_worse=True).solve(**state)
    assert runs(result) == [True, True] and result.validate(2).passed
    assert any("final level of tank tower" in note and "from the levels at the start" in note for note in result.notes)


def test_a_limit_on_a_source_is_for_the_span_of_the_plan():
    text, state = with_neighbour(), {"start": 16 * HOUR, "duration": 8 * HOUR}
    free = Account(daily(text).solve(**state)).m3("link")
    limited = Account(daily(text, source_limits={"neighbour": (None, 0.8 * free)}).solve(**state)).m3("link")
    least = Account(daily(text, source_limits={"source": (500, None)}).solve(**state)).m3("lift")
    assert limited <= 0.8 * free + 0.1 and least >= 500 - 0.1


def test_controls_by_time_begin_again_with_the_patterns():
    controls = "LINK lift CLOSED AT TIME 3\nLINK lift OPEN AT TIME 6\nLINK lift CLOSED AT TIME 16"
    support = daily(village(controls, tanks={"tower": "40 2.5 0.5 5 30 0"}), final_level={"tower": 1})
    result = support.solve(start=23 * HOUR, duration=5 * HOUR)
    assert (result._schedule.own_kw[0, :, 0] > 0).tolist() == [False, True, True, True, False]
    assert any("begin again after the model's 24 h" in note for note in result.notes)


def test_the_triggers_and_a_call_are_for_the_hours_of_the_plan():
    calls = [(2 * HOUR, 5 * HOUR, 2 * HOUR, 0), (26 * HOUR, 29 * HOUR, 2 * HOUR, 0)]
    support = daily(horizon=48 * HOUR, energy_price_per_kwh=PRICES * 2, demand_surge=0.2, on_call=calls)
    result = support.solve(start=23 * HOUR, duration=8 * HOUR, tank_levels={"tower": 1.5})
    assert result.validate(2).passed and len(result._schedule.operation.triggers.standby) == 1
    assert any("does not stand ready for the call in 2:00-5:00" in note for note in result.notes)
    assert Day(result, 1.2).level().min() > 0.5
    assert all(Day(result, more=called("lift", hour, 2)).level().min() > 0.5 for hour in (3, 4))


def test_a_link_is_put_until_its_next_change():
    status = np.array([[Status.CLOSED], [Status.SET], [Status.CLOSED]])
    timetable = Timetable(("a",), np.array([0, 100, 200]), status, np.array([[0.0], [1.0], [0.0]]))
    put = timetable.with_position(50, "a", Position(Status.SET, 0.8))
    found = [put.position(put.row(time), "a") for time in (0, 50, 100, 200)]
    assert found == [SHUT, (Status.SET, 0.8), (Status.SET, 1.0), SHUT]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"duration": 5000}, "duration is 5000 s; it must be a multiple of the period"),
        ({"duration": 0}, "duration .* at least"),
        ({"duration": HOUR, "start": 100}, "start is 100 s"),
        ({"start": 24 * HOUR}, "With a duration"),
        ({"running": ["lif"]}, "Unknown pump in running, 'lif'. Did you mean 'lift'"),
        ({"running": {"lift": 50}}, "speed of pump 'lift'"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(wv.InputError, match=words):
        daily().solve(**options)
