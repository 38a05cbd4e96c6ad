"""A cost that only the recipe knows of is heeded by every solver, and counted in comparisons and reports."""

import numpy as np
import pytest
import wntr
from stations_cases import cheapest_by_enumeration, hourly_kw, kw_in_epanet, station, supported

import wntr_voltage as wv
from wntr_voltage.problem import recipe
from wntr_voltage.problem.terms import Measure, Peak, Sum

PRICES = np.array([0.05, 0.06, 0.07, 0.2, 0.21, 0.22])
MORNING, PER_KWH, PER_KW, PAID_KW = 3, 0.4, 2.0, 15.0


def levy(problem):
    morning = problem.horizon.steps < 3600 * MORNING
    return [Sum(Measure.ENERGY, PER_KWH * morning[:, None])]


def morning_peak(problem):
    return [Peak(PER_KW, window=problem.horizon.steps < 3600 * MORNING, paid_kw=PAID_KW)]


BY_HAND = {
    levy: lambda kw: PER_KWH * kw[:MORNING].sum(),
    morning_peak: lambda kw: PER_KW * max(kw[:MORNING].sum(axis=1).max() - PAID_KW, 0),
}
each_cost = pytest.mark.parametrize("cost", BY_HAND)


def add(monkeypatch, cost):
    monkeypatch.setitem(recipe.COSTS, "surcharge", cost)


def whole_bill(cost, kw):
    return PRICES @ kw.sum(axis=1) + BY_HAND[cost](kw)


def two_pumps():
    return station(3, 2, len(PRICES))[0]


@pytest.mark.ci
@each_cost
def test_the_beam_reaches_brute_force(monkeypatch, cost):
    best = cheapest_by_enumeration(two_pumps(), PRICES, extra=BY_HAND[cost])
    heedless = supported(two_pumps(), PRICES).solve()
    assert whole_bill(cost, kw_in_epanet(heedless)) > 1.2 * best
    add(monkeypatch, cost)
    result = supported(two_pumps(), PRICES).solve()
    assert whole_bill(cost, kw_in_epanet(result)) == pytest.approx(best, rel=2e-3)
    assert result.cost == pytest.approx(best, rel=2e-3)


@pytest.mark.ci
@each_cost
def test_the_relaxation_rises_and_stays_below_brute_force(monkeypatch, cost):
    without, best = (
        cheapest_by_enumeration(two_pumps(), PRICES, extra=extra) for extra in (lambda kw: 0, BY_HAND[cost])
    )
    add(monkeypatch, cost)
    assert 1.2 * without < supported(two_pumps(), PRICES).solve().relaxed_cost < 0.99 * best


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "ipopt"])
def test_variable_drives_take_a_levy_as_they_take_a_higher_price(monkeypatch, solver):
    higher = PRICES + PER_KWH * (np.arange(len(PRICES)) < MORNING)
    expected = supported(two_pumps(), higher, "variable").solve().cost
    add(monkeypatch, levy)
    result = supported(two_pumps(), PRICES, "variable").solve(solver=solver)
    assert whole_bill(levy, kw_in_epanet(result)) == pytest.approx(expected, rel=3e-3)
    assert result.cost == pytest.approx(expected, rel=3e-3)
    assert result.cost < 0.95 * cheapest_by_enumeration(two_pumps(), higher)


@pytest.mark.ci
@pytest.mark.parametrize("solver", ["auto", "ipopt"])
def test_variable_drives_draw_just_what_is_paid_for_within_the_window(monkeypatch, solver):
    add(monkeypatch, morning_peak)
    result = supported(two_pumps(), PRICES, "variable").solve(solver=solver)
    kw = kw_in_epanet(result)
    np.testing.assert_allclose(kw[:MORNING].sum(axis=1), PAID_KW, rtol=5e-3)
    assert kw[MORNING:].sum(axis=1).max() > 1.1 * PAID_KW
    assert result.cost == pytest.approx(PRICES @ kw.sum(axis=1), rel=5e-3)


@each_cost
@pytest.mark.parametrize("solver", ["auto", "ipopt"])
def test_the_papers_program_leaves_the_morning_only_what_the_rest_cannot_pump(monkeypatch, cost, solver):
    """Its pump's power is linear in the flow, so the energy of the six hours is fixed."""

    def solve():
        support = wv.examples.paper_case(0.0, 6).voltage_support
        support.voltage_limits = 0.8, 1.2
        return support.solve(power_flow="lin3distflow", solver=solver)

    kwh, most_kw = solve().scheduled.pump_power_kw["9"].sum(), 3 * (1.09 * 390 - 22.88)
    best_kw = np.c_[[kwh / 3 - most_kw] * 3 + [most_kw] * 3]
    add(monkeypatch, cost)
    result = solve()
    assert result.cost == pytest.approx(0.1 * kwh + BY_HAND[cost](best_kw), rel=1e-4)
    assert result.validate(0).passed


@each_cost
def test_the_own_run_pays_it_too(monkeypatch, tmp_path, cost):
    wn = two_pumps()
    wn.get_link("p0").initial_status = "Open"
    start = wntr.network.controls.ControlAction(wn.get_link("p1"), "status", wntr.network.LinkStatus.Open)
    wn.add_control(
        "after the morning", wntr.network.controls.Control._time_control(wn, 4 * 3600, "SIM_TIME", False, start)
    )
    wntr.network.write_inpfile(wn, tmp_path / "own.inp")
    kw = hourly_kw(tmp_path / "own.inp", PRICES, wn.pump_name_list)
    add(monkeypatch, cost)
    comparison = supported(wn, PRICES).solve().comparison
    assert BY_HAND[cost](kw) > 1
    assert comparison.at["cost", "own_controls"] == pytest.approx(whole_bill(cost, kw), rel=1e-3)


@each_cost
def test_the_summary_names_it_also_after_saving(monkeypatch, tmp_path, cost):
    with monkeypatch.context() as patch:
        add(patch, cost)
        result = supported(two_pumps(), PRICES * [1, 1, 1, 20, 20, 20]).solve()
    amount = BY_HAND[cost](result.scheduled.pump_power_kw.to_numpy())
    result.save(tmp_path / "result.json")
    assert amount > 1
    assert f"+ surcharge {amount:.2f}" in result.summary()
    assert f"+ surcharge {amount:.2f}" in wv.load_result(tmp_path / "result.json").summary()
