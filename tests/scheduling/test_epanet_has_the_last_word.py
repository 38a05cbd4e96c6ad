"""If the optimiser's physics were wrong, solve() must still not return a schedule that EPANET rejects."""

import itertools

import pytest
from stations_cases import net1, shipped, station, supported

import wntr_voltage as wv
from wntr_voltage.epanet import toolkit
from wntr_voltage.problem.data import Backoff
from wntr_voltage.solving import review
from wntr_voltage.solving.backoff import tightened
from wntr_voltage.validation.margin import Margin
from wntr_voltage.water import elements, laws


def underestimate_friction(monkeypatch, share):
    true_loss = laws.pipe_loss
    monkeypatch.setattr(laws, "pipe_loss", lambda *given: share * true_loss(*given))
    monkeypatch.setattr(elements, "_pipes", elements._pipes.__wrapped__)


@pytest.mark.ci
def test_a_small_error_is_met_by_tighter_limits(monkeypatch):
    honest = net1(min_pressure={"32": 72.0}).voltage_support.solve(policy="curtail")
    assert honest.lower.pressure["32"].min() == pytest.approx(72.0, abs=0.01)
    underestimate_friction(monkeypatch, 0.99)
    stages = []
    result = net1(min_pressure={"32": 72.0}).voltage_support.solve(policy="curtail", progress=stages.append)
    assert stages.count("checking the schedule in EPANET") > 1
    assert result.lower.pressure["32"].min() > 72.03
    assert result.validate(20).passed


@pytest.mark.ci
def test_a_case_that_epanet_cannot_solve_fails_validation_by_name(monkeypatch):
    result, solve, calls = net1().voltage_support.solve(), toolkit.Project.solve, itertools.count()

    def singular_once(project):
        if next(calls) == 3:
            raise toolkit.Unsolvable("Error 110")
        return solve(project)

    monkeypatch.setattr(toolkit.Project, "solve", singular_once)
    margins = result.validate(5).margins
    assert list(margins.index[~margins["passed"]]) == ["epanet_balanced"]
    assert margins.at["epanet_balanced", "case"] == "scheduled, which EPANET cannot solve"


@pytest.mark.ci
def test_a_large_error_raises(monkeypatch):
    underestimate_friction(monkeypatch, 0.5)
    with pytest.raises(wv.SolverError, match=r"EPANET does not confirm.*tank_"):
        net1(horizon=7200, energy_price_per_kwh=0.1, final_level={"2": 37.0}).voltage_support.solve()


@pytest.mark.parametrize(("name", "package", "pump"), [("ky4", "wntr", "~@Pump-1"), ("ky6", "epyt", "~@Pump-2")])
@pytest.mark.slow
def test_utility_networks_with_tanks_that_fill(name, package, pump):
    wn, like = shipped(name, package), net1().voltage_support
    prices = like.energy_price_per_kwh
    support = wn.add_voltage_support(like.feeder, {pump: "works"}, sigma=0.03, energy_price_per_kwh=prices)
    support.final_level = "baseline"
    result = support.solve(policy="curtail")
    validation = result.validate(10)
    assert result.reserve_down_kw.to_numpy().any() and validation.passed
    assert validation.margins.margin["tank_schedule"] > -0.01


@pytest.mark.ci
@pytest.mark.parametrize("rejected", [0, 1])
def test_the_search_goes_on_past_a_schedule_that_epanet_rejects(monkeypatch, rejected):
    support, check, costs = supported(*station(3, 2, 8)), review.broken_in_epanet, []
    best = support.solve().cost

    def rejecting(schedule, *rest):
        costs.append(schedule.cost)
        wrong = Margin("epanet_balanced", -1, "instants", "the network", 0, "scheduled", 0)
        return [wrong] if len(costs) <= 1 + rejected else check(schedule, *rest)

    monkeypatch.setattr(review, "broken_in_epanet", rejecting)
    result = support.solve()
    assert len(costs) > 1 + rejected and result.cost not in costs[: 1 + rejected] and result.cost < 1.05 * best


def test_a_junction_without_water_does_not_put_its_limit_out_of_reach():
    low, dry = (Margin("pressure_low", metres, "m", "green", 0, "scheduled", 0.01) for metres in (-2.0, -8.8e5))
    assert tightened(Backoff(), [low]).moves["min_pressure", "green"] > 2
    assert 0 < tightened(Backoff(), [dry]).moves["min_pressure", "green"] < 1
