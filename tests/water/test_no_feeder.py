"""Plain pump scheduling, pumps that are not on the feeder, and caps on power, each seen in EPANET 2.2."""

import numpy as np
import pytest
import wntr
from small_networks import Model, epanet
from solved import coupled, exported

import wntr_voltage as wv


def kw_in_epanet(result, pumps, case="scheduled"):
    run = epanet.run(exported(result, case), 2.2)
    return np.array(run.times[:-1]), run.power_kw[:-1, [run.links.index(name) for name in pumps]]


@pytest.mark.slow
def test_net3_keeps_a_cap_in_its_cheapest_hours():
    wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net3"))
    cheap = np.arange(24) < 6
    caps, prices = [70 if flag else None for flag in cheap], np.where(np.arange(24) < 8, -0.02, 0.2)
    result = wn.add_voltage_support(horizon=86400, energy_price_per_kwh=prices, max_power_kw=caps).solve()
    times, kw = kw_in_epanet(result, ["10", "335"])
    assert 60 < kw[times < 6 * 3600].sum(axis=1).max() <= 70 < kw.sum(axis=1).max()
    assert result.validate(5).margins.at["max_power_kw", "passed"]
    assert "voltage" not in result.summary().lower()


@pytest.mark.ci
def test_each_site_has_its_own_cap_and_a_cap_of_0_stops_its_pumps(tmp_path):
    wn = Model(3, booster=True, parallel=True).read()
    pumps = {name: wv.PumpConnection(None, site="works") for name in ("P1", "P3")} | {"P2": None}
    caps = {"works": 30, "P2": [None] * 6 + [0, 0]}
    levels = dict.fromkeys(wn.tank_name_list, 3.0)
    support = wn.add_voltage_support(None, pumps, max_power_kw=caps, energy_price_per_kwh=-0.1, final_level=levels)
    times, kw = kw_in_epanet(result := support.solve(), pumps)
    assert 29.5 < kw[:, :2].sum(axis=1).max() <= 30 and kw[:, 2].any() and not kw[times >= 6 * 3600, 2].any()
    result.save(tmp_path / "result.json")
    assert wv.load_result(tmp_path / "result.json").validate(2).passed
    wntr.network.write_inpfile(wn, str(tmp_path / "model.inp"))
    again = wv.read_inpfile(tmp_path / "model.inp").voltage_support
    assert (again.feeder, again.pumps, again.max_power_kw) == (None, support.pumps, support.max_power_kw)


@pytest.mark.ci
@pytest.mark.parametrize("policy", ["affine", "curtail"])
def test_a_pump_that_is_not_on_the_feeder_is_scheduled_but_holds_no_reserve(policy):
    wn = Model(1, booster=True).read()
    support = coupled(wn, ["P1"], 35, final_level=dict.fromkeys(wn.tank_name_list, 1.0), max_power_kw=42)
    support.pumps = {"P2": None, **support.pumps}
    result = support.solve(policy=policy)
    assert result.reserve_down_kw.any().to_dict() == {"P2": False, "P1": True}
    change = result.respond(4 * 3600, 0.1) - result.respond(4 * 3600, 0.0)
    assert change["P1"] < -1 and change["P2"] == 0
    assert kw_in_epanet(result, ["P1", "P2"], "upper")[1].sum(axis=1).max() <= 42
    assert result.validate(10).passed


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sigma": 0.1}, "sigma needs a feeder"),
        ({"pumps": {"P1": "671"}}, "no feeder"),
        ({"max_power_kw": [1, 2]}, "2 values.* 8 periods"),
        ({"max_power_kw": {"P7": 1}}, "Unknown site"),
        ({"max_power_kw": -1}, "at least 0"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(wv.InputError, match=words):
        Model(0).read().add_voltage_support(**settings)


def test_a_cap_that_is_too_low_is_named_as_the_cause():
    with pytest.raises(wv.InfeasibleError, match="cap on power"):
        Model(0).read().add_voltage_support(max_power_kw=8).solve()


def test_a_cap_can_be_swept():
    wn = Model(0, hours=4).read()
    wn.add_voltage_support(energy_price_per_kwh=[0.01, 0.2, 0.2, 0.2])
    table = wv.sweep(wn, {"max_power_kw": [None, 30]}, "serial", samples=1, progress=False)
    assert table["cost"][0] < table["cost"][1]
