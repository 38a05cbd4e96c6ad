"""What `sweep` puts in its table, and what it refuses."""

import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
import wntr

import wntr_voltage as wv
from wntr_voltage.studies import job
from wntr_voltage.studies.cases import variant

FAST = {"head_loss": "convex", "power_flow": "lin3distflow"}


def sweep(wn, cases, **options):
    return wv.sweep(wn, cases, "serial", **{**FAST, "samples": 2, "progress": False, **options})


@pytest.fixture
def wn():
    return wv.examples.paper_case(0.04, 1)


def test_a_grid_in_order_with_the_figures_of_solve(wn):
    before = pickle.dumps(wn)
    table = sweep(wn, {"sigma": np.array([0.04, 0.2, -1]), "policy": ["affine", "curtail"]}, seed=3)
    assert pickle.dumps(wn) == before
    assert table["sigma"].tolist() == [0.04, 0.04, 0.2, 0.2, -1, -1]
    assert table["policy"].tolist() == ["affine", "curtail"] * 3
    assert table["status"].tolist() == ["ok", "ok", "infeasible", "infeasible", "bad_input", "bad_input"]
    assert table["cost"].isna().tolist() == [False] * 2 + [True] * 4
    assert "611" in table.at[2, "cause"]
    assert "sigma is -1" in table.at[4, "cause"]
    result = wn.voltage_support.solve(policy="curtail", **FAST)
    margin = result.validate(2, 3).margins["margin"]
    expected = {
        "cost": result.cost,
        "reserve_cost": result.reserve_cost,
        "energy_kwh": result.scheduled.pump_power_kw["9"].sum(),
        "reserve_down_kw": result.reserve_down_kw["9"].max(),
        "reserve_up_kw": 0,
        "voltage_margin_pu": margin["voltage_low"],
        "ac_voltage_margin_pu": margin["ac_voltage_low"],
        "pressure_margin_m": margin["pressure_low"],
        "level_margin_m": min(margin["tank_low"], margin["tank_high"]),
    }
    assert table.loc[1, list(expected)].to_dict() == pytest.approx(expected)


def by_hand(change):
    wn = wv.examples.paper_case(0.04, 1)
    change(wn, wn.voltage_support)
    return wn.voltage_support.solve(**FAST).cost


@pytest.mark.ci
def test_each_kind_of_key_changes_its_case_alone(wn, tmp_path):
    (tmp_path / "price.csv").write_text("time;price\n00:00;0,25\n12:00;0,5\n")
    path, pump = wn.voltage_support.feeder.reference.path, wn.voltage_support.pumps["9"]
    cases = [
        {"load_scale": 0.9},
        {"load_shape": [0.9]},
        {"feeder": wv.read_feeder(path, 0.9)},
        {"pump_bus": "632"},
        {"pump_bus": {9: 632}},
        {"energy_price_per_kwh": tmp_path / "price.csv"},
        {"energy_price_per_kwh": pd.Series([0.25])},
        {"pumps": {"9": "671"}},
        {},
    ]
    lighter = by_hand(lambda wn, support: setattr(support, "feeder", wv.read_feeder(path, 0.9)))
    moved = by_hand(lambda wn, support: support.connect("9", wv.PumpConnection(**{**vars(pump), "bus": "632"})))
    dearer = by_hand(lambda wn, support: setattr(support, "energy_price_per_kwh", 0.25))
    plain_pump, same = by_hand(lambda wn, support: support.connect("9", "671")), by_hand(lambda wn, support: None)
    table = sweep(wn, cases)
    assert table["cost"].tolist() == pytest.approx([lighter] * 3 + [moved] * 2 + [dearer] * 2 + [plain_pump, same])
    assert same not in (lighter, moved, dearer, plain_pump)
    assert table.at[1, "load_shape"] == (0.9,)


def test_tank_formulations_and_common_options(wn):
    cases = [{"tank_formulation": kind} for kind in ("floating", {"2": "floating"}, {"20": "valve"}, "boster")]
    table = sweep(wn, [*cases, {}, {"sigma": 0.04}], sigma=0)
    assert table["status"].tolist() == ["bad_input"] * 4 + ["ok"] * 2
    assert "head_loss='convex'" in table.at[0, "cause"]
    assert "Unknown tank '20'" in table.at[2, "cause"]
    assert table.at[4, "reserve_cost"] == 0 < table.at[5, "reserve_cost"]
    assert wn.get_node("2").formulation == "booster"


def test_a_crash_and_a_failed_validation_have_a_cause_and_no_cost(wn, monkeypatch):
    solve = wv.VoltageSupport.solve

    def faulty(support, **options):
        if support.sigma == 0.01:
            raise ZeroDivisionError("in the solver")
        result = solve(support, **options)
        result.reserve_down_kw.iloc[:] = 0.0
        return result

    monkeypatch.setattr(wv.VoltageSupport, "solve", faulty)
    table = sweep(wn, [{"sigma": 0.01}, {"sigma": 0.04}, {"time_limit": 0}])
    assert table["status"].tolist() == ["crashed", "failed_validation", "solver_failed"]
    assert table["cost"].isna().all()
    assert table.at[0, "cause"] == "ZeroDivisionError: in the solver"
    assert "voltage_low" in table.at[1, "cause"]
    assert table.at[1, "voltage_margin_pu"] < -1e-3


def test_a_plan_that_breaks_its_call_fails_as_it_does_in_validate(monkeypatch):
    wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))
    support = wn.add_voltage_support(pump_defaults={"drive": "fixed"}, on_call=[(16 * 3600, 18 * 3600, 3600, 0)])
    result = support.solve()
    (call,) = result._schedule.operation.triggers.standby
    call.speed[:] = 1.0
    assert not result.validate(2).margins.at["on_call_kw", "passed"]
    monkeypatch.setattr(wv.VoltageSupport, "solve", lambda *_, **__: result)
    table = wv.sweep(wn, [{}], "serial", samples=2, progress=False)
    assert table.at[0, "status"] == "failed_validation"
    assert "on_call_kw" in table.at[0, "cause"]


@pytest.mark.parametrize(
    ("cases", "options", "message"),
    [
        ({"sigmas": [0.01]}, {}, "Did you mean 'sigma'"),
        ([{"sigma": 0.01}, {"formulation": "valve"}], {}, "'tank_formulation'"),
        ({"sigma": [0.01]}, {"polcy": "curtail"}, "Did you mean 'policy'"),
        ({"sigma": [0.01]}, {"policy": "curtial"}, "use 'affine' or 'curtail'"),
        ({"policy": "curtail"}, {}, "needs a list"),
        ({"sigma": []}, {}, "no value for 'sigma'"),
        ([], {}, "no cases"),
        ([0.01, 0.02], {}, "must be a grid"),
        ({"sigma": range(1000), "load_scale": range(1000)}, {}, "limit of 100000"),
        ({"sigma": [0.01]}, {"samples": -1}, "samples is -1"),
        ({"sigma": [0.01]}, {"progress": "yes"}, "progress must be"),
        ({"sigma": [0.01]}, {"executor": "dask"}, "a Dask Client"),
        ({"sigma": [0.01]}, {"folder": __file__}, "Cannot keep the study"),
    ],
)
def test_mistakes_are_refused_before_any_work(wn, cases, options, message, capsys):
    with pytest.raises(wv.InputError, match=message):
        wv.sweep(wn, cases, **options)
    assert capsys.readouterr().err == ""


def test_needs_support_and_its_feeder(wn, tmp_path):
    wn.voltage_support.feeder = shutil.copy(wn.voltage_support.feeder.reference.path, tmp_path / "feeder.dss")
    wntr.network.write_inpfile(wn, str(tmp_path / "model.inp"))
    (tmp_path / "feeder.dss").rename(tmp_path / "moved.dss")
    stored = wv.read_inpfile(tmp_path / "model.inp")
    with pytest.raises(wv.InputError, match=r"feeder\.dss does not exist"):
        sweep(stored, {"sigma": [0.01]})
    assert sweep(stored, {"sigma": [0.01]}, feeder=tmp_path / "moved.dss").at[0, "status"] == "ok"
    stored.voltage_support = None
    with pytest.raises(wv.InputError, match="add_voltage_support"):
        sweep(stored, {"sigma": [0.01]})


def test_shows_progress_on_stderr(wn, capsys):
    sweep(wn, {"sigma": [0.2]}, progress=True)
    assert capsys.readouterr() == ("", "solving 1 of 1 cases\n1 of 1 done: case 0 (sigma=0.2) infeasible\n")


def test_replans_from_an_earlier_result(tmp_path):
    wn = wv.examples.paper_case(0.04, 3)
    earlier, levels = wn.voltage_support.solve(**FAST), {"2": 7.4}
    table = sweep(wn, {"start": [3600]}, warm_start=earlier, tank_levels=levels, folder=tmp_path)
    again = wn.voltage_support.solve(start=3600, warm_start=earlier, tank_levels=levels, **FAST)
    assert table.at[0, "cost"] == pytest.approx(again.cost)


def test_the_feeder_travels_once(wn):
    shared, own = job.pack(wn, [job.Job(variant(wn, {"load_scale": scale}), 0, 0) for scale in (0.9, 1.0)])
    assert b"611c" in shared
    assert not any(b"611c" in part for part in own)
