"""Plans under a tariff, with their bills checked on EPANET 2.2's run of the export."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wntr
from tariffs_by_hand import TWO_CHARGES, row, settings_of, tariff

import wntr_voltage as wv
from wntr_voltage.cli import main
from wntr_voltage.problem.tariff import planned_charges
from wntr_voltage.validation.audit import audit
from wntr_voltage.water.timetable import Horizon

sys.path += [str(Path(__file__).parents[1] / name) for name in ("water", "scheduling")]
from solved import exported
from stations_cases import LEAST_PRESSURE, MARGIN, cheapest_by_enumeration, kw_in_epanet, shipped, station
from villages import BY_LEVEL, Account, supported, village

FLAT = row("energy", 0.1)
WEDNESDAY = "2026-12-23"


def in_the_village(table, text=None, clock_hours=0, drive="fixed", **settings):
    text = (text or village()).replace("DURATION 8", f"DURATION 8\nSTART CLOCKTIME {clock_hours}")
    return supported(text, drive, **{"energy_price_per_kwh": None, "tariff": table, "date": WEDNESDAY, **settings})


def power(source, pump="lift"):
    """The hours at which each instant begins, how many it lasts, and the kW."""
    account = Account(source)
    kw = account.run.power_kw[:, account.run.links.index(pump)]
    return np.array(account.run.times[:-1]) / 3600, account.seconds[:-1] / 3600, kw[:-1]


def energy_cost_in_the_export(result, tmp_path):
    """At the prices of its own [ENERGY] section."""
    result.write_inpfile(tmp_path / "plan.inp")
    wn = wv.read_inpfile(tmp_path / "plan.inp")
    pump, (hour, lasts, kw) = wn.get_link("lift"), power(result)
    pattern, start = wn.get_pattern(pump.energy_pattern), wn.options.time.pattern_start
    return (
        pump.energy_price * 3.6e6 * sum(pattern.at(round(3600 * h) + start) * kwh for h, kwh in zip(hour, lasts * kw))
    )


@pytest.mark.ci
def test_net1_raises_neither_peak_and_its_bill_stands_beside_todays():
    wn = shipped("Net1")
    today = power(Path(wn.name).read_text(), "9")
    support = wn.add_voltage_support(tariff=TWO_CHARGES, date=WEDNESDAY, peak_so_far_kw={"maximum": 80, "peak": 0})
    result = support.solve()
    hour, lasts, kw = power(result, "9")
    assert kw.max() == pytest.approx(80, abs=0.01) and not kw[(hour >= 16) & (hour < 21)].any()
    bill = result.bill.loc["all pumps"]
    assert bill["cost"].tolist() == pytest.approx([0.09 * lasts @ kw, 0, 0, 250], abs=0.01)
    assert bill["own_cost"].tolist() == pytest.approx(
        [0.09 * today[1] @ today[2], 11 * (today[2].max() - 80), 0, 250], 1e-3
    )
    for text in (" ".join(result.summary().split()), result.to_html()):
        assert "11 per kW above 80 kW; the cost bears 11.1 %, for 1 of the 9 days left" in text
        assert "19 per kW above 0 kW; the cost bears 14.3 %, for 1 of the 7 days left" in text
        assert f"{bill['own_cost'].sum():.2f}" in text and "as the model has none" not in text


def test_a_peak_is_worth_raising_early_in_the_month_and_not_on_its_last_day():
    wn, prices = station(3, 2, 4)[0], np.array([0.02, 0.02, 0.3, 0.3])
    table = tariff(*(row("energy", p, hours=(h, h + 1 if h < 3 else 24)) for h, p in enumerate(prices)))
    table = pd.concat([table, tariff(row("demand", 0.6, "maximum"))])
    peaks = []
    for date, days_left in (("2026-11-01", 30), ("2026-11-30", 1)):
        limits = {"min_pressure": LEAST_PRESSURE, "tank_margin": MARGIN, "pump_defaults": {"drive": "fixed"}}
        result = wn.add_voltage_support(tariff=table, date=date, **limits).solve()
        wn.voltage_support = None
        assert result.cost == pytest.approx(cheapest_by_enumeration(wn, prices, 0.6 / days_left), rel=1e-3)
        peaks.append(kw_in_epanet(result).sum(axis=1).max())
        assert result.bill.at[("all pumps", "maximum"), "cost"] == pytest.approx(0.6 * peaks[-1], rel=1e-3)
    assert peaks[0] > 1.5 * peaks[1]


# Friday, 30 April 2027 ends 4 hours into the plan.
TURN = tariff(
    row("energy", 0.3, hours=(21.5, 24), days=(0, 4)),
    row("energy", 0.2, hours=(0, 21.5), days=(0, 4)),
    row("energy", 0.1, days=(5, 6), months=(5, 9)),
    row("energy", 0.9, days=(5, 6), months=(10, 4)),
    row("demand", 2, "maximum"),
)


@pytest.mark.parametrize("start", [2, 5])
def test_the_day_and_the_month_change_at_midnight_also_in_a_replan(start, tmp_path):
    support = in_the_village(TURN, clock_hours=20, date="2027-04-30", peak_so_far_kw=500, final_level={"tower": 3})
    result = support.solve(start=3600 * start, tank_levels={"tower": 2.7})
    hour, lasts, kw = power(result)
    hour += 20 + start
    energy, may_kw = np.select([hour < 21.5, hour < 24], [0.2, 0.3], 0.1) @ (lasts * kw), kw[hour >= 24].max()
    assert result.bill["cost"].tolist() == pytest.approx([energy, 2 * may_kw], rel=1e-3) and may_kw > 0
    days_left = 31 - max(start - 4, 0) / 24
    assert (result.energy_cost, result.demand_cost) == pytest.approx((energy, 2 * may_kw / days_left), rel=1e-4)
    assert energy_cost_in_the_export(result, tmp_path) == pytest.approx(energy, rel=1e-3)
    summary = result.summary()
    assert ("peak_so_far_kw has no effect" in summary, "into a new month" in summary) == (start == 5, start < 5)


@pytest.mark.parametrize(
    ("start", "hours", "shares"),
    [(0, 24, [1 / 9, 1 / 7]), (6, 24, [1 / 8.75, 1 / 7]), (18, 6, [1 / 8.25, 1 / 6.6]), (0, 120, [5 / 9, 3 / 7])],
)
def test_a_plan_bears_its_share_of_the_days_on_which_each_window_still_opens(start, hours, shares):
    horizon = Horizon(3600 * start, 3600 * (start + hours), 3600, 3600)
    charges = planned_charges(settings_of(TWO_CHARGES, date=WEDNESDAY), horizon, ["P"])
    assert [planned.share for planned in charges] == pytest.approx(shares)


def test_a_window_that_opens_within_a_period_is_kept_free():
    table = tariff(
        row("energy", 0.01, hours=(0, 3)), row("energy", 0.2, hours=(3, 24)), row("demand", 90, "a", (1.5, 2.25))
    )
    hour, _, kw = power(in_the_village(table).solve())
    assert kw[hour < 1].all() and not kw[(hour >= 1) & (hour < 3)].any()


def test_tiers_are_billed_as_they_are_and_planned_at_the_margin():
    energy = [row("energy", price, above=kwh) for kwh, price in ((0, 0), (20, 0.3), (2000, 0.1), (1e6, 0.7))]
    demand = [row("demand", price, "a", above=kw) for kw, price in ((0, 30), (2, 3), (8, 6), (900, 1))]
    result = in_the_village(tariff(*energy, *demand), date="2026-12-31", peak_so_far_kw=1).solve()
    _, lasts, kw = power(result)
    assert result.bill["cost"].tolist() == pytest.approx([0.3 * (lasts @ kw - 20), 48 + 6 * (kw.max() - 8)], rel=1e-3)
    assert result.cost == pytest.approx(0.1 * lasts @ kw + 3 * 7 + 6 * (kw.max() - 8), rel=1e-3)
    assert "WARNING: Energy is priced in tiers" in result.summary()


def test_pumps_at_two_sites_have_a_peak_each():
    wn, _ = station(3, 2, 4)
    pumps = {name: wv.PumpConnection(None, drive="fixed", site=name.upper()) for name in wn.pump_name_list}
    tariffs = {"P0": tariff(FLAT, row("demand", 40, "a")), "P1": tariff(row("energy", 0.2), row("demand", 40, "a"))}
    result = wn.add_voltage_support(pumps=pumps, tariff=tariffs, peak_so_far_kw={"P1": 99}).solve()
    kw = kw_in_epanet(result)
    assert kw[:, 1].any() and not kw[:, 0].any()
    assert result.bill["cost"].tolist() == pytest.approx([0, 0, 0.2 * kw.sum(), 0], rel=1e-3)
    assert result.cost == pytest.approx(0.2 * kw.sum(), rel=1e-3)
    assert "P1: a" in result.summary() and "month of 30 days" in " ".join(result.notes)


def test_a_plain_demand_charge_has_a_bill_and_a_peak_so_far_too():
    result = supported(village(), demand_charge_per_kw=2, peak_so_far_kw=5).solve()
    demand = 2 * (power(result)[2].max() - 5)
    assert result.bill["cost"].tolist() == pytest.approx([Account(result).cost(), demand], rel=1e-3)
    assert result.bill[["own_cost", "cost"]].sum().tolist() == pytest.approx(result.comparison.loc["cost"].tolist())


def test_what_is_left_out_or_doubtful_is_said():
    table = tariff(FLAT, row("energy", 7, hours=(2, 3)), row("demand", 1), row("demand", 2), FLAT, row("export", 0.05))
    table.loc[4, "utility"] = "gas"
    result = in_the_village(table).solve()
    assert "Left out of the tariff: the rows for gas, the rows for exported energy." in " ".join(result.notes)
    added, unbelievable, unnamed, *_ = result._schedule.cautions
    assert "2:00-3:00 on Wednesday" in added and "7.1 per kWh" in unbelievable and "unnamed 1, unnamed 2" in unnamed


def test_the_audit_knows_which_peaks_are_priced():
    faster = village(BY_LEVEL.replace("OPEN", "1.3"))
    for rows, words in (([], "add it to the tariff"), ([row("demand", 1, "a")], "'a' of all pumps has a peak of")):
        result = in_the_village(tariff(FLAT, *rows)).solve()
        for text, count in ((faster, 1), (exported(result), 0)):
            assert sum("peak" in found for found in audit(result._schedule, text).findings) == count
        assert words in " ".join(audit(result._schedule, faster).findings)
    paid = replace(result._schedule, settings=replace(result._schedule.settings, peak_so_far_kw=99))
    assert "peak" not in " ".join(audit(paid, faster).findings)


def test_a_tariff_that_depends_on_the_day_needs_a_date():
    with pytest.raises(wv.InputError, match="Set date"):
        in_the_village(TWO_CHARGES, date=None).solve()


@pytest.mark.parametrize("name", ["energy_price_per_kwh", "demand_charge_per_kw"])
def test_a_tariff_replaces_earlier_prices_and_is_refused_beside_one(name):
    with pytest.raises(wv.InputError, match=f"Both tariff and {name}"):
        in_the_village(TWO_CHARGES, **{name: 0.1})
    support = supported(village(), **{name: 0.1})
    support.tariff = TWO_CHARGES
    assert getattr(support, name) is None and support.currency == "$"
    setattr(support, name, 0.1)
    with pytest.raises(wv.InputError, match=f"Both tariff and {name}"):
        support.solve()


@pytest.mark.ci
def test_it_is_stored_whole_and_can_be_swept_and_given_by_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TWO_CHARGES.to_csv("bill.csv", index=False)
    support = in_the_village({"lift": "bill.csv"}, peak_so_far_kw={"lift": {"maximum": 5}})
    result = support.solve()
    wntr.network.write_inpfile(support._wn, "stored.inp")
    Path("village.inp").write_text(village())
    flags = f"--tariff lift=bill.csv --peak-so-far-kw lift:maximum=5 --date {WEDNESDAY} --all-pumps drive=fixed"
    assert main(f"solve village.inp {flags} --samples 0 --quiet --out plan".split()) == 0
    Path("bill.csv").unlink()
    pd.testing.assert_frame_equal(pd.read_csv("plan/bill.csv", index_col=[0, 1]), result.bill, check_dtype=False)
    loaded = wv.load_result("plan/result.json")
    assert loaded.bill.equals(result.bill) and loaded._schedule.settings == support._settings
    wn = wv.read_inpfile("stored.inp")
    assert wn.voltage_support._settings == support._settings
    cases = [{}, {"peak_so_far_kw": 99}, {"tariff": tariff(row("energy", 0.18)), "peak_so_far_kw": 0}]
    costs = wv.sweep(wn, cases, "serial", samples=0, progress=False)["cost"].tolist()
    assert costs == pytest.approx([result.cost, result.energy_cost, 2 * result.energy_cost], rel=0.02)
