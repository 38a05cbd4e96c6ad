"""solve(), and the exported files in EPANET."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import wntr
from small_networks import Model, epanet
from solved import assert_export_agrees, coupled, exported, levels, solve

MODELS = {
    "booster": {"booster": True, "units": "GPM"},
    "curves": {"curve": "many", "efficiency": True, "suction": True, "tank": "shaped", "speeds": "pattern"},
    "constant power": {"curve": "power", "gravity": 1.15, "emitter": 0.8, "valve": ("PRV", 52)},
    "short steps": {"pattern_start": 5400, "head_pattern": True, "closed": True, "units": "CMH"},
    "switched valve": {"valve": ("FCV", 3), "valve_status": "controls", "pressure_driven": 0.5, "headloss": "D-W"},
}
PLAIN_WNTR = """
import sys, wntr
for path in sys.argv[1:]:
    wn = wntr.network.WaterNetworkModel(path)
    head = wntr.sim.EpanetSimulator(wn).run_sim(path + "_run").node["head"]
    (head[wn.tank_name_list] - wn.query_node_attribute("elevation")[wn.tank_name_list]).to_csv(path + ".csv")
assert "wntr_voltage" not in sys.modules
"""


@pytest.fixture(scope="module")
def results():
    return {name: solve(Model(3, 4, **features)) for name, features in MODELS.items()}


@pytest.mark.parametrize("version", [2.2, 2.3])
@pytest.mark.parametrize("name", MODELS)
def test_epanet_runs_the_three_cases(results, name, version):
    assert results[name].reserve_down_kw.to_numpy().max() > 1
    assert_export_agrees(results[name], Model(3, 4, **MODELS[name]).read(), version)


@pytest.mark.slow
def test_wntr_without_the_plugin_runs_them_too(results, tmp_path):
    paths = {
        (name, case): tmp_path / f"{name}{case}.inp" for name in MODELS for case in ("scheduled", "lower", "upper")
    }
    for (name, case), path in paths.items():
        results[name].write_inpfile(path, case)
    subprocess.run([sys.executable, "-c", PLAIN_WNTR, *paths.values()], check=True, cwd=tmp_path)
    for (name, case), path in paths.items():
        wanted = getattr(results[name], case).tank_level
        found = pd.read_csv(f"{path}.csv", index_col=0).loc[wanted.index, wanted.columns]
        np.testing.assert_allclose(found, wanted, atol=0.1)


@pytest.mark.ci
@pytest.mark.parametrize(
    ("features", "options"),
    [({"tank": None}, {}), ({"tank": "fills"}, {"drive": "fixed"}), ({"tank": "overflows"}, {})],
    ids=str,
)
def test_without_room_to_store_water(features, options):
    model = Model(3, 4, **features)
    result = solve(model, {"P1": options}, room_kw=80)
    assert_export_agrees(result, model.read(), 2.2)
    assert result.validate(10).passed


def test_a_replanned_schedule_starts_at_its_own_time():
    wn = Model(3, 6, pattern_start=5400, closed=True, head_pattern=True).read()
    support = coupled(wn, ["P1"], 35, final_level={"T1": 2})
    result = support.solve(power_flow="lin3distflow", start=7200, tank_levels={"T1": 3.0})
    found = levels(epanet.run(exported(result), 2.2), wn, result)
    assert found[0, 0] == pytest.approx(3.0)
    np.testing.assert_allclose(found, result.scheduled.tank_level, atol=0.01)


def energy_report(text, folder):
    """The cost a day of each pump, and the highest kW of any, as EPANET 2.2 reports them."""
    source, report = folder / "a.inp", folder / "a.rpt"
    source.write_text(text.replace("[END]", "[REPORT]\nENERGY YES\n[END]"))
    project = wntr.epanet.toolkit.ENepanet(version=2.2)
    project.ENopen(str(source), str(report), str(folder / "a.out"))
    for step in (project.ENsolveH, project.ENsaveH, project.ENreport, project.ENclose):
        step()
    rows = re.findall(r"^\s*P\d((?:\s+-?[\d.]+){6})\s*$", report.read_text(), re.MULTILINE)
    charge = re.search(r"Demand Charge:\s*(\S+)", report.read_text())[1]
    return sum(float(row.split()[-1]) for row in rows), float(charge)


@pytest.mark.parametrize(
    "prices",
    [
        {"energy_price_per_kwh": None},
        {"energy_price_per_kwh": [0.3, 0.1, 0.05, 0.2]},
        {"energy_price_per_kwh": {"P1": [0.3, 0.1, 0.05, 0.2]}},
        {"energy_price_per_kwh": 0.2, "demand_charge_per_kw": 2.5},
    ],
    ids=str,
)
def test_epanets_energy_report_gives_the_cost(prices, tmp_path):
    model = Model(3, 4, booster=True, efficiency=True, pattern_start=3600, pattern_step=7200)
    model.add("ENERGY", "GLOBAL PRICE 0.2").add("ENERGY", "GLOBAL PATTERN day").add("ENERGY", "PUMP P2 PRICE 0.5")
    model.add("ENERGY", "PUMP P1 PATTERN tide")
    if "demand_charge_per_kw" not in prices:
        model.add("ENERGY", "DEMAND CHARGE 4")
    result = solve(model, ["P1"], room_kw=80, final_level="initial", **prices)
    text = exported(result)
    a_day, charge = energy_report(text, tmp_path)
    rate = float(re.search(r"applies the demand charge twice: divide it by (\S+)", text)[1])
    assert rate == prices.get("demand_charge_per_kw", 4)
    assert result.energy_cost == pytest.approx(a_day * 4 / 24, rel=0.01)
    assert result.demand_cost == pytest.approx(charge / rate, rel=0.01)
    assert result.energy_cost > 10 and result.demand_cost > 10
