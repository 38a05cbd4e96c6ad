"""Kinds of small network that a search must not trip on, each judged by EPANET's own run of the export."""

import sys
from pathlib import Path

import numpy as np
import pytest
import wntr

import wntr_voltage as wv
from wntr_voltage.epanet.full_tanks import pipe_pumps_to_tanks
from wntr_voltage.epanet.text import InpText

sys.path.append(str(Path(__file__).parents[1] / "water"))
from small_networks import epanet
from solved import exported, levels

SHARED = Path(__file__).parents[3] / "shared" / "data"
STRONG = Path(__file__).parents[2] / "examples" / "town.dss"
PRICES = [0.05] * 3 + [0.2] * 3 + [0.1] * 2
DRIVES = pytest.mark.parametrize("drive", ["fixed", "variable"])


def village(diameter=12.0, level=2.0, use=(0.5, 0.6, 1.2, 1.5, 1.3, 1.0, 0.9, 0.6)):
    """A pump lifts from a well to a village, beyond which a tower stands."""
    wn = wntr.network.WaterNetworkModel()
    wn.options.time.duration, wn.options.hydraulic.inpfile_units = 8 * 3600, "GPM"
    wn.add_pattern("use", list(use))
    wn.add_reservoir("well", 0)
    wn.add_junction("works")
    wn.add_junction("village", 0.02, "use", 8)
    wn.add_tank("tower", 40, level, 0.3, 4, diameter)
    wn.add_pipe("main", "works", "village", 900, 0.25, 110)
    wn.add_pipe("riser", "village", "tower", 500, 0.2, 110)
    wn.add_curve("curve", "HEAD", [(0.04, 48)])
    wn.add_pump("pump", "well", "works", "HEAD", "curve")
    return wn


def connected(wn, drive="variable", pump=None, **settings):
    pumps = {name: wv.PumpConnection("substation", drive=drive, **(pump or {})) for name in wn.pump_name_list}
    return wn.add_voltage_support(STRONG, pumps, **{"energy_price_per_kwh": PRICES, **settings})


def assert_holds(result, wn, versions=(2.2, 2.3)):
    assert result.validate(0).passed
    for version in versions:
        found = levels(epanet.run(exported(result), version), wn, result)
        np.testing.assert_allclose(found, result.scheduled.tank_level, atol=0.05)


def two_outlets(level):
    """Two towers that each feed a hamlet of their own, and so drain while their inlets are shut."""
    wn = village(9, level)
    wn.add_tank("second", 40.3, level, 0.3, 4, 8)
    wn.add_pipe("branch", "village", "second", 500, 0.2, 110)
    for tank in wn.tank_name_list:
        wn.add_junction(f"below_{tank}", 0.002, "use", 5)
        wn.add_pipe(f"down_{tank}", tank, f"below_{tank}", 200, 0.15, 110)
    return wn


@pytest.mark.quick(2)
@pytest.mark.parametrize("diameter", [5.0, 5.3, 5.6, 6.0, 6.1, 6.4])
def test_a_tank_that_fills_in_mid_step_is_shut_in_every_run_of_epanet(diameter):
    wn = village(diameter, 3.0)
    result = connected(wn, "fixed").solve()
    assert any(time % 3600 for time in epanet.run(exported(result), 2.2).times)
    assert_holds(result, wn)


@pytest.mark.ci
@DRIVES
def test_an_own_run_that_chatters_does_not_stop_the_search(drive, tmp_path):
    wn = two_outlets(3.0)
    wntr.network.write_inpfile(wn, str(tmp_path / "own.inp"))
    assert len(epanet.run(tmp_path / "own.inp", 2.2).times) > 4 * 8
    result = connected(wn, drive).solve()
    assert (
        result._schedule.operation.horizon.step == 3600 and result.cost < result.comparison.loc["cost", "own_controls"]
    )
    assert_holds(result, wn)


def test_tanks_that_can_only_chatter_get_a_step_short_enough_for_epanet():
    wn = two_outlets(3.9)
    wn.options.time.duration = 2 * 3600
    # The village has this pressure only while the pump runs.
    result = connected(
        wn,
        "fixed",
        energy_price_per_kwh=0.1,
        min_pressure={"village": 36.2},
        final_level=dict.fromkeys(wn.tank_name_list, 3.5),
    ).solve()
    assert result._schedule.operation.horizon.step < 3600
    assert_holds(result, wn)


def straight_into_the_tower():
    wn = village(6, 3.0)
    wn.remove_link("pump")
    wn.remove_link("main")
    wn.add_pipe("suction", "well", "works", 50, 0.3, 110)
    wn.add_pump("pump", "works", "tower", "HEAD", "curve")
    return wn


def test_a_pump_straight_into_a_full_tank_needs_a_pipe_in_epanet_23(tmp_path):
    wntr.network.write_inpfile(straight_into_the_tower(), str(tmp_path / "own.inp"))
    text = InpText((tmp_path / "own.inp").read_text())
    old, unguarded = (epanet.run(str(text), version) for version in (2.2, 2.3))
    assert pipe_pumps_to_tanks(text, ["tower"]) == ["pump"]
    runs = old, unguarded, epanet.run(str(text), 2.3)
    pumped = [run.flow[:-1, run.links.index("pump")] @ np.diff(run.times) for run in runs]
    assert pumped[1] != pytest.approx(pumped[0], rel=0.2) and pumped[2] == pytest.approx(pumped[0], rel=1e-3)


def test_a_pump_straight_into_a_tank_may_fill_it():
    wn = straight_into_the_tower()
    result = connected(wn, "fixed", min_pressure=0).solve()
    assert "short pipe joins pump pump" in exported(result)
    assert_holds(result, wn)


@pytest.mark.ci
@DRIVES
def test_a_constant_power_booster_into_a_dead_end(drive):
    wn = village()
    wn.add_pattern("daytime", [0, 0, 1, 1, 1, 1, 1, 0])
    wn.add_junction("farm", 0.002, "daytime", 33)
    wn.add_pump("booster", "village", "farm", "POWER", 900)
    assert_holds(connected(wn, drive).solve(), wn)


def too_weak_at_its_nominal_speed():
    wn = village()
    wn.get_curve("curve").points[:] = [(0.03, 32)]
    wn.get_link("pump").base_speed = 1.25
    return wn


def test_the_default_speed_range_takes_in_the_models_own_speed(tmp_path):
    wn = too_weak_at_its_nominal_speed()
    connected(wn)
    wntr.network.write_inpfile(wn, str(tmp_path / "stored.inp"))
    result = wv.read_inpfile(tmp_path / "stored.inp").voltage_support.solve()
    assert 1.1 < result.scheduled.pump_speed["pump"].max() <= 1.25
    assert any("0.5 to 1.25" in note for note in result.notes) and wv.PumpConnection("a").speed_range == (0.5, 1.0)
    assert_holds(result, wn)


def test_a_stated_speed_range_is_kept(tmp_path):
    wn = too_weak_at_its_nominal_speed()
    connected(wn, pump={"speed_range": (0.5, 1.0)})
    wntr.network.write_inpfile(wn, str(tmp_path / "stored.inp"))
    with pytest.raises(wv.InfeasibleError, match="raise the top of speed_range") as caught:
        wv.read_inpfile(tmp_path / "stored.inp").voltage_support.solve()
    assert caught.value.proven and "default speed_range" not in str(caught.value)


def test_a_flow_valve_with_a_minor_loss_is_said_to_need_epanet_23():
    wn = village()
    wn.remove_link("main")
    wn.add_junction("gate")
    wn.add_valve("limit", "works", "gate", 0.15, "FCV", 25, 0.033)
    wn.add_pipe("main", "gate", "village", 900, 0.25, 110)
    result = connected(wn).solve()
    assert any("needs EPANET 2.3" in note and "limit" in note for note in result.notes)
    assert_holds(result, wn, [2.3])


@pytest.mark.quick(2)
@DRIVES
@pytest.mark.parametrize("stored", [False, True])
def test_a_pump_is_off_during_its_outage(drive, stored, tmp_path):
    wn = village(16)
    wn.get_link("pump").add_outage(wn, 1800, 2 * 3600, add_after_outage_rule=True)
    if stored:
        wntr.network.write_inpfile(wn, str(tmp_path / "a.inp"))
        wn = wv.read_inpfile(tmp_path / "a.inp")
    result = connected(wn, drive).solve()
    run = epanet.run(exported(result), 2.2)
    assert (run.flow[:3, run.links.index("pump")] > 0).tolist() == [False, False, True]
    assert any("off in hours 0:00-2:00" in note for note in result.notes)


@DRIVES
def test_pressure_holds_at_the_last_instant(drive):
    """Demand starts again at its peak then, so a pump that stops for the last hour would leave the village short."""
    wn = village(30, use=(2.4, 1, 1, 1, 1, 1, 1, 0.3))
    prices = [0.1] * 7 + [5]
    result = connected(wn, drive, energy_price_per_kwh=prices, min_pressure=30, final_level={"tower": 1}).solve()
    run = epanet.run(exported(result), 2.2)
    assert run.times[-1] == 8 * 3600 and run.head[:, run.nodes.index("village")].min() - 8 >= 30 - 0.01
    assert result.scheduled.pump_speed["pump"].iloc[-1] > 0


def test_a_variable_drive_does_not_lose_where_demand_changes_within_a_period():
    wn = village(40, use=[0.2, 3.0, 0.4, 2.6])
    wn.options.time.pattern_timestep = wn.options.time.hydraulic_timestep = 900
    settings = {"final_level": {"tower": 2.03}, "min_pressure": 0}
    fixed, variable = (connected(wn, drive, **settings).solve() for drive in ("fixed", "variable"))
    assert variable.cost <= fixed.cost and any("must hold speeds" in note for note in variable.notes)
    assert_holds(variable, wn)


def test_a_miss_far_below_the_tolerance_is_no_refusal(tmp_path):
    wn = village(40)
    wntr.network.write_inpfile(wn, str(tmp_path / "own.inp"))
    own = epanet.run(tmp_path / "own.inp", 2.2)
    reached = own.head[-1, own.nodes.index("tower")] - 40
    assert connected(wn, "fixed", final_level={"tower": reached + 7e-5}).solve().validate(0).passed
    with pytest.raises(wv.InfeasibleError, match=r"final level of tank tower.*by up to 0\.00[45]"):
        connected(wn, "fixed", final_level={"tower": reached + 0.005}).solve()


def refusal(wn, **settings):
    with pytest.raises(wv.InfeasibleError) as caught:
        connected(wn, "fixed", **settings).solve()
    return str(caught.value)


def test_advice_names_only_what_can_still_be_changed():
    wn = village(40)
    wn.options.hydraulic.demand_multiplier = 3
    by_default = refusal(wn)
    assert "set final_level to 'baseline'" in by_default and "rests on the default final_level" in by_default
    assert "'baseline'" not in refusal(wn, final_level="baseline", pump={"max_starts": 0, "flow_range": (0.5, 1)})
    assert "default final_level" not in refusal(wn, final_level={"tower": 3})
    wn.get_node("tower").diameter = 8
    empties = refusal(wn, min_pressure=0)
    assert "minimum level" in empties and not any(word in empties for word in ("sigma", "tank_margin", "connect the"))
    assert "lower tank_margin" in refusal(wn, min_pressure=0, tank_margin=0.2)


@pytest.mark.skipif(not SHARED.exists(), reason="needs the shared hard networks")
@pytest.mark.parametrize(
    ("name", "drive", "most"),
    [
        ("tank-fills", "fixed", 55.34),
        ("inflow-and-moving-source", "fixed", 48.19),
        ("two-tanks-fill", "fixed", 65.56),
        ("two-tanks-fill", "variable", 65.56),
        ("runs-above-nominal-speed", "variable", 28.83),
        ("booster-into-dead-end", "fixed", 61.08),
    ],
)
@pytest.mark.slow
def test_the_shared_hard_networks(name, drive, most):
    wn = wv.read_inpfile(SHARED / "hard-networks" / f"{name}.inp")
    result = connected(wn, drive, energy_price_per_kwh=None).solve()
    assert result.cost <= most
    assert_holds(result, wn)
