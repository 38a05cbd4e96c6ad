"""Valve and booster tanks among floating ones, in EPANET 2.2's run of the export."""

import numpy as np
import pytest
from closed_loop import excursions
from small_networks import Model, epanet
from solved import coupled, exported, levels

import wntr_voltage as wv


def mixed(formulation, floor=58, **settings):
    (model := Model(5, 8)).add_tank("T3", "J1", floor, "plain")
    wn = model.read()
    wn.get_node("T3").formulation = formulation
    return wn, coupled(wn, ["P1"], 35, **{"final_level": {"T1": 1.0, "T3": 2.0}, **settings})


def port_and_flow(run, wn):
    """The network's head above the tank's floor, and the flow into the tank, at each instant."""
    return run.head[:, run.nodes.index("port_T3")] - wn.get_node("T3").elevation, run.flow[
        :, run.links.index("feed_T3")
    ]


@pytest.mark.ci
@pytest.mark.parametrize("drive", ["variable", "fixed"])
def test_a_boosters_energy_is_in_the_cost(drive):
    wn, support = mixed("booster", floor=72, energy_price_per_kwh=0.2, sigma=0, final_level={"T1": 1.0, "T3": 6.0})
    support.voltage_limits = 0.5, 1.1
    support.connect("P1", "works", drive=drive)
    result = support.solve()
    run = epanet.run(exported(result), 2.2)
    (port, flow), level = port_and_flow(run, wn), run.head[:, run.nodes.index("T3")] - wn.get_node("T3").elevation
    lacking = np.where(flow > 0, wn.get_node("T3").max_level - port, port - level).clip(0)
    hours = np.diff(run.times) / 3600
    boosted, pumped = (
        (9.81 * np.abs(flow) * lacking / 0.75)[:-1] @ hours,
        run.power_kw[:-1, run.links.index("P1")] @ hours,
    )
    assert boosted > 1 and result.booster_energy_kwh.at["scheduled", "T3"] == pytest.approx(boosted, rel=0.01)
    assert result.energy_cost == pytest.approx(0.2 * (pumped + boosted), rel=2e-3)
    assert np.abs(levels(run, wn, result) - result.scheduled.tank_level).max().max() < 0.01
    assert result.validate(0).passed and "That is in the cost" in " ".join(result.summary().split())


@pytest.mark.ci
@pytest.mark.quick(1)
@pytest.mark.parametrize(("floor", "final", "way"), [(50, 6.0, 1), (72, 1.0, -1)])
def test_a_valve_moves_water_only_downhill_in_every_response(floor, final, way):
    wn, support = mixed("valve", floor, final_level={"T1": 1.0, "T3": final}, demand_sigma=0.05)
    result = support.solve()
    assert result.reserve_down_kw.to_numpy().any() and result.validate(8).passed
    assert way * np.diff(result.scheduled.tank_level["T3"].iloc[[0, -1]]).item() > 0.3
    assert (result.upper.tank_level - result.lower.tank_level)["T3"].max() == 0
    for case in ("lower", "upper"):
        run = epanet.run(exported(result, case), 2.2)
        (port, flow), level = port_and_flow(run, wn), run.head[:, run.nodes.index("T3")] - wn.get_node("T3").elevation
        assert (port[flow > 1e-6] > wn.get_node("T3").max_level).all() and (port < level)[flow < -1e-6].all()


@pytest.mark.slow
def test_a_valve_that_cannot_fill_is_refused_where_a_booster_can():
    with pytest.raises(wv.InfeasibleError, match="final level of tank T3"):
        mixed("valve", 72, final_level={"T1": 1.0, "T3": 6.5})[1].solve()
    wn, support = mixed("booster", 72, final_level={"T1": 1.0, "T3": 6.5})
    result = support.solve()
    found = excursions(result, wn, exported(result), -np.ones((8, 1)))
    assert result.scheduled.tank_level["T3"].iloc[-1] >= 6.5 and found["tank"] < 0.05 and found["tank_limit"] < 0


@pytest.mark.ci
def test_saved_and_replanned(tmp_path):
    _, support = mixed("booster", 50)
    (first := support.solve()).save(tmp_path / "r.json")
    later = support.solve(start=4 * 3600, warm_start=wv.load_result(tmp_path / "r.json"))
    assert later.validate(4).passed
    assert later.scheduled.tank_level["T3"].iloc[0] == first.scheduled.tank_level.at[4 * 3600, "T3"]
