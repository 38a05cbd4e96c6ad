"""The search's parts, each against brute force or the simulator."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from stations_cases import cheapest_by_enumeration, station, supported, within_limits

from wntr_voltage.problem.limit import Cuts
from wntr_voltage.problem.switching import Switching
from wntr_voltage.solvers.floating.copies import Copies
from wntr_voltage.solvers.floating.merit import Merit
from wntr_voltage.solvers.floating.modes import ModeTables
from wntr_voltage.solvers.floating.stage import Stage
from wntr_voltage.solvers.floating.top_up import topped_up
from wntr_voltage.solvers.floating.zones import groups_of
from wntr_voltage.solvers.solution import LOWER, Plan
from wntr_voltage.solvers.status import Deadline


class Parts:
    """A problem with no voltage cuts, and the on/off stage of its search."""

    def __init__(self, support):
        water = support._prepared("exact", "ac", "affine", "auto").water
        self.problem = water.problem
        off = np.zeros(self.problem.available.shape, dtype=bool)
        copies = Copies(self.problem, water.most_kw, Deadline())
        self.groups = groups_of(self.problem, copies.accounts, off)
        no_cuts = Cuts(np.zeros(0), np.zeros((0, 5, off.shape[1])), (), ())
        self.merit = Merit(copies, [no_cuts] * len(off))
        at_rest = Plan.at_speed(0.0 * off, self.problem.may_fill, off[:, :0])
        self.stage = Stage(ModeTables(copies, self.groups, at_rest))

    def one_pass(self):
        """The beam's winner, and what the simulator makes of it."""
        self.stage.prepare(self.merit)
        return self.stage.next_plan(self.merit)


def add_uphill_zones(wn, count, source):
    """Boosters from `source`, each to a hamlet with a tank of its own."""
    for k in range(count):
        wn.add_junction(f"hamlet{k}", 0.002, "use", 40)
        wn.add_tank(f"hill{k}", 65 + k, 1.5, 0, 3, 6)
        wn.add_pipe(f"up{k}", f"hamlet{k}", f"hill{k}", 200, 0.15, 120)
        wn.add_curve(f"b{k}", "HEAD", [(0.005 + 0.0003 * k, 32)])
        wn.add_pump(f"boost{k}", source, f"hamlet{k}", "HEAD", f"b{k}", initial_status="CLOSED")


@pytest.mark.parametrize(
    "limits",
    [{"max_starts": 1}, {"min_run": 7200}, {"min_rest": 10800}, {"max_starts": 2, "min_run": 7200, "min_rest": 7200}],
)
def test_the_limits_on_switching_allow_exactly_the_tables_that_they_should(limits):
    switching = Switching(Parts(supported(*station(0, 1, 7), **limits)).problem)
    tables = [np.reshape(bits, (7, 1)) for bits in itertools.product((False, True), repeat=7)]
    assert [switching.permits(table) for table in tables] == [within_limits(table, **limits) for table in tables]


def test_no_run_begins_that_an_outage_would_cut_short():
    problem = Parts(supported(*station(0, 1, 4), min_run=7200)).problem
    switching = Switching(replace(problem, available=np.array([[True], [True], [False], [True]])))
    allowed = [bits for bits in itertools.product((0, 1), repeat=4) if switching.permits(np.c_[list(bits)] > 0)]
    assert allowed == [(0, 0, 0, 0), (0, 0, 0, 1), (1, 1, 0, 0), (1, 1, 0, 1)]


@pytest.mark.parametrize(("identical", "patterns"), [(True, 4), (False, 8)])
def test_identical_pumps_count_once(identical, patterns):
    (group,) = Parts(supported(*station(5, 3, 4, identical))).groups
    assert len(group.patterns) == patterns


@pytest.mark.quick(1)
@pytest.mark.parametrize(("source", "zones", "error"), [("tower", 7, 0.01), ("town", 1, 0.1)])
def test_tanks_cut_zones_apart_and_a_large_zone_is_split_into_stations(source, zones, error):
    wn, prices = station(1, 2, 6)
    add_uphill_zones(wn, 6, source)
    parts = Parts(supported(wn, prices, settings={"min_pressure": 5, "final_level": {"tower": 1}}))
    assert len({group.zone for group in parts.groups}) == zones and len(parts.groups) == 7
    assert sorted(np.concatenate([group.drives for group in parts.groups])) == list(range(8))
    # Stations are solved with the others as they run on the best path, so it is the second pass that counts.
    parts.stage.learn(*parts.one_pass(), parts.merit, limits_moved=False)
    winner, point = parts.one_pass()
    assert np.abs(point.volumes() - winner.volumes).max() < error
    assert winner.cost == pytest.approx(point.cost, rel=error / 2)


@pytest.mark.slow
def test_many_stations_in_one_zone_get_a_schedule():
    wn, prices = station(1, 1, 3)
    add_uphill_zones(wn, 6, "town")
    result = supported(wn, prices, settings={"min_pressure": 5, "final_level": {"tower": 1}}).solve()
    assert result.validate(0).passed and (result.scheduled.pump_flow.filter(like="boost").sum() > 0).all()


def test_the_beam_follows_a_tank_that_fills_as_the_simulator_does():
    wn, _ = station(2, 1, 6)
    wn.get_node("tower").diameter = 5
    parts = Parts(supported(wn, [-0.1] * 6, settings={"tank_margin": 0}))
    winner, point = parts.one_pass()
    assert point.volumes().max() == 5.0
    np.testing.assert_allclose(winner.volumes, point.volumes(), atol=0.01)


@pytest.mark.parametrize("seed", [0, 3])
def test_the_relaxation_is_below_brute_force_and_one_pass_reaches_it(seed):
    wn, prices = station(seed, 1, 9)
    best, parts = cheapest_by_enumeration(wn, prices), Parts(supported(wn, prices))
    _, point = parts.one_pass()
    assert 0.7 * best < parts.stage.guide.cost < best
    assert (parts.stage.guide.worth[1:] > 0).all()
    assert point.cost == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize("seed", [0, 3])
def test_the_beam_keeps_the_minimum_level_at_the_most_demand(seed):
    wn, _ = station(seed, 1, 12)
    wn.get_node("tower").diameter = 16
    falling_prices, floor = np.linspace(0.3, 0.1, 12), 0.5

    def first_pass(**settings):
        settings |= {"tank_margin": floor, "final_level": {"tower": floor}}
        return Parts(supported(wn, falling_prices, settings=settings)).one_pass()

    _, on_forecast = first_pass()
    winner, point = first_pass(demand_sigma=0.2)
    assert point.volumes(LOWER).min() >= floor
    assert winner.missed == 0
    assert point.cost > 1.1 * on_forecast.cost


def test_a_plan_that_ends_a_little_short_is_topped_up_at_its_last_chance():
    wn, prices = station(0, 1, 8)
    wn.get_node("tower").diameter = 20
    parts = Parts(supported(wn, prices))
    _, best = parts.one_pass()
    last_run = np.flatnonzero(best.plan.on[:, 0])[-1]
    short = parts.merit.copies.attempt(best.plan.with_off(np.arange(8)[:, None] == last_run))
    point = topped_up(parts.stage.tables, parts.merit, short)
    added = np.flatnonzero(point.plan.on != short.plan.on)
    assert not parts.merit.holds(short) and parts.merit.holds(point)
    assert list(added) == [np.flatnonzero(~short.plan.on)[-1]]


def test_a_top_up_passes_water_up_a_chain_of_boosters():
    """The booster alone would leave the tower short by more metres than the hill gains."""
    wn, prices = station(0, 1, 8)
    add_uphill_zones(wn, 1, "tower")
    wn.get_node("tower").diameter, wn.get_node("hill0").diameter = 14, 30
    settings = {"min_pressure": 0, "tank_margin": 0}
    parts = Parts(supported(wn, prices, settings=settings))
    _, best = parts.one_pass()
    without_booster = best.plan.with_off(np.tile([False, True], (8, 1)))
    tower_ends_at = parts.merit.copies.attempt(without_booster).volumes()[-1, 0]
    parts = Parts(supported(wn, prices, settings={**settings, "final_level": {"tower": tower_ends_at - 0.01}}))
    short = parts.merit.copies.attempt(without_booster)
    point = topped_up(parts.stage.tables, parts.merit, short)
    assert not parts.merit.holds(short) and parts.merit.holds(point)
    assert (point.plan.on.sum(axis=0) > short.plan.on.sum(axis=0)).all()
