"""The paper's method beyond the paper's case. Each result is validated, and its exported files run in EPANET."""

from dataclasses import replace

import numpy as np
import pytest
from paper_variants import (
    FORMS,
    LINEAR,
    Model,
    add_pump,
    add_zone,
    assert_holds,
    coupled,
    epanet,
    exported,
    net1,
    variant,
    with_valves,
)

import wntr_voltage as wv
from wntr_voltage.result import result_of

# Pumping pays in hours 8 and 9, at the feeder's peak.
PAYS = [0.1] * 8 + [-0.05] * 2


def solved(wn, head_loss="exact", reserve=True, **method):
    result = wn.voltage_support.solve(head_loss, **LINEAR | method)
    assert_holds(result, wn)
    assert not reserve or result.reserve_down_kw.to_numpy().max() > 1
    return result


def tank_flows(result, wn, case):
    """In EPANET: each valve tank's inflow, the head at its port, and its own head after the step."""
    run = epanet.run(exported(result, case), 2.2)
    for name, tank in wn.tanks():
        if tank.formulation == "valve":
            port, own = (run.head[:, run.nodes.index(node)] for node in (f"port_{name}", name))
            yield tank, run.flow[:-1, run.links.index(f"feed_{name}")], port[:-1], own[1:]


@pytest.mark.ci
@pytest.mark.parametrize("head_loss", FORMS)
def test_valve_tanks_fill_over_their_tops_and_empty_by_gravity(head_loss):
    wn = with_valves(hours=10, final_level={"2": 7, "3": 7}, energy_price_per_kwh=[0.02] * 4 + [0.2] * 6)
    wn.options.time.pattern_start = 20 * 3600
    result = solved(wn, head_loss, reserve=False)
    flows = []
    for tank, inflow, port, own in tank_flows(result, wn, "scheduled"):
        assert (port[inflow > 1e-6] >= tank.elevation + tank.max_level - 0.01).all()
        assert (port <= own + 0.01)[inflow < -1e-6].all()
        flows += list(inflow)
    assert min(flows) < -1e-3 and max(flows) > 1e-3
    for name in ("2", "3"):
        wn.get_node(name).formulation = "booster"
    assert wn.voltage_support.solve(head_loss, **LINEAR).cost < result.cost
    assert not result.booster_energy_kwh.to_numpy().any()


@pytest.mark.ci
@pytest.mark.parametrize("head_loss", FORMS)
@pytest.mark.parametrize("tanks", [("valve", "valve"), ("valve", "booster")])
def test_valve_tanks_give_reserve(head_loss, tanks):
    wn = variant(0.04, 10, tanks, floors=(295, 297), energy_price_per_kwh=PAYS)
    wn.options.hydraulic.demand_multiplier = 0.45
    solved(wn, head_loss)


def test_a_valve_tank_that_no_head_can_fill_fails_validation():
    wn = variant(0.04, 10, energy_price_per_kwh=PAYS)
    result = wn.voltage_support.solve("convex", **LINEAR)
    as_valves = result_of(
        replace(result._schedule, operation=replace(result._schedule.operation, formulations=("valve", "valve")))
    )
    assert not as_valves.validate(0).margins.passed["valve_head"]


@pytest.mark.ci
@pytest.mark.quick(3)
@pytest.mark.parametrize("policy", ["affine", "curtail"])
@pytest.mark.parametrize("layout", ["one zone", "two zones", "three pumps", "one unconnected"])
def test_several_pumps(layout, policy):
    wn = variant(0.04, 10, energy_price_per_kwh=PAYS)
    if layout != "two zones":
        add_pump(wn, "B", "31", bus="675", connect=layout != "one unconnected")
    if layout in ("two zones", "three pumps"):
        add_zone(wn, "C")
    if layout == "one unconnected":
        wn.options.hydraulic.demand_multiplier = 1.6
    solved(wn, "convex" if policy == "affine" else "exact", policy=policy)


@pytest.mark.ci
@pytest.mark.quick(2)
@pytest.mark.filterwarnings("ignore:Changing the headloss")
@pytest.mark.parametrize("head_loss", FORMS)
@pytest.mark.parametrize(("formula", "roughness"), [("D-W", 5e-4), ("C-M", 0.012)])
def test_other_head_loss_with_a_pressure_that_binds(head_loss, formula, roughness):
    wn = variant(0.04, 10, energy_price_per_kwh=PAYS)
    wn.options.hydraulic.headloss = formula
    for _, pipe in wn.pipes():
        pipe.roughness, pipe.minor_loss = roughness, 5
    free = wn.voltage_support.solve(head_loss, **LINEAR)
    wn.voltage_support.min_pressure = {"32": (least := free.lower.pressure["32"].min() + 2)}
    assert solved(wn, head_loss).lower.pressure["32"].min() == pytest.approx(least, abs=0.01)


def shaped(wn):
    wn.add_curve("bowl", "VOLUME", [(0, 0), (5, 200), (9, 700), (16, 1300)])
    wn.get_node("2").vol_curve_name = "bowl"


def short_patterns(wn):
    pattern = wn.get_pattern("1")
    pattern.multipliers = np.repeat(pattern.multipliers, 4) * np.tile([0.9, 1.1], 24)
    wn.options.time.pattern_timestep = 1800


def gravity_source(wn):
    wn.add_reservoir("lake", 335)
    wn.add_pipe("from_lake", "lake", "13", 3000, 0.15, 100)


def closed_link(wn):
    add_zone(wn, "C")
    wn.add_pipe("boundary", "town_C", "32", initial_status="CLOSED")


def raised_start(wn):
    wn.options.time.pattern_start = 3600
    wn.options.hydraulic.inpfile_units, wn.options.hydraulic.specific_gravity = "LPS", 1.1


@pytest.mark.ci
@pytest.mark.quick(4)
@pytest.mark.parametrize("head_loss", FORMS)
@pytest.mark.parametrize("change", [shaped, short_patterns, gravity_source, closed_link, raised_start])
def test_other_networks(change, head_loss):
    wn = variant(0.04, 10, energy_price_per_kwh=PAYS)
    change(wn)
    solved(wn, head_loss)


@pytest.mark.ci
@pytest.mark.parametrize("head_loss", FORMS)
@pytest.mark.parametrize("formulation", ["booster", "valve"])
def test_net1_with_its_physical_power(formulation, head_loss):
    wn = net1(formulation)
    wn.options.time.duration, wn.options.hydraulic.demand_multiplier = 4 * 3600, 0.5
    coupled(wn, ["9"], 110)
    solved(wn, head_loss)


@pytest.mark.quick(2)
@pytest.mark.parametrize("seed", range(6))
def test_random_networks_with_real_curves(seed):
    features = {"curve": ("one", "three", "many")[seed % 3], "efficiency": seed > 2, "parallel": seed % 2 == 1}
    wn = Model(seed, 4, tank="shaped", valve=("GPV", 0), pattern_start=1800 * (seed % 2), **features).read()
    wn.get_node("T1").formulation = "booster"
    coupled(wn, wn.pump_name_list, 45, final_level={"T1": 3})
    solved(wn, policy="curtail")


def test_in_ac():
    wn = variant(0.03, 10, energy_price_per_kwh=PAYS)
    wn.options.hydraulic.demand_multiplier = 0.6
    assert solved(wn, "convex", power_flow="ac").validate(20).passed_in_ac


@pytest.mark.ci
@pytest.mark.parametrize("head_loss", FORMS)
def test_replanning_from_a_later_start(head_loss):
    wn = variant(0.04)
    first = wn.voltage_support.solve(head_loss, **LINEAR)
    same = solved(wn, head_loss, start=6 * 3600, warm_start=first)
    spent = 0.1 * first.scheduled.pump_power_kw["9"].iloc[:6].sum()
    assert same.scheduled.tank_level.iloc[0].tolist() == pytest.approx(first.scheduled.tank_level.iloc[6].tolist())
    # No reserve was held before, so the rest of the first schedule is still the best.
    assert first.reserve_down_kw.iloc[:6].to_numpy().max() < 0.01
    assert same.cost == pytest.approx(first.cost - spent, abs=0.02)
    lower = solved(wn, head_loss, start=20 * 3600, warm_start=first, tank_levels={"2": 6.0, "3": 6.5})
    assert lower.scheduled.tank_level.iloc[0].tolist() == pytest.approx([6.0, 6.5])


def test_booster_energy_by_hand():
    """One hour in which tank 3 takes 1 m of water, lifted from the network's head to its top."""
    wn = variant(0, 1, final_level={"2": 7.5, "3": 8.5})
    result = wn.voltage_support.solve(**LINEAR)
    run = epanet.run(exported(result), 2.2)
    lift = 331.52 + 15 - run.head[0, run.nodes.index("port_3")]
    wanted = {"2": 0, "3": 9.81 * 94.54 * lift / 3600 / 0.75}
    assert lift > 10
    assert result.booster_energy_kwh.loc["scheduled"].to_dict() == pytest.approx(wanted, rel=2e-3, abs=1e-4)


def test_a_pump_without_a_tank_cannot_hold_power_through_changing_demand():
    wn = variant(0, 2)
    short_patterns(wn)
    wn.add_junction("hamlet", 0.02, "1", 230)
    add_pump(wn, "B", "hamlet")
    # IPOPT's local infeasibility proves nothing, so this is no InfeasibleError.
    with pytest.raises(wv.SolverError, match="set period to 1800"):
        wn.voltage_support.solve(**LINEAR)
