"""What a hydraulic step can hide between the bounding copies comes off the limits, and widens the bounds.

The tanks that fill here do so by gravity, so they do the same under every schedule.
"""

import math

import numpy as np
import pytest
import wntr
from small_networks import epanet
from solved import exported, levels

DEMAND_SIGMA = 0.2
# EPANET's step is never cut below this many seconds.
SHORTEST_STEP = 60
# Metres by which a level may leave its bounds, which validation allows for.
COVERED_M = 0.03
CISTERN_DIAMETER, CISTERN_OUTFLOW = 2.0, 0.01
# Metres by which the cistern falls in the step for which its inlet stays shut.
FALL = CISTERN_OUTFLOW * SHORTEST_STEP / (math.pi * CISTERN_DIAMETER**2 / 4)


def lake(duration, step):
    wn = wntr.network.WaterNetworkModel()
    wn.options.hydraulic.inpfile_units = "GPM"
    wn.options.time.duration = duration
    wn.options.time.hydraulic_timestep = step
    wn.add_reservoir("lake", 30)
    wn.add_junction("fork")
    wn.add_pipe("main", "lake", "fork", 500, 0.2, 110)
    wn.add_curve("curve", "HEAD", [(0.02, 30)])
    return wn


def add_cistern(wn, name, floor, outflow):
    """Nearly full, with an outlet of its own."""
    wn.add_tank(name, floor, 2.9, 0, 3, CISTERN_DIAMETER)
    wn.add_pipe(f"into_{name}", "fork", name, 500, 0.15, 110)
    wn.add_junction(f"below_{name}", outflow)
    wn.add_pipe(f"out_of_{name}", name, f"below_{name}", 100, 0.15, 110)


@pytest.fixture(scope="module")
def sawtooth():
    """A cistern fills, drains for a step and fills again. Pumping is dear, so a tower is drawn down to its limit."""
    wn = lake(1200, SHORTEST_STEP)
    add_cistern(wn, "cistern", 20, CISTERN_OUTFLOW)
    wn.add_junction("hill", 0.015, elevation=30)
    wn.add_pump("pump", "lake", "hill", "HEAD", "curve")
    wn.add_tank("tower", 55, 1.5, 1, 9, 4)
    wn.add_pipe("riser", "hill", "tower", 100, 0.2, 110)
    support = wn.add_voltage_support(
        period=300, demand_sigma=DEMAND_SIGMA, min_pressure=0, final_level={"cistern": 1, "tower": 1}
    )
    return wn, support.solve()


def levels_in_epanet(wn, result, tank, demand_error=0.0):
    text = exported(result).replace("[END]", f"[OPTIONS]\nDEMAND MULTIPLIER {1 + demand_error}\n[END]")
    return levels(epanet.run(text, 2.2), wn, result)[:, wn.tank_name_list.index(tank)]


def test_a_level_keeps_clear_of_its_limit_by_the_overshoot(sawtooth):
    wn, result = sawtooth
    spare = levels_in_epanet(wn, result, "tower", DEMAND_SIGMA).min() - wn.get_node("tower").min_level
    assert FALL < spare < 2 * FALL


def test_the_bounds_take_in_a_sawtooth_at_any_phase(sawtooth):
    wn, result = sawtooth
    for error in np.linspace(-DEMAND_SIGMA, DEMAND_SIGMA, 21):
        level = levels_in_epanet(wn, result, "cistern", error)
        assert (level > result.lower.tank_level["cistern"] - COVERED_M).all()
        assert (level < result.upper.tank_level["cistern"] + COVERED_M).all()


def test_the_bounds_take_in_tanks_that_fill_in_turn():
    wn = lake(900, SHORTEST_STEP)
    for name, floor in (("east", 20.0), ("west", 20.3)):
        add_cistern(wn, name, floor, outflow=0.003)
    wn.add_junction("street", 0.015, elevation=30)
    wn.add_pump("pump", "lake", "street", "HEAD", "curve")
    result = wn.add_voltage_support(period=180, final_level={"east": 1, "west": 1}).solve()
    for name in wn.tank_name_list:
        level = levels_in_epanet(wn, result, name)
        assert np.abs(level - result.scheduled.tank_level[name]).max() > COVERED_M
        assert (level > result.lower.tank_level[name] - COVERED_M).all()
        assert (level < result.upper.tank_level[name] + COVERED_M).all()


def test_a_pressure_keeps_clear_by_a_steps_rise_where_only_some_demands_fill_a_tank():
    """Pumping is dear, so the booster gives the street no more pressure than it must."""
    wn = lake(3600, 3600)
    wn.add_tank("basin", 20, 2.52, 0, 3, 16)
    wn.add_pipe("riser", "fork", "basin", 300, 0.2, 110)
    wn.add_junction("street", 0.015, elevation=20)
    wn.add_pump("booster", "fork", "street", "HEAD", "curve")
    support = wn.add_voltage_support(demand_sigma=DEMAND_SIGMA, min_pressure={"street": 25})
    result = support.solve()
    assert result.lower.tank_level["basin"].max() < 2.99 < result.upper.tank_level["basin"].max()
    rise = np.ptp(levels_in_epanet(wn, result, "basin"))
    spare = result.lower.pressure["street"].min() - 25
    assert rise < spare < 2 * rise


def test_the_step_is_shortened_until_twin_towers_no_longer_swap_levels():
    """At the model's step each overshoots the other by over a metre. The drive is fixed, so nothing is polished."""
    wn = lake(4 * 3600, 1800)
    wn.add_junction("hill", 0.015, elevation=30)
    wn.add_pump("pump", "lake", "hill", "HEAD", "curve")
    for name, level in (("east", 5), ("west", 3)):
        wn.add_tank(name, 55, level, 1, 9, 12)
        wn.add_pipe(f"to_{name}", "hill", name, 100, 0.3, 110)
    settings = {"demand_sigma": DEMAND_SIGMA, "final_level": {"east": 2, "west": 2}}
    result = wn.add_voltage_support(pump_defaults={"drive": "fixed"}, **settings).solve()
    run = epanet.run(exported(result), 2.2)
    assert (run.head[:, run.nodes.index("west")] - run.head[:, run.nodes.index("east")]).max() < 0.1


def test_an_inflow_that_a_full_tank_traps_is_named():
    wn = lake(3600, 1800)
    wn.add_junction("spring", -0.01)
    wn.add_tank("cistern", 20, 2.9, 0, 3, CISTERN_DIAMETER)
    wn.add_pipe("culvert", "spring", "cistern", 100, 0.15, 110)
    wn.add_junction("street", 0.015, elevation=30)
    wn.add_pump("pump", "lake", "street", "HEAD", "curve")
    (note,) = (note for note in wn.add_voltage_support().solve().notes if "Pressure reaches" in note)
    assert "junction spring" in note and "inflow has nowhere to go" in note
