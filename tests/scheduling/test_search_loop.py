"""What the order of the search promises, whatever its parts find."""

import itertools

import numpy as np
import pandas as pd
import pytest
import wntr
from stations_cases import TOWN, hourly_kw, shipped, station, supported
from wntr.network.controls import Control, ControlAction, SimTimeCondition

import wntr_voltage as wv
from wntr_voltage.solving import review
from wntr_voltage.solving.loop import Search
from wntr_voltage.validation.margin import Margin

TABLES = ("pump_power_kw", "pump_flow", "pump_speed", "tank_level", "pressure", "voltage_pu")


@pytest.mark.ci
def test_a_time_limit_that_is_not_reached_changes_nothing():
    def solve(**options):
        pumps = {"10": wv.PumpConnection("centre", drive="fixed"), "335": "centre"}
        prices = [0.05] * 3 + [0.15] * 5
        support = shipped("Net3").add_voltage_support(TOWN, pumps, horizon=8 * 3600, energy_price_per_kwh=prices)
        return support.solve(**options)

    unlimited, limited = solve(), solve(time_limit=1e6)
    for case, table in itertools.product(("scheduled", "lower", "upper"), TABLES):
        tables = (getattr(getattr(result, case), table) for result in (limited, unlimited))
        pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert limited.summary() == unlimited.summary()


@pytest.mark.ci
@pytest.mark.quick(3)
@pytest.mark.parametrize("speed_range", [(0.5, 1.0), (0.98, 1.0)])
@pytest.mark.parametrize(("seed", "pumps", "limits"), [(0, 1, {}), (3, 2, {}), (4, 2, {"max_starts": 1}), (5, 3, {})])
def test_variable_drives_cost_no_more_than_fixed_ones(seed, pumps, limits, speed_range):
    wn, prices = station(seed, pumps, 8)
    fixed = supported(wn, prices, **limits).solve()
    variable = supported(wn, prices, "variable", speed_range=speed_range, **limits).solve()
    assert variable.cost <= fixed.cost


def pumping_between(start, stop):
    """A station whose own controls run its pump between two times, in hours."""
    wn, prices = station(0, 1, 8)
    for hour, status in ((start, wntr.network.LinkStatus.Open), (stop, wntr.network.LinkStatus.Closed)):
        action = ControlAction(wn.get_link("p0"), "status", status)
        wn.add_control(f"at {hour}", Control(SimTimeCondition(wn, "=", round(3600 * hour)), action))
    return wn, prices


def own_cost(start, stop, tmp_path):
    wn, prices = pumping_between(start, stop)
    wntr.network.write_inpfile(wn, tmp_path / "own.inp")
    return prices @ hourly_kw(tmp_path / "own.inp", prices, ["p0"])[:, 0]


def incumbents(support):
    """The cost of each, in the order in which they are found."""
    told = []
    support.solve(progress=told.append)
    return np.array([float(text.split()[-1]) for text in told if text.startswith("best cost")])


@pytest.mark.ci
@pytest.mark.parametrize("drive", ["fixed", "variable"])
@pytest.mark.parametrize(("own", "on_whole_periods"), [((2, 4), (2, 4)), ((2.2, 3.7), (2, 4))])
def test_under_no_worse_the_own_run_is_the_first_incumbent(tmp_path, drive, own, on_whole_periods):
    costs = incumbents(supported(*pumping_between(*own), drive, {"no_worse": True}))
    assert costs[0] == pytest.approx(own_cost(*on_whole_periods, tmp_path), abs=0.01)
    assert len(costs) > 1 and (np.diff(costs) <= 0).all()


def test_an_own_run_that_misses_a_limit_on_whole_periods_is_no_incumbent(tmp_path):
    costs = incumbents(supported(*pumping_between(1.7, 4.3), settings={"no_worse": True}))
    assert np.abs(costs - own_cost(2, 4, tmp_path)).min() > 0.02


def test_an_own_run_that_breaks_a_limit_on_switching_is_no_incumbent(tmp_path):
    costs = incumbents(supported(*pumping_between(2, 4), settings={"no_worse": True}, min_run=3 * 3600))
    assert np.abs(costs - own_cost(2, 4, tmp_path)).min() > 0.02


@pytest.mark.parametrize(("surge", "options"), [(0, {}), (0.1, {"time_limit": 1e6})])
def test_pumping_all_day_waits_while_the_search_finds_plans_if_it_is_slow_to_check(monkeypatch, surge, options):
    """The own run is too short to be a seed, and EPANET rejects the first plan that it is asked about."""
    all_day, check = [], review.broken_in_epanet

    def rejecting_the_first(schedule, *rest):
        all_day.append(schedule.operation.on.all())
        wrong = Margin("epanet_balanced", -1, "instants", "the network", 0, "scheduled", 0)
        return [wrong] if len(all_day) == 1 else check(schedule, *rest)

    monkeypatch.setattr(review, "broken_in_epanet", rejecting_the_first)
    monkeypatch.setattr(Search, "_is_slow_to_check", lambda *_: True)
    wn, prices = pumping_between(2, 4)
    supported(wn, prices, settings={"demand_surge": surge, "tank_margin": 0}, min_run=3 * 3600).solve(**options)
    assert len(all_day) > 1 and not any(all_day)
