import datetime
import io
import json
import random
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from tariffs_by_hand import TWO_CHARGES, billed, row, settings_of, tariff

import wntr_voltage as wv
from wntr_voltage.io.tariffs.reader import read_rates

BILLS = Path(__file__).parents[3] / "shared" / "data" / "bills"
BANDS = """Days,Months,From,To,Price (€/kWh)
Mon-Fri,Nov-Feb,07:30,22:00,0.31
Mon-Fri,Mar-Oct,07:30,22:00,0.21
Mon-Fri,All,22:00,07:30,0.08
Sat-Sun,All,00:00,24:00,0.05
"""
FLAT = row("energy", 0.1)


@pytest.fixture
def read(tmp_path):
    def reading(text, encoding="utf-8"):
        (tmp_path / "tariff.csv").write_bytes(text.encode(encoding))
        return read_rates(tmp_path / "tariff.csv")[0]

    return reading


@pytest.mark.parametrize(
    ("when", "price"),
    [
        ("2026-12-25 07:15", 0.08),
        ("2026-12-25 07:30", 0.31),
        ("2026-12-25 23:45", 0.08),
        ("2026-12-26 00:00", 0.05),
        ("2026-12-28 00:00", 0.08),
        ("2027-02-26 12:00", 0.31),
        ("2027-03-01 12:00", 0.21),
    ],
)
def test_bands_hold_by_day_month_and_hour(when, price):
    assert billed(pd.read_csv(io.StringIO(BANDS)), when, [4.0]).table["cost"].sum() == pytest.approx(price)


def test_a_column_headed_charge_may_hold_names_and_a_demand_charge_needs_no_times(read):
    typed = "Charge,Start,End,Rate,Unit\nDay 1,7,21,$0.2,per kWh\nNight,21,7,$0.1,per kWh\nPeak,,,$14.50,per kW-month"
    assert read(typed) == read(typed.replace("Charge", "Name").replace("Peak,,", "Peak,00:00,24:00"))
    with pytest.raises(wv.InputError, match="begins and ends"):
        read(typed.replace("Peak,,", "Peak,16,"))


SPELLINGS = [
    {"Mon-Fri": "Weekdays", "Sat-Sun": "weekend"},
    {"Mon-Fri": "Monday to Friday", "Sat-Sun": "Sat & Sun", "All": "all year"},
    {"Mon-Fri": "Mo \u2013 Fr", "Sat-Sun": '"Saturdays, Sundays"', "Nov-Feb": "11-2", "Mar-Oct": "March through Oct."},
    {"07:30": "7:30 AM", "22:00": "10 pm", "00:00,24:00": "midnight,11:59 p.m."},
    {"From,To": "Time", ":30,22": ":30-22", ":00,07": ":00 - 07", ":00,24": ":00 to 00"},
    {"Days,Months,From,To": "Day type,Season,Start time,End time"},
    {"€/kWh": "ct/kWh", "0.31": "31", "0.21": "21", "0.08": "8", "0.05": "5"},
    {"Price (€/kWh)": "EUR/MWh", "0.31": "310", "0.21": "210", "0.08": "80", "0.05": "50"},
    {"Days": "Prices in cents\nDays", " (€/kWh)": " per kWh", "0.31": "31", "0.21": "21", "0.08": "8", "0.05": "€0.05"},
    {"Days": "Annual use 500 MWh\nDays", " (€/kWh)": "", "0.31": "31 c/kWh", "0.21": "0.21 EUR"},
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_another_spelling_gives_the_same_rates(spelling, read):
    text = BANDS
    for usual, other in spelling.items():
        assert usual in text
        text = text.replace(usual, other)
    assert read(text) == read(BANDS)


@pytest.mark.parametrize("clean", [BANDS, TWO_CHARGES.to_csv(index=False)], ids=["bands", "eeco"])
def test_any_mix_of_ways_to_save_a_file_gives_the_same_rates(clean, read):
    expected, draw = read(clean), random.Random(0)
    for _ in range(25):
        separator, case = draw.choice(",;\t|"), draw.choice([str, str.upper, str.lower])
        dress, decimal = draw.choice(["{}", '"{}"', " {} "]), draw.choice(".," if separator != "," else ".")
        rows = [[case(cell).replace(".", decimal) for cell in line.split(",")] for line in clean.splitlines()]
        order, margin = draw.sample(range(len(rows[0])), len(rows[0])), separator * draw.randrange(2)
        lines = [margin + separator.join(dress.format(cells[k]) for k in order) + margin for cells in rows]
        for extra in draw.sample(["", separator * 3, "# checked", "Tariff of the works 2026"], draw.randrange(4)):
            lines.insert(draw.randrange(len(lines) + 1), extra)
        text = draw.choice(["\n", "\r\n", "\r"]).join(lines)
        assert read(text, draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])) == expected, text


@pytest.mark.parametrize(
    ("usual", "other", "message"),
    [
        ("Sat-Sun", "Sat", "no price of energy for 0:00-24:00 on Sunday\\."),
        ("Mar-Oct", "Apr-Oct", "7:30-22:00 on Monday, .*Friday in March\\."),
        ("Sat-Sun", "Fri-Sun", "lines 4 and 5 overlap in 0:00-7:30, 22:00-24:00 on Friday"),
        ("0.21", "", r"Line 3 \(Mon-Fri 07:30\) has no price"),
        ("0.21", "0,21", "Line 3 has more cells"),
        ("0.21", "21%", "has the price '21%'"),
        ("0.21", "0.21 + 0.02", "has the price"),
        ("0.21", "$0.21", "prices in €, \\$"),
        ("Mon-Fri,All", "1-5,All", "'1' is no day"),
        ("Sat-Sun", "Weekends and holidays", "holidays"),
        ("Nov-Feb", "Winter", "'winter' is no month"),
        ("Nov-Feb", "Nov 1 - Feb 1", "whole months"),
        ("07:30,22:00,0.31", "7.30,22:00,0.31", "'7.30' is no time"),
        ("Months", "Voltage", "Column 'Voltage' is not understood"),
        ("Months", "Rate", "lines 2 and 3 overlap"),
        (BANDS, "From,To,Rate,Price\n00:00,24:00,0.1,0.2", "'Rate', 'Price'"),
        ("€/kWh", "€/kVA", "per kva is not billed"),
        ("Days", "Demand ratchet of 80 %\nDays", "ratchet .* peak_so_far_kw"),
        (BANDS, json.dumps({"items": [{"energyratestructure": []}]}, indent=1), "OpenEI.* bands .* eeco"),
        (BANDS, "0.1\n0.2", "no header"),
    ],
)
def test_what_is_missing_or_unclear_in_bands_is_named(usual, other, message, read):
    with pytest.raises(wv.InputError, match=r"tariff\.csv.*" + message):
        read(BANDS.replace(usual, other))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (tariff(row("energy", 0.1, hours=(0, 23))), "23:00-24:00 every day"),
        (tariff(row("demand", 9)), "no price of electric energy"),
        (tariff(row("energy", 0.1, days=(1, 7))), "'7' is no weekday"),
        (tariff(row("energy", 0.1, months=(1, None))), "both month_start and month_end"),
        (tariff(FLAT, row("demand", 9, hours=(5, 5))), "the same hour"),
        (tariff(FLAT, row("minimum", 9)), "type 'minimum'"),
        (tariff(FLAT, row("demand", -1)), "negative"),
        (tariff(FLAT, row("demand", 1, "Energy")), "another row of the bill"),
        (tariff(FLAT, row("demand", 9, "a"), row("demand", 9, "a", (8, 9))), "'a' overlap in 8:00-9:00"),
        (tariff(FLAT, row("demand", 9, "a", (0, 8)), row("demand", 7, "a", (8, 9))), "prices 7 and 9 for one peak"),
        (tariff(FLAT, row("demand", 9, "a"), row("demand", 7, "a", (0, 8), above=50)), "none from 50 kW for 8:00"),
        (tariff(FLAT, row("energy", 0.05, "block 2", above=500)), "tiers of the energy charge 'block 2'"),
        (tariff(FLAT, FLAT, row("energy", 0.05, above=500)), "tiers of the energy charge"),
        (tariff(FLAT, row("demand", 9)).assign(assessed="annual"), "assessed 'annual'"),
        (tariff(FLAT, row("demand", 9)).assign(units=["$/kWh", "$/kW/day"]), "each day's peak or on the month's"),
        (tariff(FLAT, row("demand", 9)).assign(units="$/kWh"), "demand charge cannot be per kwh"),
        (tariff(FLAT, row("demand", 9)).assign(ratchet=[None, 0.8]), "'ratchet'"),
        (tariff(FLAT, row("demand", 9)).assign(Notes=["", "11-month Ratchet"]), "has a ratchet"),
        (tariff(FLAT).assign(effective_start_date="01/02/2026"), "not clearly one day"),
        ({"energyratestructure": []}, "OpenEI"),
        (0.1, "belongs in energy_price_per_kwh"),
    ],
)
def test_what_cannot_be_billed_rightly_is_refused_by_name(table, message):
    with pytest.raises(wv.InputError, match=message):
        settings_of(table)


def test_demand_rows_with_no_name_each_bill_a_peak_and_find_their_tiers():
    table = tariff(FLAT, row("demand", 2, hours=(0, 1)), row("demand", 10), row("demand", 1, above=15))
    cost = billed(table, "2026-12-23", np.repeat([10, 20], 4)).table["cost"]["all pumps"]
    assert cost.drop("energy").to_dict() == {"unnamed 1": 20, "unnamed 2": 155}


def test_a_table_of_bands_can_have_demand_and_customer_charges(read):
    text = "Name,From,To,Price\nAny,0,24,9p/kWh\nPeak,16,21,£4/kW\nStanding,,,45p/day\n"
    cost = billed(read(text), "2026-12-23", np.full(96, 10)).table["cost"]["all pumps"]
    assert cost.to_dict() == pytest.approx({"energy": 21.6, "peak": 40, "customer": 0.45})


def test_a_sheet_is_chosen_by_name_and_a_refusal_lists_them(tmp_path):
    older = TWO_CHARGES.rename(columns={"name": "period"}).assign(**{"charge (imperial)": 99})
    with pd.ExcelWriter(path := tmp_path / "plants.xlsx") as book:
        tariff(FLAT).to_excel(book, sheet_name="North works", index=False)
        older.to_excel(book, sheet_name="4711", startrow=2)
    assert read_rates(f"{path}#4711") == read_rates(TWO_CHARGES)
    for source in (path, f"{path}#South"):
        with pytest.raises(wv.InputError, match=r"plants\.xlsx#North works\. They are: North works, 4711\."):
            read_rates(source)


def test_a_sheet_has_times_of_its_own_and_may_have_a_formula_that_was_never_calculated(tmp_path, read):
    book = openpyxl.Workbook()
    book.active.append(["From", "To", "Price"])
    book.active.append([datetime.time(0), datetime.time(6, 30), 0.1])
    book.active.append([datetime.time(6, 30), datetime.timedelta(days=1), 0.2])
    book.save(path := tmp_path / "bands.xlsx")
    assert read_rates(path)[0] == read("From,To,Price\n0:00,6:30,0.1\n6:30,24:00,0.2")
    book.active["C3"] = "=C2*2"
    book.save(path)
    with pytest.raises(wv.InputError, match=r"=C2\*2 in row 3 was never calculated"):
        read_rates(path)


@pytest.mark.skipif(not BILLS.exists(), reason="needs the shared data")
def test_suppliers_files():
    week = billed(BILLS / "weekdays-and-weekend.csv", "2026-12-21", np.ones(96 * 7))
    assert week.table["cost"].sum() == pytest.approx(75 * 0.21 + 93 * 0.08)
    for name, message in {"weekend-days-missing.csv": "Saturday, Sunday", "blank-price.csv": "Day"}.items():
        with pytest.raises(wv.InputError, match=message):
            read_rates(BILLS / name)
