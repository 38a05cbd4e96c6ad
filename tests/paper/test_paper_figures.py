"""The paper's case against Table I and against an independent linear program's costs."""

import re
from dataclasses import replace

import pytest
from paper_variants import FORMS, LINEAR, variant

import wntr_voltage as wv


def solved(sigma, hours, **method):
    """By IPOPT where the form is exact, so that the two forms check each other."""
    return variant(sigma, hours).voltage_support.solve(**LINEAR, **method, solver="ipopt")


@pytest.fixture(scope="module")
def day():
    return solved(0.04, 24)


def test_the_relaxation_that_meets_the_exact_equations_costs_what_ipopt_finds(day):
    assert variant(0.04, 24).voltage_support.solve(**LINEAR).cost == pytest.approx(day.cost, abs=0.01)


@pytest.mark.parametrize("head_loss", FORMS)
@pytest.mark.parametrize(
    ("sigma", "cost", "range_kw", "curtail_cost"),
    [(0.02, 67.16, 0, 67.16), (0.03, 68.79, 162.90, 67.98), (0.04, 71.87, 470.58, 69.51), (0.05, 74.94, 778.20, 71.05)],
)
def test_table_one(head_loss, sigma, cost, range_kw, curtail_cost):
    result = solved(sigma, 1, head_loss=head_loss)
    assert result.cost == pytest.approx(cost, abs=0.01)
    assert (result.reserve_up_kw + result.reserve_down_kw).iloc[0, 0] == pytest.approx(range_kw, abs=0.05)
    assert solved(sigma, 1, head_loss=head_loss, policy="curtail").cost == pytest.approx(curtail_cost, abs=0.01)


@pytest.mark.quick(2)
@pytest.mark.parametrize("head_loss", FORMS)
@pytest.mark.parametrize(
    ("sigma", "costs"), [(0, (1611.863, 1611.863)), (0.04, (1617.429, 1614.646)), (0.05, (1687.424, 1649.643))]
)
def test_costs_of_a_day(head_loss, sigma, costs):
    found = [solved(sigma, 24, head_loss=head_loss, policy=policy).cost for policy in ("affine", "curtail")]
    assert found == pytest.approx(costs, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["affine", "curtail"])
def test_largest_sigma(policy):
    assert variant().voltage_support.max_sigma("convex", policy=policy, **LINEAR) == pytest.approx(0.0518, abs=5e-5)


@pytest.mark.parametrize("head_loss", FORMS)
def test_above_it_the_error_names_the_limit_and_the_hours(head_loss):
    with pytest.raises(wv.InfeasibleError, match=r"voltage limit at node 611\.3 in hours") as caught:
        solved(0.053, 24, head_loss=head_loss)
    hours = re.findall(r"(\d+):00", str(caught.value).splitlines()[2])
    # The loads are the same all day, so any hour before the tanks' low point would do.
    assert caught.value.proven and hours and all(int(hour) <= 22 for hour in hours)


@pytest.mark.parametrize("head_loss", FORMS)
@pytest.mark.parametrize(
    "prices", [{"reserve_price_per_kwh": 1e4}, {"demand_charge_per_kw": 1e6}, {"energy_price_per_kwh": 0}], ids=str
)
def test_no_price_makes_a_feasible_case_infeasible(head_loss, prices):
    result = variant(0.04, 1, **prices).voltage_support.solve(head_loss, **LINEAR)
    assert result.reserve_down_kw.iloc[0, 0] == pytest.approx(470.58 / 2, abs=0.05)


@pytest.mark.parametrize("head_loss", FORMS)
def test_nor_does_a_vast_tank(head_loss):
    wn = variant(0.02, 1)
    wn.get_node("2").diameter = 300
    assert wn.voltage_support.solve(head_loss, **LINEAR).cost == pytest.approx(67.16, abs=0.01)


@pytest.mark.slow
def test_a_thousand_samples_pass(day):
    told = []
    assert day.validate(1000, progress=told.append).passed
    assert len(told) == 1 + 10, "the fixed cases, and ten batches of a hundred"


def test_a_reserve_cut_by_a_tenth_fails(day):
    cut = replace(day, reserve_up_kw=0.9 * day.reserve_up_kw, reserve_down_kw=0.9 * day.reserve_down_kw)
    validation = cut.validate(0)
    assert not validation.passed and not validation.margins.passed["voltage_low"]


def test_a_drained_tank_fails(day):
    levels = day.scheduled.tank_level.copy()
    levels.iloc[0] -= day.lower.tank_level.min() + 0.2
    validation = replace(day, scheduled=replace(day.scheduled, tank_level=levels)).validate(0)
    assert not validation.passed and not validation.margins.passed["tank_empty_or_over"]
