"""The choice of running pumps, against enumeration in EPANET."""

import numpy as np
import pytest
import wntr
from stations_cases import TOWN, cheapest_by_enumeration, shipped, station, supported, within_limits

import wntr_voltage as wv


@pytest.mark.quick(3)
@pytest.mark.parametrize(
    ("seed", "pumps", "hours", "limits"),
    [
        (0, 1, 10, {}),
        (1, 1, 10, {"max_starts": 2}),
        (2, 1, 10, {"min_run": 7200, "min_rest": 7200}),
        (3, 2, 5, {}),
        (4, 2, 6, {"max_starts": 1}),
        (5, 3, 4, {"max_starts": 1}),
        (6, 2, 6, {"min_run": 10800}),
    ],
)
def test_fixed_pumps_come_within_a_percent_of_enumeration(seed, pumps, hours, limits):
    wn, prices = station(seed, pumps, hours, identical=seed == 5)
    best = cheapest_by_enumeration(wn, prices, **limits)
    result = supported(wn, prices, **limits).solve()
    assert best * 0.999 <= result.cost <= best * 1.01
    assert within_limits(result.scheduled.pump_speed.to_numpy() > 0, **limits)
    assert not result.reserve_down_kw.to_numpy().any()


def test_a_demand_charge_changes_the_choice():
    wn, prices = station(3, 2, 5)
    best = cheapest_by_enumeration(wn, prices, demand_charge=2.0)
    free, charged = (supported(wn, prices, settings={"demand_charge_per_kw": charge}).solve() for charge in (0, 2.0))
    assert best * 0.999 <= charged.cost <= best * 1.01
    assert charged.demand_cost == pytest.approx(2.0 * charged.scheduled.pump_power_kw.sum(axis=1).max())
    assert charged.cost == pytest.approx(charged.energy_cost + charged.demand_cost)
    assert charged.scheduled.pump_power_kw.sum(axis=1).max() < free.scheduled.pump_power_kw.sum(axis=1).max()


def test_variable_drives_switch_within_their_limits_and_cost_less():
    wn, prices = station(4, 2, 6)
    limits = {"max_starts": 1, "min_run": 7200}
    fixed = cheapest_by_enumeration(wn, prices, **limits)
    result = supported(wn, prices, "variable", speed_range=(0.9, 1.0), **limits).solve()
    speed = result.scheduled.pump_speed.to_numpy()
    assert result.cost < fixed
    assert (speed == 0).any() and within_limits(speed > 0, **limits)
    assert speed[speed > 0].min() >= 0.9 and speed.max() <= 1.0
    assert result.validate(5).passed


@pytest.mark.ci
def test_a_fixed_pump_stays_off_where_its_power_would_break_the_voltage():
    wn = shipped("Net1")
    prices = [0.15] * 16 + [0.03] * 4 + [0.15] * 4
    pump = {"9": wv.PumpConnection("works", drive="fixed")}
    for sigma, runs_at_the_peak in ((0.0, True), (0.04, False)):
        result = wn.add_voltage_support(TOWN, pump, sigma=sigma, energy_price_per_kwh=prices).solve()
        assert result.scheduled.pump_power_kw["9"].iloc[16:20].any() == runs_at_the_peak
        assert result.validate(10).passed


@pytest.mark.slow
def test_net3_with_a_fixed_and_a_variable_pump_switches_its_bypass(tmp_path):
    wn = shipped("Net3")
    pumps = {"10": wv.PumpConnection("centre", drive="fixed", max_starts=2), "335": "centre"}
    prices = [0.05] * 7 + [0.15] * 17
    result = wn.add_voltage_support(TOWN, pumps, sigma=0.02, horizon=86400, energy_price_per_kwh=prices).solve()
    result.write_inpfile(tmp_path / "a.inp")
    run = wntr.sim.EpanetSimulator(wntr.network.WaterNetworkModel(str(tmp_path / "a.inp"))).run_sim(f"{tmp_path}/run")
    running = run.link["flowrate"]["335"] > 0
    assert running.any() and not running.all()
    assert (run.link["status"]["330"] == ~running).all()
    assert any("330 switches with pump 335" in note for note in result.notes)
    assert len(result.replaced_controls) == len(wn.control_name_list)
    assert result.cost < result.comparison.loc["cost", "own_controls"]
    assert result.validate(10).passed


def test_no_allowed_start_is_not_found_and_too_much_demand_cannot_exist():
    wn, prices = station(0, 1, 10)
    with pytest.raises(wv.InfeasibleError, match=r"(?s)No schedule was found.*tank tower in hours") as caught:
        supported(wn, prices, max_starts=0).solve()
    assert not caught.value.proven
    wn.options.hydraulic.demand_multiplier = 6
    with pytest.raises(wv.InfeasibleError, match=r"(?s)No schedule exists.*tank tower in hours.*by up to") as caught:
        supported(wn, prices).solve()
    assert caught.value.proven and cheapest_by_enumeration(wn, prices) == np.inf


@pytest.mark.parametrize("drive", ["fixed", "variable"])
def test_no_pump_works_left_of_a_curve_that_begins_above_no_flow(drive):
    wn, prices = station(3, 2, 5)
    for name in ("c0", "c1"):
        wn.get_curve(name).points[:] = [(0.045, 45.0), (0.05, 43.0), (0.06, 35.0), (0.08, 5.0)]
    result = supported(wn, prices, drive).solve()
    speed, flow = result.scheduled.pump_speed.to_numpy(), result.scheduled.pump_flow.to_numpy()
    assert flow.any() and (flow >= 0.045 * speed).all()
    assert result.validate(0).passed


def test_a_pump_that_must_run_flat_out_holds_its_speed(tmp_path):
    wn, prices = station(0, 1, 3)
    wn.options.time.hydraulic_timestep = wn.options.time.pattern_timestep = 900
    wn.get_link("p0").initial_status, wn.get_node("tower").diameter = "Open", 14
    wn.get_pattern("use").multipliers = [0.1, 2.0]
    own = wntr.sim.EpanetSimulator(wn).run_sim(f"{tmp_path}/run").node["pressure"]["tower"].iloc[-1]
    result = supported(wn, prices, "variable", {"final_level": {"tower": float(own) - 0.003}}).solve()
    assert any("hold speeds" in note for note in result.notes)
    assert result.scheduled.pump_speed.to_numpy().min() > 0.99 and result.validate(0).passed
