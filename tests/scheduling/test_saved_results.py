import json
import math
import shutil
from pathlib import Path

import pandas as pd
import pytest
from stations_cases import TOWN, net1

import wntr_voltage as wv

FROZEN = Path(__file__).with_name("results_v1")
TABLES = ("pump_power_kw", "pump_flow", "pump_speed", "tank_level", "pressure", "voltage_pu")


@pytest.fixture(scope="module", params=["floating", "booster"])
def result(request):
    if request.param == "floating":
        return net1().voltage_support.solve(policy="curtail")
    return wv.examples.paper_case(0.04, 1).voltage_support.solve("convex", "lin3distflow")


def test_a_loaded_result_is_the_same(result, tmp_path):
    result.save(tmp_path / "a.json")
    loaded = wv.load_result(tmp_path / "a.json")
    for case in ("scheduled", "lower", "upper"):
        for table in TABLES:
            pd.testing.assert_frame_equal(*(getattr(getattr(r, case), table) for r in (loaded, result)))
        for name, source in (("a.inp", result), ("b.inp", loaded)):
            source.write_inpfile(tmp_path / name, case)
        assert (tmp_path / "a.inp").read_text() == (tmp_path / "b.inp").read_text()
    for time in result.reserve_up_kw.index:
        assert loaded.respond(time, 0.03).equals(result.respond(time, 0.03))
    assert loaded.summary() == result.summary() and loaded.plot().axes
    assert loaded.validate(10) == result.validate(10)
    loaded.save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()


@pytest.mark.parametrize(
    ("name", "cost", "kw"), [("floating.json", 131.675, 33.778), ("booster.json", 71.867, 541.625)]
)
def test_version_1_still_opens(name, cost, kw, tmp_path):
    result = wv.load_result(FROZEN / name)
    assert result.cost == pytest.approx(cost, abs=0.01)
    assert result.respond(result.reserve_down_kw["9"].idxmax(), 0.04)["9"] == pytest.approx(kw, abs=0.01)
    assert result.validate(5).passed and "Cost" in result.summary() and "<html" in result.to_html()
    result.write_inpfile(tmp_path / "a.inp")
    assert wv.read_inpfile(tmp_path / "a.inp").voltage_support is None


def test_version_1_has_no_relaxed_cost_and_is_saved_as_the_latest(tmp_path):
    old = wv.load_result(FROZEN / "floating.json")
    old.save(tmp_path / "a.json")
    again = wv.load_result(tmp_path / "a.json")
    assert math.isnan(old.relaxed_cost) and math.isnan(again.relaxed_cost) and "Gap" not in old.summary()
    assert json.loads((tmp_path / "a.json").read_text())["version"] == 3 and again.summary() == old.summary()
    assert old._schedule.operation.holds_power.shape == (24, 1) and old._schedule.operation.holds_power.all()


def test_version_2_still_opens():
    result = wv.load_result(FROZEN.with_name("results_v2") / "power_and_speed.json")
    assert (round(result.cost, 2), round(result.relaxed_cost, 2)) == (23.07, 23.02)
    assert 0 < result._schedule.operation.holds_power.sum() < result._schedule.operation.on.sum()
    assert result.validate(5).passed and "Gap" in result.summary()


def test_version_2_gains_sources_and_a_whole_sheet():
    result = wv.load_result(FROZEN.with_name("results_v2") / "power_and_speed.json")
    pumped = result.scheduled.pump_flow.sum().sum() * result._schedule.operation.horizon.period
    assert result.sources["supplied_m3"].sum() == pytest.approx(pumped, rel=0.01) and result.link_operations.empty


def test_version_3_still_opens():
    result = wv.load_result(FROZEN.with_name("results_v3") / "water_and_stops.json")
    assert result.cost == pytest.approx(9.30, abs=0.01) and "+ water 4.96" in result.summary()
    assert result.operations.loc[5227, ["action", "level_tower"]].tolist() == ["stop", pytest.approx(3.6)]
    assert result.link_operations["action"].tolist() == ["set", "close"] * 2
    validation = result.validate(0)
    assert validation.passed and validation.margins.at["most_supply", "margin"] == pytest.approx(3.5, abs=0.1)


def test_version_3_keeps_its_triggers():
    result = wv.load_result(FROZEN.with_name("results_v3") / "triggers.json")
    assert result.triggers.loc[0, ["pump", "tank", "stop_level"]].tolist() == ["lift", "tower", 4.75]
    assert "Link gate moves with pump lift" in result.summary() and "On call for 1 h" in result.summary()
    validation = result.validate(0)
    assert validation.passed and {"surge", "on_call", "trigger_floor"} < set(validation.margins.index)


def test_version_3_keeps_its_tariff_and_its_bill():
    result = wv.load_result(FROZEN.with_name("results_v3") / "tariff.json")
    assert result.bill["cost"]["all pumps"].round().to_dict() == {"energy": 7, "maximum": 149, "customer": 250}
    assert "11 per kW above 5 kW" in result.summary() and result.validate(0).passed
    assert wv.load_result(FROZEN / "floating.json").bill.empty


def test_version_3_keeps_its_dated_prices_and_todays_voltages():
    result = wv.load_result(FROZEN.with_name("results_v3") / "dated_and_no_worse.json")
    (prices,) = result._schedule.settings._fitted
    assert (prices.days.date, prices.days.last) == ("2026-12-21", 4 * 3600)
    assert result._schedule.operation.own_voltages.kw.max() == pytest.approx(96, abs=1)
    assert result.validate(0).passed


def test_only_validation_needs_the_feeder(tmp_path):
    result = wv.load_result(shutil.copy(FROZEN / "floating.json", tmp_path))
    result.write_inpfile(tmp_path / "a.inp")
    assert result.summary() and result.plot().axes
    with pytest.raises(wv.InputError, match=r"town\.dss does not exist"):
        result.validate(1)
    (tmp_path / "town.dss").write_text(TOWN.read_text().replace("kw=1100", "kw=1300"))
    with pytest.warns(UserWarning, match="has changed"):
        assert not result.validate(1).passed


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: json.dumps(data)[:-99], "cut short"),
        (lambda data: "[]", "not a saved result"),
        (lambda data: json.dumps({**data, "version": 4}), "upgrade"),
        (lambda data: json.dumps({**data, "lower": {}}), "damaged"),
        (
            lambda data: json.dumps({**data, "reserve_up_kw": {**data["reserve_up_kw"], "data": [[None]] * 24}}),
            "missing",
        ),
    ],
)
def test_damage_is_named(damage, message, tmp_path):
    (tmp_path / "a.json").write_text(damage(json.loads((FROZEN / "floating.json").read_text())))
    with pytest.raises(wv.InputError, match=message):
        wv.load_result(tmp_path / "a.json")


def test_a_failed_write_keeps_the_old_file(result, tmp_path):
    (tmp_path / "a.inp").write_text("old")
    with pytest.raises(wv.InputError, match="'scheduled' or 'lower' or 'upper'"):
        result.write_inpfile(tmp_path / "a.inp", "middle")
    with pytest.raises(wv.InputError, match="nowhere"):
        result.save(tmp_path / "nowhere" / "a.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
