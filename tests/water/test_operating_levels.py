"""min_level and max_level, and tanks that start outside them, in plain EPANET."""

from dataclasses import replace

import numpy as np
import pytest
from other_days import Day
from villages import supported, village, warned

import wntr_voltage as wv
from wntr_voltage.examples import paper_case
from wntr_voltage.result import result_of

DEAR_FIRST = [0.3] * 5 + [0.05] * 3
CHEAP_FIRST = [-0.1] * 4 + [0.2] * 4


@pytest.mark.ci
@pytest.mark.parametrize("drive", ["fixed", "variable"])
def test_levels_by_period_hold_from_its_start_to_its_end(drive):
    text, least = village().replace("DURATION 8", "DURATION 8\nHYDRAULIC TIMESTEP 0:20"), [0.5] * 4 + [3] + [0.5] * 3
    result = supported(
        text, drive, min_level={"tower": least}, energy_price_per_kwh=DEAR_FIRST, demand_sigma=0.04
    ).solve()
    day = Day(result, 1.04)
    assert day.level()[(day.time >= 4 * 3600) & (day.time <= 5 * 3600)].min() > 2.999 > day.level()[1:].min()
    assert result.validate(2).passed


def test_a_level_for_one_period_is_met_at_its_start_with_nothing_to_spare():
    least = [0.5] * 4 + [3] + [0.5] * 3
    result = supported(village(), "variable", min_level={"tower": least}, energy_price_per_kwh=DEAR_FIRST).solve()
    at_start, at_end = Day(result).level()[4:6]
    assert at_start > 2.999 and at_end == pytest.approx(3, abs=0.01)


@pytest.mark.quick(1)
@pytest.mark.parametrize("drive", ["fixed", "variable"])
def test_max_level_holds_at_the_least_demand(drive):
    free, held = (
        supported(village(), drive, max_level=most, energy_price_per_kwh=CHEAP_FIRST, demand_sigma=0.04).solve()
        for most in (None, 3.4)
    )
    assert Day(held, 0.96).level().max() < 3.401 < Day(free, 0.96).level().max()


def test_the_papers_tanks_keep_them_too():
    support = paper_case(0.0).voltage_support
    support.min_level = {"2": [0] * 5 + [9] + [0] * 18}
    level = support.solve("convex", "lin3distflow").scheduled.tank_level["2"]
    assert level[[5 * 3600, 6 * 3600]].min() == pytest.approx(9, abs=0.01) and level.min() < 8


@pytest.mark.ci
@pytest.mark.parametrize("drive", ["fixed", "variable"])
def test_a_tank_that_starts_low_is_back_as_soon_as_by_pumping_all_day(drive):
    result = supported(village(), drive, min_level=3.7, energy_price_per_kwh=DEAR_FIRST).solve()
    all_day = supported(village(), energy_price_per_kwh=-1).solve().scheduled.tank_level["tower"]
    first = all_day.index[all_day >= 3.7][0]
    day = Day(result)
    assert day.level()[day.time >= first].min() > 3.699
    assert warned(result, "starts 1.20 m below", f"back by {first // 3600}:00")


def test_a_tank_that_starts_high_is_let_down_and_need_not_end_there():
    result = supported(village(), max_level=2, energy_price_per_kwh=CHEAP_FIRST).solve()
    day = Day(result)
    assert day.level()[day.time >= 2 * 3600].max() < 2.001
    assert warned(result, "starts 0.50 m above", "back by 2:00") and "need end no higher than 1.25 m" in str(
        result.notes
    )


def test_a_tank_below_its_own_minimum_starts_where_it_is():
    support = supported(village(), energy_price_per_kwh=DEAR_FIRST, final_level={"tower": 1})
    result = support.solve(start=3600, tank_levels={"tower": 0.42})
    level = Day(result).level()
    assert level[0] == pytest.approx(0.42, abs=1e-4) and level[1:].min() > 0.499
    assert warned(result, "starts 0.08 m below", "back by 2:00")
    assert support._wn.get_node("tower").min_level == 0.5
    with pytest.raises(wv.InputError, match="tower"):
        support.solve(tank_levels={"tower": -0.3})


def test_a_tank_that_is_back_may_not_leave_again():
    support = supported(village(), min_level={"tower": [2.6, 2.6, 4.95] + [2.6] * 5})
    with pytest.raises(wv.InfeasibleError, match="min_level of tank tower"):
        support.solve()


def test_no_worse_gives_up_a_level_only_if_it_must():
    kept = supported(village(), min_level=2.4, no_worse=True, energy_price_per_kwh=DEAR_FIRST).solve()
    assert Day(kept).level().min() > 2.399
    too_soon = supported(village(), min_level={"tower": [2.4, 4.5] + [2.4] * 6}, no_worse=True).solve()
    assert warned(too_soon, "no_worse: tank tower", "below its minimum level")


def test_validation_fails_a_level_that_is_broken_in_one_period():
    schedule = supported(village(), min_level=1, max_level=4.9).solve()._schedule
    for side, kind in enumerate(("tank_low", "tank_high")):
        levels = schedule.operation.operating_levels.copy()
        levels[side, 3] = np.mean(schedule.scheduled.tank_level["tower"].iloc[3:5])
        broken = result_of(replace(schedule, operation=replace(schedule.operation, operating_levels=levels)))
        assert not broken.validate(0).margins.at[kind, "passed"]


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"min_level": {"tower": 0.2}}, "outside tank 'tower'.*0.5 to 5 m"),
        ({"max_level": 45}, "outside tank 'tower'.*above its floor"),
        ({"min_level": {"towr": 1}}, "towr.*tower"),
        ({"min_level": [1, 2]}, "one for each period"),
        ({"min_level": 3, "max_level": 2}, "lower min_level, or raise max_level"),
        ({"max_level": 3, "final_level": {"tower": 4}}, "raise max_level"),
    ],
)
def test_a_bad_level_names_its_cure(settings, words):
    with pytest.raises(wv.InputError, match=words):
        supported(village(), **settings).solve()
