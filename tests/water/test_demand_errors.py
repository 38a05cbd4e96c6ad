"""demand_sigma and demand_headroom, against EPANET 2.2 with demands that the test itself changes."""

from dataclasses import replace

import numpy as np
import pytest
from closed_loop import excursions, paths
from small_networks import Model
from solved import coupled, exported, solve
from test_water_bounds import TOLERANCE

import wntr_voltage as wv
from wntr_voltage.result import result_of


def beyond(result, wn, fractions, demand):
    found = excursions(result, wn, exported(result), fractions, demand)
    return {kind: value for kind, value in found.items() if value > TOLERANCE[kind]}


def factors(wn, sigma, random, periods):
    """Both extremes, in which an inflow errs against the demands, and then random errors by junction and hour."""
    signs = {name: np.sign(sum(part.base_value for part in j.demand_timeseries_list)) for name, j in wn.junctions()}
    for side in (1, -1):
        yield {name: np.full(periods, 1 + side * sign * sigma) for name, sign in signs.items()}
    while True:
        yield {name: 1 + sigma * random.choice([-1, 1], periods) for name in signs}


@pytest.mark.ci
@pytest.mark.quick(2)
@pytest.mark.parametrize(("seed", "drive"), list(enumerate(["variable", "fixed"] * 3)))
def test_every_demand_and_response_stays_within_the_bounds(seed, drive):
    fixed = {"tank": "plain", "viscosity": 1, "valve_status": None, "step": 3600, "speeds": None}
    model = Model.drawn(seed + 200, 4, booster=True, inflow=True, **fixed)
    pumps = {name: {"drive": drive} for name in model.read().pump_name_list}
    result, wn, random = (
        solve(model, pumps, demand_sigma=0.15, min_pressure=0),
        model.read(),
        np.random.default_rng(seed),
    )
    assert (result.upper.tank_level - result.lower.tank_level).iloc[-1].max() > 4 * TOLERANCE["tank"]
    everywhere = np.ones(result.reserve_up_kw.shape)
    for fractions, demand in zip([-everywhere, everywhere, *paths(result, random, 3)], factors(wn, 0.15, random, 4)):
        assert beyond(result, wn, fractions, demand) == {}
    assert result.validate(8).passed


def on_its_limit(**settings):
    """Pumping is dear, so the tank is drawn down as far as it may be."""
    wn = Model(3, 8).read()
    prices = {"energy_price_per_kwh": np.linspace(0.3, 0.1, 8), "final_level": {"T1": 1.0}, "sigma": 0}
    wn.get_node("T1").init_level = 2.5
    return wn, coupled(wn, ["P1"], 200, **prices, **settings)


@pytest.fixture(scope="module")
def plain():
    wn, support = on_its_limit(tank_margin=0.2)
    return wn, support.solve()


@pytest.fixture(scope="module")
def covered():
    wn, support = on_its_limit(tank_margin=0.2, demand_sigma=0.06)
    return wn, support.solve()


def raised(wn, rise):
    return {name: np.full(8, 1 + rise) for name in wn.junction_name_list}


def test_headroom_is_where_epanet_first_breaks_a_limit(plain, covered):
    for wn, result in (plain, covered):
        on_schedule, rise = np.zeros((8, 1)), result.demand_headroom
        assert "tank_limit" not in beyond(result, wn, on_schedule, raised(wn, rise - 0.001))
        assert "tank_limit" in beyond(result, wn, on_schedule, raised(wn, rise + 0.002))
    assert plain[1].demand_headroom < 0.005 and 0.0595 < covered[1].demand_headroom < 0.065


def test_thin_headroom_is_a_warning_next_to_every_verdict(plain, covered):
    for (_, result), thin in ((plain, True), (covered, False)):
        validation = result.validate(0)
        texts = result.summary(), validation.summary(), result.to_html(), validation._repr_html_()
        assert ["above its forecast can empty" in text for text in texts] == [thin] * 4
        assert all(f"Demand headroom: {100 * result.demand_headroom:.1f} %" in text for text in texts[::2])


def test_validation_draws_demand_errors(plain):
    schedule = plain[1]._schedule
    claimed = result_of(replace(schedule, settings=replace(schedule.settings, demand_sigma=0.06))).validate(4).margins
    assert {"tank_low", "tank_bounds"} <= set(claimed.index[~claimed.passed])


@pytest.mark.ci
def test_sigma_by_period_and_by_junction():
    def width(sigma):
        result = on_its_limit(demand_sigma=sigma)[1].solve()
        assert result.validate(4).passed
        return (result.upper.tank_level - result.lower.tank_level)["T1"].to_numpy()

    late = width([0] * 4 + [0.1] * 4)
    assert late[:5].max() < 1e-12 and late[-1] > 0.1
    assert 0 < width({"J1": [0] * 4 + [0.1] * 4})[-1] < late[-1] / 2


def test_a_replan_covers_the_rest_of_the_day(covered):
    wn, first = covered
    result = wn.voltage_support.solve(
        start=3 * 3600, tank_levels=first.lower.tank_level.loc[3 * 3600], warm_start=first
    )
    assert result.validate(8).passed and result.demand_headroom > 0.0595


def test_ipopt_agrees(covered):
    """Its drive holds powers throughout, which the search's need not."""
    again = covered[0].voltage_support.solve(solver="ipopt")
    assert again.cost == pytest.approx(covered[1].cost, rel=0.01) and 0.0595 < again.demand_headroom < 0.065


@pytest.mark.ci
def test_the_default_pressure_comes_from_the_run_at_the_most_demand():
    def lowest(multiplier, sigma):
        wn = Model(3, 4).read()
        wn.get_node("J4").elevation, wn.options.hydraulic.demand_multiplier = 55, multiplier
        result = coupled(wn, ["P1"], 200, sigma=0, demand_sigma=sigma, final_level="baseline").solve()
        return result._schedule.operation.limits.min_pressure[list(result.lower.pressure).index("J4")]

    assert lowest(1, 0.2) == pytest.approx(min(lowest(1.2, 0), lowest(1, 0)), abs=1e-3) and lowest(1, 0.2) < lowest(
        1, 0
    )


@pytest.mark.parametrize(
    ("sigma", "message"),
    [(4, "0.04 means 4 %"), ([0.1] * 3, "has 3 values, but the horizon has 8"), ({"J9": 0.1}, "Unknown junction in")],
)
def test_bad_input(sigma, message):
    with pytest.raises(wv.InputError, match=message):
        on_its_limit(demand_sigma=sigma)


def test_the_papers_tanks_are_refused_by_name():
    support = wv.examples.paper_case(0.02, 1).voltage_support
    support.demand_sigma = 0.04
    with pytest.raises(wv.InputError, match=r"demand_sigma needs a floating tank .* tank 2"):
        support.solve()
