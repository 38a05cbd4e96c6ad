"""Propositions 1 and 2, and the hull (20)."""

import casadi as ca
import numpy as np
import pytest
from paper_variants import LINEAR, add_pump, variant

from wntr_voltage.io.inp.extract import extract_network
from wntr_voltage.solvers.full.head_loss import hull, loss_function
from wntr_voltage.solvers.full.station import Station
from wntr_voltage.validation.cases import set_points
from wntr_voltage.validation.replay import replaying
from wntr_voltage.water.pump_law import PumpLaw


@pytest.fixture(scope="module")
def day():
    return variant(0.05).voltage_support.solve("convex", **LINEAR)


@pytest.mark.parametrize("seed", range(4))
def test_proposition_one_more_supply_lowers_every_head(seed):
    random, wn = np.random.default_rng(seed), variant()
    for _, pipe in wn.pipes():
        pipe.diameter *= random.uniform(0.8, 1.5)
    for k in range(3):
        wn.add_pipe(f"loop{k}", *map(str, random.choice(wn.junction_name_list, 2, replace=False)), 900, 0.2, 100)
    if seed % 2:
        add_pump(wn, "B", "31")
    station = Station(wn.voltage_support._prepared("exact", "lin3distflow", "affine", "auto").water.problem)
    inflow = random.uniform(0, 0.02, (2, 24))
    (flow, head, kw), (more_flow, more_head, more_kw) = (
        station.hydraulics(taken) for taken in (inflow, inflow + random.uniform(0.001, 0.01, inflow.shape))
    )
    assert (more_flow[station.pump_links] >= flow[station.pump_links]).all() and (more_kw >= kw).all()
    assert (more_head < head).all()


@pytest.mark.parametrize("seed", range(4))
def test_both_propositions_in_epanet_more_power_lowers_heads_and_raises_levels(day, seed):
    less, more = np.sort(np.random.default_rng(seed).uniform(-1, 1, (2, 24, 1)), axis=0)
    with replaying(day._schedule) as replay:
        low, high = (replay.run(set_points(day._schedule, fractions)) for fractions in (less, more))
    assert (high.level >= low.level - 1e-4).all() and (high.level - low.level).max() > 0.5
    assert (high.pressure <= low.pressure + 1e-3).all() and (low.pressure - high.pressure).max() > 0.5
    assert (low.level >= day.lower.tank_level - 2e-3).all(axis=None)
    assert (high.level <= day.upper.tank_level + 2e-3).all(axis=None)


def test_the_hull_of_a_square_law_has_the_papers_coefficients():
    k, bound, flow = 7.0, 0.3, ca.SX.sym("flow")
    loss = ca.Function("loss", [flow, *ca.SX.sym("unused", 1, 1, 2)], [k * flow * ca.fabs(flow), 2 * k * ca.fabs(flow)])
    through_ends, tangents = hull(loss, bound, np.zeros(1), np.zeros(1))
    assert through_ends.slope.item() == pytest.approx((2 * 2**0.5 - 2) * k * bound, rel=1e-5)
    assert through_ends.width.item() == pytest.approx((3 - 2 * 2**0.5) * k * bound**2, rel=2e-3)
    assert (tangents.slope.item(), tangents.width.item()) == pytest.approx((2 * k * bound, k * bound**2))


@pytest.mark.filterwarnings("ignore:Changing the headloss")
@pytest.mark.parametrize("bound", [0.01, 1.0])
@pytest.mark.parametrize(("formula", "roughness"), [("H-W", 100), ("D-W", 5e-4), ("C-M", 0.012)])
def test_the_hull_contains_the_curve(formula, roughness, bound):
    wn = variant()
    wn.options.hydraulic.headloss = formula
    for k, (_, pipe) in enumerate(wn.pipes()):
        pipe.roughness, pipe.minor_loss = roughness, 10 * (k % 2)
    network = extract_network(wn)
    loss, ones = loss_function(network, [PumpLaw(network.pumps[0], 1)]), np.ones(len(network.links))
    flows = np.linspace(-bound, bound, 1999)
    curve = loss(np.tile(flows, (len(ones), 1)), ones, ones)[0].full()
    for band in hull(loss, bound, ones, ones):
        used = (np.abs(curve - band.slope * flows - band.offset) / band.width)[:-1].max(axis=1)
        assert (used <= 1 + 1e-9).all() and (used > 0.99).all()
