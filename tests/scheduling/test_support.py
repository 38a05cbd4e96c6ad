"""The coupling object, from a user's side."""

import copy
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wntr
from stations_cases import TOWN, net1, shipped

import wntr_voltage as wv

ORDINARY = Path(__file__).parents[3] / "shared" / "data" / "ordinary-files"


@pytest.fixture(scope="module")
def result():
    return net1().voltage_support.solve(policy="curtail")


@pytest.mark.ci
def test_the_public_names():
    assert dir(wv) == sorted(wv.__all__)
    assert all(getattr(wv, name) is not None for name in wv.__all__)
    code = "import sys, wntr_voltage; print(sorted({'casadi', 'dss', 'epyt'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "[]"


@pytest.mark.ci
def test_a_bare_call_finds_the_pump_among_the_loads(tmp_path):
    feeder = tmp_path / "f.dss"
    feeder.write_text(TOWN.read_text().replace("Set Volt", "New Load.Pump_9 bus1=centre kv=12.47 kw=5000\nSet Volt"))
    wn = shipped("Net1")
    support = wn.add_voltage_support(feeder)
    assert wn.voltage_support is support and support.pumps == {"9": wv.PumpConnection("centre")}
    before = wn.to_dict()
    result = support.solve()
    assert wn.to_dict() == before
    assert result.cost == pytest.approx(0.10 * result.scheduled.pump_power_kw.sum().item())
    wn.add_voltage_support(TOWN)
    with pytest.raises(wv.InputError, match=r"No pump is connected.*pumps are: 9"):
        wn.voltage_support.solve()
    wn.voltage_support.connect("9", "works", power_factor=0.9)
    assert wn.voltage_support.pumps["9"].power_factor == 0.9


def test_tables_and_bounds(result):
    assert result.scheduled.pump_power_kw.index.tolist() == list(range(0, 86400, 3600))
    assert result.scheduled.tank_level.index[-1] == 86400
    for name in ("pump_power_kw", "pump_flow", "pump_speed", "tank_level", "pressure", "voltage_pu"):
        low, middle, high = (getattr(case, name) for case in (result.lower, result.scheduled, result.upper))
        assert (low <= middle + 1e-9).all().all() and (middle <= high + 1e-9).all().all() and (low < high).any().any()
    range_kw = (result.reserve_up_kw + result.reserve_down_kw).sum().item()
    assert range_kw > 100 and result.reserve_cost == pytest.approx(0.01 * range_kw)


def test_the_rule_answers_errors_and_voltages(result):
    time = 17 * 3600
    scheduled, least = (case.pump_power_kw.loc[time, "9"] for case in (result.scheduled, result.lower))
    assert result.respond(time, {})["9"] == scheduled
    assert result.respond(time + 1799, {"homes": 0.04, "shops": 0.04})["9"] == pytest.approx(least, abs=0.5)
    assert least < result.respond(time, {"homes": 0.03})["9"] < scheduled
    assert result.meters == ("works",)
    ramp = result.rule.loc[[time]].iloc[0]
    halfway = {"works": (ramp.start_pu + ramp.full_pu) / 2}
    assert result.respond(time, voltage_pu=halfway)["9"] == pytest.approx((scheduled + least) / 2, rel=0.05)
    assert result.respond(time, voltage_pu={"works": 0.96})["9"] == scheduled
    held = result.respond(time, voltage_pu={"works": ramp.start_pu}, present_kw={"9": least})
    assert held["9"] == pytest.approx(least, rel=0.1)
    with pytest.warns(UserWarning, match="does not cover"):
        assert result.respond(time, 0.5)["9"] == pytest.approx(least)


@pytest.mark.ci
def test_planning_table_and_largest_sigma():
    wn = net1(horizon=3600, energy_price_per_kwh=0.1)
    support = wn.voltage_support
    support.feeder = wv.read_feeder(TOWN, load_shape=[1.0])
    table = support.planning_table(policy="curtail")
    gain = table.gain_pu_per_kw["9"]
    assert 0 < gain["centre"] < gain["hill"] < gain["works"]
    with_response, without = table.iloc[0, 1:]
    assert 0 < without < with_response - 0.01
    support.sigma = with_response
    assert support.solve(policy="curtail").validate(10).passed
    support.sigma = with_response + 0.002
    with pytest.raises(wv.InfeasibleError, match=r"works\.\d.* in hours 0:00-1:00"):
        support.solve(policy="curtail")
    support.sigma = without - 0.002
    assert not support.solve(policy="curtail").reserve_down_kw.any().item()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pumps": {"99": "works"}}, "Unknown pump '99'. Did you mean '9'"),
        ({"pumps": {"9": "work"}}, "Did you mean 'works'"),
        ({"pumps": ["9"]}, "No pump is connected"),
        ({"sigma": -0.1}, "between 0 and 1"),
        ({"sigma": 4}, "0.04 means 4 %"),
        ({"sigma": float("nan")}, "finite"),
        ({"sigma": [0.1] * 3}, "3 values.*2 loads"),
        ({"sigma": {"home": 0.1}}, "Did you mean 'homes'"),
        ({"voltage_limits": (1.05, 0.95)}, "lower value first"),
        ({"energy_price_per_kwh": [0.1] * 23}, "23 values.*24 periods"),
        ({"energy_price_per_kwh": {"8": 0.1}}, "Unknown pump"),
        ({"reserve_price_per_kwh": -1}, "at least 0"),
        ({"min_pressure": {"111": 20}}, "Did you mean '11'"),
        ({"final_level": "start"}, "'initial' or 'baseline'"),
        ({"final_level": {"2": 300}}, "above the top of tank '2'"),
        ({"tank_margin": 10}, "no room in tank '2'"),
        ({"horizon": 5000}, "whole number of periods"),
        ({"horizon": 3600 * 10**6}, "above the limit"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(wv.InputError, match=message):
        shipped("Net1").add_voltage_support(TOWN, **{"pumps": {"9": "works"}, **options}).solve()


def test_bad_methods_and_a_cut_off_zone_are_named():
    wn = net1()
    with pytest.raises(wv.InputError, match="'affine' or 'curtail'"):
        wn.voltage_support.solve(policy="curtial")
    with pytest.raises(wv.InputError, match="'valve' or 'booster'"):
        wn.voltage_support.solve(head_loss="convex")
    for pipe in ("31", "122"):
        wn.get_link(pipe).initial_status = "Closed"
    with pytest.raises(wv.InputError, match="Junctions 32 are cut off"):
        wn.voltage_support.solve()


def test_a_refused_change_loses_nothing():
    wn = net1()
    support = wn.voltage_support
    for change in (lambda: support.connect("9", "nowhere"), lambda: wn.add_voltage_support(TOWN, sigma=-1)):
        with pytest.raises(wv.InputError):
            change()
    with pytest.raises(AttributeError):
        support.sigmas = 0.1
    assert wn.voltage_support is support and support.pumps["9"].bus == "works"


def test_prices_from_a_csv_follow_the_clock(tmp_path):
    (tmp_path / "p.csv").write_text("time;price\n00:00;0,15\n16:00;0,03\n20:00;0,15\n")
    wn = net1(energy_price_per_kwh=tmp_path / "p.csv")
    assert wn.voltage_support.energy_price_per_kwh == pytest.approx(net1().voltage_support.energy_price_per_kwh)
    wn.options.time.start_clocktime = 16 * 3600
    wn.voltage_support.energy_price_per_kwh = tmp_path / "p.csv"
    assert wn.voltage_support.energy_price_per_kwh[3:5] == pytest.approx((0.03, 0.15))
    wn.voltage_support.energy_price_per_kwh = pd.DataFrame({"9": np.arange(24.0)})
    assert wn.voltage_support.energy_price_per_kwh == {"9": tuple(range(24))}


@pytest.mark.slow
def test_the_cost_survives_files_copies_and_pickles(tmp_path):
    wn = net1(period=4 * 3600, energy_price_per_kwh=[0.15] * 4 + [0.03, 0.15])
    result = wn.voltage_support.solve(policy="curtail")
    wntr.network.write_inpfile(wn, str(tmp_path / "a.inp"))
    plain = "import sys, wntr; wntr.network.write_inpfile(wntr.network.WaterNetworkModel(sys.argv[1]), sys.argv[1])"
    subprocess.run([sys.executable, "-c", plain, str(tmp_path / "a.inp")], check=True)
    read = wntr.network.WaterNetworkModel(str(tmp_path / "a.inp"))
    for other in (read, copy.deepcopy(wn), pickle.loads(pickle.dumps(wn)), wntr.network.from_dict(wn.to_dict())):
        assert other.voltage_support._wn is other
        assert other.voltage_support.solve(policy="curtail").cost == pytest.approx(result.cost, rel=1e-3)
    assert pickle.loads(pickle.dumps(result)).cost == result.cost


def test_a_missing_feeder_and_a_renamed_pump_fail_only_on_use(tmp_path):
    wn = shipped("Net1")
    wn.add_voltage_support(shutil.copy(TOWN, tmp_path), {"9": "works"})
    wntr.network.write_inpfile(wn, str(tmp_path / "a.inp"))
    renamed = wv.read_inpfile(tmp_path / "a.inp")
    for control in renamed.control_name_list:
        renamed.remove_control(control)
    renamed.remove_link("9")
    renamed.add_pump("P9", "9", "10", "HEAD", "1")
    with pytest.raises(wv.InputError, match="Did you mean 'P9'"):
        renamed.voltage_support.solve()
    (tmp_path / "town.dss").unlink()
    with pytest.raises(wv.InputError, match=r"town\.dss does not exist"):
        wv.read_inpfile(tmp_path / "a.inp").voltage_support.solve()


def test_a_time_limit_and_an_interrupt_leave_nothing_behind(tmp_path, monkeypatch):
    support = net1().voltage_support
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(wv.SolverError, match="time limit"):
        support.solve(time_limit=0)

    def interrupt(text):
        if "EPANET" in text:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        support.solve(progress=interrupt)
    assert not os.listdir(tmp_path)


@pytest.mark.slow
def test_threads_agree_and_leave_the_working_folder_alone(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    support = net1().voltage_support

    def work(_):
        solved = support.solve(policy="curtail")
        return solved.cost, solved.validate(10).passed

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(work, range(3))) == [(result.cost, True)] * 3
    assert not os.listdir(tmp_path) and Path.cwd() == tmp_path


@pytest.mark.ci
@pytest.mark.quick(4)
@pytest.mark.parametrize(
    "path", sorted(set(ORDINARY.glob("*.inp")) - {ORDINARY / "decreasing-volume-curve.inp"}), ids=lambda path: path.stem
)
def test_ordinary_files_solve_and_validate(path):
    wn = wv.read_inpfile(path)
    result = wn.add_voltage_support(TOWN, {wn.pump_name_list[0]: "works"}, sigma=0.04).solve()
    assert result.validate(5).passed and result.scheduled.pump_flow.to_numpy().any()


def test_a_bus_that_needs_more_power_than_the_pump_has_can_be_left_out():
    support = net1(horizon=3600, energy_price_per_kwh=-0.1, sigma=0).voltage_support
    flat_out = support.solve().scheduled.voltage_pu.max().max()
    support.voltage_limits = (0.9, flat_out - 3e-4)
    with pytest.raises(wv.InfeasibleError, match="upper voltage limit at node centre") as caught:
        support.solve()
    assert caught.value.buses == ("centre",) and set(caught.value.monitor) == {"hill", "works"}
    support.monitor = caught.value.monitor
    assert support.solve().validate(0).passed
