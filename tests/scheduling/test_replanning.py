import numpy as np
import pytest
import wntr
from stations_cases import net1, station, supported

import wntr_voltage as wv


@pytest.fixture(scope="module")
def planned():
    support = net1().voltage_support
    return support, support.solve(policy="curtail")


def test_a_later_start_runs_from_the_measured_level_in_epanet(planned, tmp_path):
    support, first = planned
    later = support.solve(policy="curtail", start=9 * 3600, tank_levels={"2": 33.0}, warm_start=first)
    levels = later.scheduled.tank_level["2"]
    assert (levels.index[0], levels.index[-1], levels.iloc[0]) == (9 * 3600, 86400, pytest.approx(33.0))
    assert levels.iloc[-1] >= support._wn.get_node("2").init_level
    later.write_inpfile(tmp_path / "a.inp")
    model = wntr.network.WaterNetworkModel(str(tmp_path / "a.inp"))
    run = wntr.sim.EpanetSimulator(model).run_sim(f"{tmp_path}/run")
    np.testing.assert_allclose(run.node["pressure"]["2"], levels, atol=0.01)
    assert model.options.time.start_clocktime == 9 * 3600
    assert later.validate(20).passed
    with pytest.raises(wv.InputError, match="outside the schedule"):
        later.respond(0, 0.0)


@pytest.mark.slow
def test_warm_cold_and_loaded_starts_agree(planned, tmp_path):
    support, first = planned
    first.save(tmp_path / "first.json")
    options = {"policy": "curtail", "start": 3600, "tank_levels": {"2": 35.0}}
    costs = [
        support.solve(**options, warm_start=w).cost for w in (None, first, wv.load_result(tmp_path / "first.json"))
    ]
    assert costs == pytest.approx([costs[0]] * 3, rel=0.005)


@pytest.mark.ci
def test_a_warm_start_does_not_hide_changed_settings_or_a_changed_model(planned):
    wn, first = net1(), planned[1]
    wn.voltage_support.sigma = 0.045
    wider = wn.voltage_support.solve(policy="curtail", warm_start=first)
    assert wider.reserve_down_kw.sum().item() > 1.05 * first.reserve_down_kw.sum().item()
    wn.voltage_support.sigma, wn.options.hydraulic.demand_multiplier = 0.04, 1.1
    thirsty = wn.voltage_support.solve(policy="curtail", warm_start=first)
    assert thirsty.energy_cost > 1.05 * first.energy_cost
    assert wider.validate(10).passed and thirsty.validate(10).passed


def test_starts_already_made_count():
    wn, _ = station(1, 1, 10)
    support = supported(wn, [0.05, 0.05, 0.3, 0.3, 0.3, 0.05, 0.3, 0.05, 0.3, 0.05], max_starts=2)
    first = support.solve()
    later = support.solve(start=4 * 3600, warm_start=first)
    running = np.r_[0, first.scheduled.pump_speed["p0"].iloc[:4], later.scheduled.pump_speed["p0"]] > 0
    assert running[:4].any() and (np.diff(running * 1) > 0).sum() == 2
    unaware = support.solve(start=4 * 3600, tank_levels=first.scheduled.tank_level.loc[4 * 3600])
    assert unaware.cost < later.cost


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 1800}, "multiple of the period"),
        ({"start": 86400}, "before the end"),
        ({"tank_levels": {"22": 30}}, "Did you mean '2'"),
        ({"tank_levels": {"2": 290.0}}, "above its floor"),
        ({"tank_levels": {"2": float("nan")}}, "finite"),
        ({"tank_levels": [30]}, "must map"),
        ({"warm_start": "yesterday.json"}, "earlier solve"),
    ],
)
def test_bad_starts_are_refused(planned, options, message):
    with pytest.raises(wv.InputError, match=message):
        planned[0].solve(**options)


@pytest.mark.ci
def test_a_warm_start_obeys_new_limits_on_starts_and_a_sigma_of_zero(planned):
    wn, _ = station(1, 1, 10)
    prices = [0.05, 0.3, 0.05, 0.3, 0.05, 0.3, 0.05, 0.3, 0.05, 0.3]
    free = supported(wn, prices).solve()
    twice = supported(wn, prices, max_starts=2).solve(warm_start=free)
    assert free.comparison.loc["starts", "schedule"] > 2 == twice.comparison.loc["starts", "schedule"]
    certain = net1(sigma=0, reserve_price_per_kwh=0).voltage_support.solve(policy="curtail", warm_start=planned[1])
    assert not certain.reserve_down_kw.to_numpy().any()
