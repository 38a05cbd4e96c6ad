"""A family of limits that only the recipe knows of is kept by every solver, and named in refusals and reports."""

import numpy as np
import pytest
from stations_cases import net1

import wntr_voltage as wv
from wntr_voltage.problem import diagnosis, recipe
from wntr_voltage.problem.dispatch import DRIFT_UP, POWER, UP
from wntr_voltage.problem.limit import Bound, Cuts, Limit, Quantity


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


def searched():
    return net1().voltage_support.solve(policy="curtail")


def by_the_papers_program():
    return wv.examples.paper_case(0.03, 24).voltage_support.solve(power_flow="lin3distflow")


@pytest.mark.parametrize("solve", [searched, by_the_papers_program])
def test_a_bound_on_levels(monkeypatch, solve):
    free = solve()
    metres = free.lower.tank_level.min().min() + 0.3
    add(monkeypatch, fire_reserve(metres))
    result = solve()
    assert result.lower.tank_level.min().min() >= metres and result.validate(0).passed
    assert solve is not searched or "the fire reserve of tank" in result.summary()


@pytest.mark.parametrize("solve", [searched, by_the_papers_program])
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
