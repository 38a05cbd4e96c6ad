"""The guarantee: no path of pump power leaves the bounds of the crossed copies."""

import numpy as np
import pytest
from closed_loop import excursions, paths, run_at_power
from small_networks import Model
from solved import coupled, exported, solve

TOLERANCE = {
    "tank": 0.05,
    "pressure": 0.05,
    "flow": 2e-4,
    "speed": 2e-3,
    "power": 0.1,
    "tank_limit": 1e-3,
    "pressure_limit": 0.01,
}


@pytest.mark.ci
@pytest.mark.quick(3)
@pytest.mark.parametrize("seed", range(8))
def test_random_paths_stay_within_the_bounds(seed, monkeypatch):
    # To deliver all of a pressure-driven demand, the pumps would have no room for reserve.
    monkeypatch.setattr("wntr_voltage.problem.volumes.LEAST_DELIVERED", 0.0)
    model = Model.drawn(seed + 100, 4, booster=True, tank="plain", viscosity=1, valve_status=None, step=3600)
    result = solve(model)
    wn, text = model.read(), exported(result)
    assert result.reserve_down_kw.to_numpy().max() > 1
    for fractions in paths(result, np.random.default_rng(seed), 9):
        found = excursions(result, wn, text, fractions)
        assert {kind: value for kind, value in found.items() if value > TOLERANCE[kind]} == {}


@pytest.fixture(scope="module")
def both_respond():
    model = Model(5, 8, booster=True)
    # Within these flows neither pump alone can give all the reserve.
    pumps = {"P1": {"flow_range": (0.035, 0.06)}, "P2": {"flow_range": (0.004, 0.03)}}
    result = solve(model, pumps, room_kw=52)
    assert (result.reserve_down_kw.max() > 1).all()
    return model.read(), result


def test_all_high_and_all_low_would_not_bound_a_booster(both_respond):
    wn, result = both_respond
    text, scheduled = exported(result), result.scheduled.pump_power_kw.to_numpy()

    def last_head(fractions):
        power = scheduled + result.reserve_up_kw.to_numpy() * fractions
        holds, speed = result._schedule.operation.holds_power, result.scheduled.pump_speed.to_numpy()
        return run_at_power(text, ["P1", "P2"], holds, power, speed, 3600)[1]["T1"][-1]

    assert last_head([1, -1]) > max(last_head([1, 1]), last_head([-1, -1])) + 2 * TOLERANCE["tank"]
    crossed = excursions(result, wn, text, np.tile([1, -1], (8, 1)))
    assert all(crossed[kind] <= tolerance for kind, tolerance in TOLERANCE.items())


def test_a_path_beyond_the_reserves_is_seen_to_leave_the_bounds(both_respond):
    wn, result = both_respond
    found = excursions(result, wn, exported(result), np.tile([1.6, -1], (8, 1)))
    assert all(found[kind] > TOLERANCE[kind] for kind in ("tank", "pressure", "flow", "speed", "power"))


def test_a_tank_that_fills_later_than_in_the_upper_copy_stays_within_the_pressure_bounds():
    """It shuts its inlet, and heads upstream jump, while that copy has drained for a step and is open again."""
    model = Model(15, 3, tank="two links", booster=True, emitter=0.5, step=900, pattern_step=7200)
    random = np.random.default_rng(15)
    model.add("DEMANDS", "far", random.uniform(4, 25)).add_tank("T3", "J2", random.uniform(66, 76), "plain")
    wn = model.read()
    wn.get_node("T1").init_level = 7.9
    support = coupled(wn, ["P1", "P2"], 55, period=900, final_level=dict.fromkeys(wn.tank_name_list, 1))
    result = support.solve(power_flow="lin3distflow")
    text = exported(result)
    assert result.upper.tank_level["T1"].max() > 7.98
    for fractions in paths(result, np.random.default_rng(15), 12):
        assert excursions(result, wn, text, fractions)["pressure"] <= TOLERANCE["pressure"]
