"""The backtest, against plain EPANET and plain OpenDSS."""

import dataclasses
import shutil
from pathlib import Path

import distributed
import numpy as np
import pandas as pd
import pytest
import wntr
from towns import QUICK_PRICES, TOWN, energy_cost, in_epanet, lowest_voltage, metered, on_demand, quick_net1
from wntr.network.controls import Control, ControlAction, SimTimeCondition, ValueCondition

import wntr_voltage as wv
from wntr_voltage.season import wording
from wntr_voltage.season.store import DayStore

FIRST = "2026-05-30"
FROZEN = Path(__file__).parent / "backtest_v1"
# No plan gives this pressure, and the refusal is quick.
NO_PLAN = {"min_pressure": 500}


def with_a_hot_day():
    demand = metered(days=32)
    demand["2026-05-31":"2026-05-31"] *= 1.3
    return demand


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("days")


@pytest.fixture(scope="module")
def season(folder):
    return quick_net1(demand_surge=0.3).backtest(with_a_hot_day(), FIRST, folder=folder, samples=0)


def by_day(run, values):
    return values.groupby(run.index // 86400).sum().iloc[:-1].to_numpy()


def starts(run):
    return int((np.diff((run["kw"].iloc[:-1] > 0).astype(int)) > 0).sum())


def test_epanet_finds_the_same_in_the_seasons_file(season, tmp_path):
    season.write_inpfile(tmp_path / "season.inp")
    run, days = in_epanet(tmp_path / "season.inp"), season.days
    assert days["planned"].all() and days.index.equals(pd.date_range(FIRST, periods=3))
    assert energy_cost(run, QUICK_PRICES) == pytest.approx(days["cost"].sum(), rel=1e-3)
    real_m3 = 3600 * with_a_hot_day()[FIRST:].resample("D").sum()
    np.testing.assert_allclose(by_day(run, run["drawn"] * run["seconds"]), real_m3, rtol=1e-4)
    np.testing.assert_allclose(days["demand_m3"], real_m3, rtol=1e-4)
    np.testing.assert_allclose(days["stored_m3"], 186.08 * (run["2"][[86400, 172800, 259200]] - 30.48), rtol=2e-3)
    assert days["starts"].sum() == starts(run)
    minutes = np.interp(np.arange(0, 3 * 86400, 60), run.index, run["2"])
    assert days["low_hours"].sum() == pytest.approx((minutes < 30.48 + 1.524).sum() / 60, abs=0.1)
    assert run["2"].min() > 30.5 and not days["empty_hours"].any()
    assert days["trigger_events"].iloc[0] == 0 and days["trigger_events"].iloc[1] > 0


def test_with_no_demand_charge_no_peak_is_spoken_of(season):
    assert "peak_so_far_kw" not in season.summary()


def test_the_own_controls_are_one_unbroken_run_and_the_saving_is_net_of_storage(season, tmp_path):
    hourly = with_a_hot_day()[FIRST:]
    own = in_epanet(on_demand(wntr.network.WaterNetworkModel("Net1"), hourly, tmp_path / "own.inp"))
    days, own_cost = season.days, energy_cost(own, QUICK_PRICES)
    assert days["own_cost"].sum() == pytest.approx(own_cost, rel=1e-3) and days["own_starts"].sum() == starts(own)
    pumped_m3 = 3600 * hourly.sum() + 186.08 * (own["2"].iloc[-1] - own["2"].iloc[0])
    short_m3 = 186.08 * (own["2"].iloc[-1] - 30.48) - days["stored_m3"].iloc[-1]
    saving = 1 - (days["cost"].sum() + short_m3 * own_cost / pumped_m3) / own_cost
    assert abs(short_m3) > 100 and f"({100 * saving:.1f} %) less" in season.summary()
    assert f"({100 * saving:.1f} %) less" in season.to_html() and len(season.plot().axes) == 3


@pytest.mark.parametrize(("times", "charge", "warns"), [(1.1, 0, False), (2.4, 0, True), (2.4, 50, False)])
def test_a_higher_peak_that_costs_nothing_stands_beside_the_saving(season, times, charge, warns):
    days = season.days.assign(peak_kw=times * 100, own_peak_kw=100, demand_cost=charge)
    summary = wording.summary(dataclasses.replace(season._season, days=days))
    assert (f"WARNING: The pumps' peak power is {times * 100:.1f} kW, against 100.0" in summary) == warns


@pytest.mark.ci
def test_no_plan_reads_the_future_and_a_bare_timetable_empties_the_tank():
    """The second day's demand changes too. With no trigger, what its pump does is its plan."""
    usual, changed = metered(days=34), metered(days=34)
    changed["2026-05-31":] *= 1.5
    first, second = (quick_net1().backtest(demand, FIRST, 2, samples=0) for demand in (usual, changed))
    pd.testing.assert_series_equal(first.days.iloc[0], second.days.iloc[0], check_exact=True)
    plans = [season._season.records[1].run.moves.without(set()) for season in (first, second)]
    assert plans[0].times.tolist() == plans[1].times.tolist() and (plans[0].setting == plans[1].setting).all()
    assert first.days["forecast_m3"].equals(second.days["forecast_m3"])
    assert second.days["empty_hours"].iloc[1] > 0 and "Under the plans a tank is empty on 1" in second.summary()
    assert "A tank is low for" in second.summary()


@pytest.mark.ci
def test_it_resumes_after_ctrl_c_and_reruns_only_what_has_changed(season, folder, tmp_path):
    def interrupt(line):
        if line == "ran 1 of 3 days":
            raise KeyboardInterrupt

    support, demand = quick_net1(demand_surge=0.3), with_a_hot_day()
    with pytest.raises(KeyboardInterrupt):
        support.backtest(demand, FIRST, folder=tmp_path, samples=0, progress=interrupt)
    (first,) = tmp_path.iterdir()
    written = first.stat().st_ino
    resumed = support.backtest(demand, FIRST, 2, folder=tmp_path, samples=0)
    pd.testing.assert_frame_equal(resumed.days, season.days.iloc[:2], check_exact=True, check_freq=False)
    assert first.stat().st_ino == written

    demand.iloc[-1] *= 1.5
    other = support.backtest(demand, FIRST, folder=folder, samples=0)
    assert len(list(folder.iterdir())) == 4
    assert other.days["demand_m3"].iloc[-1] > season.days["demand_m3"].iloc[-1] + 50


def test_a_stored_day_of_version_1_opens_unless_it_is_damaged(tmp_path):
    (path,) = shutil.copytree(FROZEN, tmp_path / "days").iterdir()
    record = DayStore(path.parent).load(path.stem)
    assert record.run.time[-1] == 86400 and record.run.level[0, 0] == pytest.approx(36.576) and not record.cause
    assert 0.94 < record.own.voltages.lowest_pu < record.run.voltages.lowest_pu
    path.write_text(path.read_text().replace('"trigger_events": 0', '"trigger_events": 1'))
    assert DayStore(path.parent).load(path.stem) is None


def test_days_with_no_plan_fall_to_the_own_controls_and_a_month_pays_for_its_peak_once(tmp_path):
    demand = metered(days=33)
    demand["2026-05-31 06:00":"2026-05-31 08:00"] = np.nan
    season = quick_net1(demand_charge_per_kw=10, **NO_PLAN).backtest(demand, FIRST)
    days = season.days
    assert not days["planned"].any() and days["cause"].str.contains("pressure").all()
    assert days["cost"].equals(days["own_cost"]) and days["gap_hours"].tolist() == [0, 3, 0, 0]
    season.write_inpfile(tmp_path / "season.inp")
    run = in_epanet(tmp_path / "season.inp").iloc[:-1]
    peaks = run["kw"].groupby(run.index // (2 * 86400)).max()
    np.testing.assert_allclose(days["demand_cost"].resample("MS").sum(), 10 * peaks, rtol=1e-3)
    assert "The own controls ran on 4 of the days" in season.summary() and "3 h of gaps" in season.summary()


TARIFF = """utility,type,name,basic_charge_limit (metric),month_start,month_end,hour_start,hour_end,weekday_start,\
weekday_end,charge (metric),units
electric,customer,,,,,,,,,300,$/month
electric,energy,all,0,1,12,0,24,0,6,0.2,$/kWh
electric,energy,all,2000,1,12,0,24,0,6,0.1,$/kWh
electric,demand,maximum,0,1,12,0,24,0,6,12,$/kW
"""


@pytest.mark.parametrize("clock", [0, 6 * 3600])
def test_a_tariff_is_billed_by_the_month_and_each_plan_knows_what_is_paid_for(clock, tmp_path, monkeypatch):
    paid = []

    def no_plan(support, **_):
        paid.append(support.peak_so_far_kw)
        raise wv.InfeasibleError("None today.")

    monkeypatch.setattr(wv.VoltageSupport, "solve", no_plan)
    (tmp_path / "tariff.csv").write_text(TARIFF)
    support = quick_net1(energy_price_per_kwh=None, tariff=tmp_path / "tariff.csv", peak_so_far_kw=50, date=FIRST)
    support._wn.options.time.start_clocktime = clock
    season = support.backtest(metered(days=35), FIRST, 5)
    season.write_inpfile(tmp_path / "season.inp")
    run = in_epanet(tmp_path / "season.inp").iloc[:-1]
    in_june = run.index >= 2 * 86400 - clock
    kwh, peak = (run["kw"] * run["seconds"] / 3600).groupby(in_june).sum(), run["kw"].groupby(in_june).max()
    by_hand = 600 + (0.1 * kwh + 0.1 * kwh.clip(upper=2000) + 12 * peak).sum() - 12 * 50
    assert kwh.min() > 2000 and season.days["cost"].sum() == pytest.approx(by_hand, rel=1e-4)
    assert paid[0] == 50 and paid[1] == {"all pumps": {"maximum": season.days["peak_kw"].iloc[0]}}
    assert clock or paid[2] == 0


def test_each_day_has_its_own_dated_prices_and_none_stands_in(tmp_path):
    prices = pd.Series(np.repeat([0.1, 0.3], 24), pd.date_range(FIRST, periods=48, freq="h"))
    support = quick_net1(energy_price_per_kwh=prices, date=FIRST, **NO_PLAN)
    days = support.backtest(metered(days=32), FIRST, 2).days
    np.testing.assert_allclose(days["cost"] / days["energy_kwh"], [0.1, 0.3])
    with pytest.raises(wv.InputError, match="2026-06-01"):
        support.backtest(metered(days=32), FIRST, 3)
    options = {"demand": metered(days=31), "start_date": FIRST, "folder": tmp_path, "progress": False}
    dearer_later = [{"energy_price_per_kwh": prices.replace(0.3, 0.4)}]
    costs = [wv.sweep(support._wn, cases, "serial", **options)["cost"][0] for cases in ([{}], dearer_later)]
    assert costs[1] - costs[0] == pytest.approx(0.1 * days["energy_kwh"].iloc[1])


def test_timed_controls_act_every_day_of_24_hours_by_the_wall_clock():
    support = quick_net1(**NO_PLAN)
    wn = support._wn
    for name in wn.control_name_list:
        wn.remove_control(name)
    wn.add_control("stop", Control(SimTimeCondition(wn, "=", 14 * 3600), ControlAction(wn.get_link("9"), "status", 0)))
    days = support.backtest(metered("2026-10-01", 26, zone="Europe/Rome"), "2026-10-24").days
    assert days["own_starts"].tolist() == [0, 1, 1] and not days["gap_hours"].any()
    np.testing.assert_allclose(days["own_energy_kwh"], 14 * 96, rtol=0.05)


@pytest.mark.slow
def test_a_kept_control_runs_on_through_midnight(tmp_path):
    """A small pump starts below 36 m, and stops above 41 m."""
    support = quick_net1(controls="keep", demand_surge=0.2)
    wn, tank = support._wn, support._wn.get_node("2")
    wn.add_curve("small", "HEAD", [(0.01, 76)])
    wn.add_pump("small", "9", "10", "HEAD", "small", initial_status="CLOSED")
    for relation, level, status in (("<", 36, 1), (">", 41, 0)):
        action = ControlAction(wn.get_link("small"), "status", status)
        wn.add_control(f"small {status}", Control(ValueCondition(tank, "level", relation, level), action))
    season = support.backtest(metered(days=31), FIRST, samples=0)
    runs = [record.run for record in season._season.records]
    is_on = np.concatenate([run.speeds(["small"])[:-1, 0] > 0 for run in runs])
    level = np.concatenate([run.level[:-1, 0] for run in runs])
    assert season.days["planned"].all() and is_on[len(runs[0].time) - 2] and runs[1].level[0, 0] > 36.1
    np.testing.assert_allclose(level[1:][np.diff(is_on)], np.where(is_on, 36, 41)[1:][np.diff(is_on)], atol=0.01)
    season.write_inpfile(tmp_path / "season.inp")
    cost = energy_cost(in_epanet(tmp_path / "season.inp"), QUICK_PRICES)
    assert cost == pytest.approx(season.days["cost"].sum(), rel=1e-3)


@pytest.mark.parametrize("policy, most_kw", [("curtail", 90), pytest.param("affine", 67, marks=pytest.mark.slow)])
def test_the_installed_rule_holds_the_voltage_that_the_own_controls_break(policy, most_kw, tmp_path):
    """Water is cheap in the evening, when the feeder has room for the pump only if its loads are low.

    They are high at 16:00, for which the plans have 95 and 72 kW.
    """
    prices = [0.3] * 5 + [0.01] * 2 + [0.3]
    how = {"pump_defaults": None, "sigma": 0.03, "policy": policy, "reserve_price_per_kwh": 0.001}
    support = quick_net1(feeder=TOWN, pumps={"9": "works"}, energy_price_per_kwh=prices, **how)
    season = support.backtest(metered(days=30, mean=0.09), FIRST, samples=0)
    day = season.days.iloc[0]
    assert day["planned"] and day["voltage_hours"] == 0 and day["lowest_voltage_pu"] > 0.9499
    season.write_inpfile(tmp_path / "season.inp")
    assert day["own_voltage_hours"] > 0 and 50 < in_epanet(tmp_path / "season.inp").at[16 * 3600, "kw"] < most_kw
    assert lowest_voltage(1.03, 97) < day["own_lowest_voltage_pu"] < lowest_voltage(0.97, 95)


def test_a_sweep_on_dask_gives_each_seasons_totals(season, tmp_path):
    options = {"demand": with_a_hot_day(), "start_date": FIRST, "days": 1, "samples": 0, "progress": False}
    cases, wn = [{"demand_surge": 0.3}, NO_PLAN, {"days": 99}], quick_net1()._wn
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        table = wv.sweep(wn, cases, client, folder=tmp_path, **options)
    assert table["status"].tolist() == ["ok", "ok", "bad_input"] and table["unplanned_days"].tolist()[:2] == [0, 1]
    assert table["cost"].tolist()[:2] == pytest.approx(season.days.iloc[0][["cost", "own_cost"]].tolist())
    pd.testing.assert_frame_equal(wv.sweep(wn, cases, "serial", folder=tmp_path, **options), table)


@pytest.mark.parametrize(
    "settings, arguments, words",
    [
        ({}, {"start_date": "2026-05-08"}, "has 7 days of readings .* needs 14"),
        ({}, {"days": 9}, "covers 3 whole days from 2026-05-30"),
        ({}, {"demand": 1000 * metered(days=32)}, "Give it in m3/s"),
        ({}, {"start": 3600}, "start does not apply"),
        ({"total_demand": 0.07}, {}, "leave total_demand out"),
        ({"horizon": 43200, "energy_price_per_kwh": 0.1}, {}, "whole days"),
    ],
)
def test_what_cannot_be_run_is_refused(settings, arguments, words):
    with pytest.raises(wv.InputError, match=words):
        quick_net1(**settings).backtest(**{"demand": metered(days=32), "start_date": FIRST, **arguments})
