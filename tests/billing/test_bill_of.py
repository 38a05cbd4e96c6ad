import numpy as np
import pandas as pd
import pytest
from tariffs_by_hand import TWO_CHARGES, billed, by_hand, in_eeco, row, settings_of, tariff

import wntr_voltage as wv
from wntr_voltage.billing import bill_of

WEDNESDAY = "2026-12-23"
FLAT = row("energy", 0.1)


def drawn_tariff(random):
    """Seasons, weekdays and hours that may each wrap round, a rider, and tiers that rise or fall."""
    month, day = random.integers(1, 13), random.integers(7)
    first, last = random.choice(48, 2, replace=False) / 2
    seasons = (month, (month + 4) % 12 + 1), ((month + 5) % 12 + 1, (month - 2) % 12 + 1)
    kinds_of_day = (day, (day + 1) % 7), ((day + 2) % 7, (day - 1) % 7)
    rows = [row("customer", 100), row("energy", 0.01, "rider", days=kinds_of_day[0])]
    for months in seasons:
        for days in kinds_of_day:
            for hours in ((first, last or 24), (last, first or 24)):
                for above in (0, *random.choice([500, 2000, 6000], random.integers(3), replace=False)):
                    rows.append(row("energy", random.uniform(-0.02, 0.3), "", hours, days, months, above))
        for above in (0, 60, 90):
            rows.append(
                row("demand", random.uniform(0, 20), "peak", (first, last or 24), kinds_of_day[1], months, above)
            )
    return tariff(*rows, row("demand", 7, "maximum"), row("demand", 3, "excess", above=70))


@pytest.mark.parametrize("seed", range(12))
def test_any_tariff_bills_as_a_sum_by_hand_across_the_end_of_a_month(seed):
    random = np.random.default_rng(seed)
    table, kw = drawn_tariff(random), random.uniform(0, 100, 96 * 7)
    start = pd.Timestamp(2027, 1 + seed, 26) + pd.Timedelta(minutes=15 * random.integers(96))
    assert billed(table, start, kw).table["cost"]["all pumps"].to_dict() == pytest.approx(by_hand(table, start, kw))


@pytest.mark.filterwarnings("ignore:::eeco")
def test_a_month_bills_as_in_eeco():
    energy = [row("energy", 0.08), row("energy", 0.05, above=9000), row("energy", 0.1, "rider", (16.5, 21), (0, 4))]
    demand = [row("demand", 12, "a"), row("demand", 8, "a", above=60), row("demand", 20, "b", (9, 12), (5, 6), (6, 9))]
    table, kw = tariff(row("customer", 300), *energy, *demand), np.random.default_rng(0).uniform(0, 100, 96 * 31)
    assert billed(table, "2027-07-01", kw).table["cost"].sum() == pytest.approx(in_eeco(table, "2027-07-01", kw))


def test_a_power_that_holds_across_changes_of_rate_is_billed_at_each():
    kw = pd.DataFrame({"P": [10, 40, 0, 999]}, [0, 15.5 * 3600, 16.25 * 3600, 86400])
    table = bill_of(settings_of(TWO_CHARGES), WEDNESDAY, kw).table.loc["all pumps"]
    energy = (155 + 20) * 0.09 + 10 * 0.24
    assert table["cost"].to_dict() == pytest.approx({"energy": energy, "maximum": 440, "peak": 760, "customer": 250})
    assert table.at["energy", "kwh"] == pytest.approx(185)


def test_days_billed_one_by_one_with_their_peaks_carried_over_add_up_to_the_whole():
    days, peaks, total = np.random.default_rng(0).uniform(0, 1, (6, 96)) * [[50], [90], [70], [40], [60], [20]], 0, 0
    for k, kw in enumerate(days):
        start = pd.Timestamp("2026-12-28 05:00") + pd.Timedelta(days=k)
        bill = billed(TWO_CHARGES, start, kw, peak_so_far_kw=peaks)
        peaks, total = bill.peaks, total + bill.table["cost"].drop("customer", level="charge").sum()
    whole = billed(TWO_CHARGES, "2026-12-28 05:00", days.ravel())
    assert total == pytest.approx(whole.table["cost"].sum() - 2 * 250)
    assert peaks == whole.peaks and whole.month == pd.Period("2027-01") and peaks["all pumps"]["maximum"] < 60


@pytest.mark.parametrize(
    ("paid", "north", "rest"),
    [
        (25, [5, 5], [0, 0]),
        ({"Maximum": 28}, [2, 30], [0, 20]),
        ({"north": 28}, [2, 2], [20, 20]),
        ({"north": {"peak": 10}, "maximum": 15}, [15, 20], [5, 20]),
    ],
)
def test_each_site_has_a_meter_and_pays_only_above_its_peak_so_far(paid, north, rest):
    pumps = {"A": wv.PumpConnection(None, site="north"), "B": wv.PumpConnection(None, site="north"), "C": None}
    kw = {name: np.full(96, kw) for name, kw in {"A": 10, "B": 20, "C": 15, "not scheduled": 5}.items()}
    cost = billed(TWO_CHARGES, WEDNESDAY, kw, pumps=pumps, peak_so_far_kw=paid).table["cost"]
    for site, added_kw in (("north", north), ("other pumps", rest)):
        assert (cost[site][["maximum", "peak"]] / [11, 19]).tolist() == pytest.approx(added_kw)


def test_a_tariff_by_site_must_cover_every_pump_and_name_no_other_site():
    kw, cheap, dear = {"A": np.ones(4), "B": np.ones(4)}, tariff(FLAT), tariff(row("energy", 0.3))
    cost = billed({"A": cheap, "other pumps": dear}, WEDNESDAY, kw).table["cost"]
    assert cost.to_dict() == pytest.approx({("A", "energy"): 0.1, ("other pumps", "energy"): 0.3})
    with pytest.raises(wv.InputError, match="has none for pump B"):
        billed({"A": cheap}, WEDNESDAY, kw)
    with pytest.raises(wv.InputError, match="Unknown site in tariff 'C'"):
        billed({"A": cheap, "B": cheap, "C": dear}, WEDNESDAY, kw)


@pytest.mark.parametrize("paid", [{"maximun": 80}, {"all pumps": {"maximun": 80}}])
def test_a_peak_so_far_of_an_unknown_charge_is_refused(paid):
    with pytest.raises(wv.InputError, match=r"peak_so_far_kw 'maximun'\. Did you mean 'maximum'"):
        billed(TWO_CHARGES, WEDNESDAY, np.ones(4), peak_so_far_kw=paid)


def test_daily_charges_are_due_for_each_day():
    table = tariff(FLAT, row("demand", 2, "daily"), row("customer", 3))
    table = table.assign(assessed=["", "daily", ""], units=["$/kWh", "$/kW", "$/day"])
    bill = billed(table, "2026-12-01", np.repeat([10, 30, 20], 96), peak_so_far_kw=25)
    assert bill.table["cost"]["all pumps"][["daily", "customer"]].tolist() == [120, 9]
    assert bill.peaks == {"all pumps": {}}


def test_rates_with_dates_hold_on_those_days_only():
    dates = {"effective_start_date": ["2026-01-01", "24 Dec 2026"], "effective_end_date": ["12/23/2026", "2026-12-24"]}
    table = tariff(FLAT, row("energy", 0.3)).assign(**dates)
    assert billed(table, WEDNESDAY, np.ones(192)).table["cost"].sum() == pytest.approx(24 * 0.4)
    with pytest.raises(wv.InputError, match="no price of energy for 0:00-0:15 on Friday in December"):
        billed(table, WEDNESDAY, np.ones(193))
