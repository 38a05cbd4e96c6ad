"""A family of limits that only the recipe knows of is kept by every solver, and named in refusals and reports."""

from dataclasses import replace

import numpy as np
import pytest
import wntr
from stations_cases import cheapest_by_enumeration, kw_in_epanet, net1, starts_in, station, supported

import wntr_voltage as wv
from wntr_voltage.problem import diagnosis, recipe
from wntr_voltage.problem.dispatch import DRIFT_UP, POWER, UP
from wntr_voltage.problem.limit import Bound, Budget, Cuts, Limit, Quantity
from wntr_voltage.problem.terms import Measure, Sum

MORNING = 3


def add(monkeypatch, family):
    for module in (recipe, diagnosis):
        monkeypatch.setattr(module, "LIMITS", (*module.LIMITS, *family))


def fire_reserve(metres):
    class FireReserve(Limit):
        LEVEL = "fire_reserve", "the fire reserve of", "tank", "m"

        def bound(self, problem):
            return Bound(self, problem.network, Quantity.LEVEL, 1, np.full(len(problem.network.tanks), metres))

    return FireReserve


def fuse(kw):
    class Fuse(Limit):
        RATING = "fuse", "the fuse of", "pump", "kW"

        def cuts(self, problem, t):
            slope = np.zeros((1, 5, 1))
            slope[0, [POWER, UP, DRIFT_UP]] = -1
            return Cuts(np.array([kw]), slope, (self,), (problem.drives[0].name,))

    return Fuse


def morning_quota(kwh):
    class Quota(Limit):
        ENERGY = "quota", "the morning quota of", "site", "kWh"

        def budgets(self, problem):
            morning = problem.horizon.steps < 3600 * MORNING
            return [Budget(self, "works", [Sum(Measure.ENERGY, morning[:, None])], kwh)]

    return Quota


def shared_starts(count):
    class SharedStarts(Limit):
        COUNT = "shared_starts", "the starts of", "site", "starts"

        def budgets(self, problem):
            return [Budget(self, "works", [Sum(Measure.STARTS, 1.0)], count)]

    return SharedStarts


def governor(fastest):
    class Governor(Limit):
        SPEED = "governor", "the governor of", "pump", "kW"

        def narrowed(self, problem, drive):
            return replace(drive, speed_range=(drive.speed_range[0], fastest))

    return Governor


def throttle(most_flow):
    class Throttle(Limit):
        FLOW = "throttle", "the throttle of", "pump", "m3/s"

        def narrowed(self, problem, drive):
            least = [0, 0] if drive.flow_limits is None else drive.flow_limits[0]
            return replace(drive, flow_limits=np.array([least, [most_flow, 0]]))

    return Throttle


def stiff_valve(metres):
    class StiffValve(Limit):
        HEAD = "stiff_valve", "the head that opens the valve of", "tank", "m"

        def tank_heads(self, tank, volume):
            return tank.elevation + tank.max_level + metres, np.inf

    return StiffValve


def searched():
    return net1().voltage_support.solve(policy="curtail")


def by_the_papers_program():
    return wv.examples.paper_case(0.03, 24).voltage_support.solve(power_flow="lin3distflow")


@pytest.mark.parametrize("solve", [searched, by_the_papers_program])
@pytest.mark.slow
def test_a_bound_on_levels(monkeypatch, solve):
    free = solve()
    metres = free.lower.tank_level.min().min() + 0.3
    add(monkeypatch, fire_reserve(metres))
    result = solve()
    assert result.lower.tank_level.min().min() >= metres and result.validate(0).passed
    assert solve is not searched or "the fire reserve of tank" in result.summary()


@pytest.mark.parametrize("solve", [searched, by_the_papers_program])
@pytest.mark.slow
def test_a_cut_on_power(monkeypatch, solve):
    kw = 0.97 * solve().upper.pump_power_kw.max().max()
    add(monkeypatch, fuse(kw))
    result = solve()
    assert result.upper.pump_power_kw.max().max() <= kw and result.validate(0).passed
    assert solve is not searched or "the fuse of pump 9" in result.summary()


def test_a_refusal_names_the_family_and_its_cure(monkeypatch):
    add(monkeypatch, fire_reserve(45.0))
    with pytest.raises(wv.InfeasibleError, match=r"the fire reserve of tank 2 .* m: relax fire_reserve") as caught:
        searched()
    assert caught.value.proven


def cheap_morning(drive):
    wn, _ = station(3, 2, 6)
    prices = np.array([0.05, 0.06, 0.07, 0.2, 0.21, 0.22])
    return wn, prices, supported(wn, prices, drive)


def papers_cheap_morning():
    support = wv.examples.paper_case(0.0, 6).voltage_support
    support.energy_price_per_kwh = [0.05] * MORNING + [0.2] * 3
    return support.solve(power_flow="lin3distflow")


def test_a_budget_of_energy_with_fixed_drives(monkeypatch):
    wn, prices, support = cheap_morning("fixed")
    kwh = 0.6 * kw_in_epanet(support.solve())[:MORNING].sum()
    best = cheapest_by_enumeration(wn, prices, extra=lambda kw: 0 if kw[:MORNING].sum() <= kwh else np.inf)
    add(monkeypatch, morning_quota(kwh))
    result = support.solve()
    assert kw_in_epanet(result)[:MORNING].sum() <= kwh
    assert result.cost == pytest.approx(best, rel=2e-3)


@pytest.mark.ci
@pytest.mark.parametrize("solver", ["auto", "ipopt"])
def test_a_budget_of_energy_is_used_up_by_variable_drives(monkeypatch, solver):
    _, _, support = cheap_morning("variable")
    kwh = 0.6 * kw_in_epanet(support.solve())[:MORNING].sum()
    add(monkeypatch, morning_quota(kwh))
    result = support.solve(solver=solver)
    assert 0.99 * kwh < kw_in_epanet(result)[:MORNING].sum() <= 1.001 * kwh
    assert "the morning quota of site works" in result.summary()


def test_a_budget_of_energy_is_used_up_by_the_papers_program(monkeypatch):
    kwh = 0.9 * papers_cheap_morning().scheduled.pump_power_kw["9"].iloc[:MORNING].sum()
    add(monkeypatch, morning_quota(kwh))
    result = papers_cheap_morning()
    assert result.scheduled.pump_power_kw["9"].iloc[:MORNING].sum() == pytest.approx(kwh)
    assert "the morning quota of site works" in result.summary()
    assert result.validate(0).passed


@pytest.mark.parametrize("count", [1, 2])
def test_a_budget_of_starts_may_be_used_to_the_last(monkeypatch, count):
    wn, prices = station(0, 1, 8)[0], np.tile([0.05, 0.2], 4)
    wn.get_node("tower").diameter = 20
    best = cheapest_by_enumeration(wn, prices, extra=lambda kw: 0 if starts_in(kw).sum() <= count else np.inf)
    assert best > 1.01 * cheapest_by_enumeration(wn, prices)
    add(monkeypatch, shared_starts(count))
    assert supported(wn, prices).solve().cost == pytest.approx(best, rel=2e-3)


def test_a_budget_that_cannot_be_met_is_named(monkeypatch):
    add(monkeypatch, morning_quota(-1.0))
    with pytest.raises(wv.InfeasibleError, match=r"the morning quota of site works .* by up to 1 kWh: relax quota"):
        cheap_morning("fixed")[2].solve()


def in_epanet(result, tmp_path):
    result.write_inpfile(tmp_path / "a.inp")
    return wntr.sim.EpanetSimulator(wv.read_inpfile(tmp_path / "a.inp")).run_sim(str(tmp_path / "run"))


@pytest.mark.slow
def test_a_narrower_range_of_speed(monkeypatch):
    assert cheap_morning("variable")[2].solve().scheduled.pump_speed.max().max() > 0.95
    add(monkeypatch, governor(0.9))
    result = cheap_morning("variable")[2].solve()
    assert 0.89 < result.scheduled.pump_speed.max().max() <= 0.9
    assert result.validate(0).passed


@pytest.mark.ci
@pytest.mark.parametrize(
    ("solve", "pump"), [(lambda: cheap_morning("variable")[2].solve(), "p1"), (papers_cheap_morning, "9")]
)
def test_a_narrower_range_of_flow(monkeypatch, tmp_path, solve, pump):
    most_flow = 0.9 * solve().scheduled.pump_flow[pump].max()
    add(monkeypatch, throttle(most_flow))
    flow = in_epanet(solve(), tmp_path).link["flowrate"][pump].iloc[:-1]
    assert flow.max() == pytest.approx(most_flow, rel=5e-3)


def with_a_valve_tank(tower):
    """A low tank that has to fill, beside a tower of the given formulation."""
    wn, prices = station(3, 1, 6)
    wn.add_tank("cistern", 30, 1, 0, 3, 6)
    wn.add_pipe("branch", "town", "cistern", 50, 0.2, 120)
    wn.get_node("cistern").formulation, wn.get_node("tower").formulation = "valve", tower
    return supported(wn, prices, "variable", {"final_level": {"cistern": 2, "tower": 1}}).solve()


@pytest.mark.ci
@pytest.mark.parametrize("tower", ["floating", "booster"])
def test_a_higher_head_to_fill_a_valve_tank(monkeypatch, tmp_path, tower):
    def least_head_while_filling():
        run = in_epanet(with_a_valve_tank(tower), tmp_path)
        filling = run.link["flowrate"]["branch"].iloc[:-1] > 1e-5
        return run.node["head"]["town"].iloc[:-1][filling].min()

    top, head = 33, least_head_while_filling() + 0.5
    add(monkeypatch, stiff_valve(head - top))
    assert least_head_while_filling() > head - 0.01
