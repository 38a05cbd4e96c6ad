"""Tariffs in the layouts of suppliers and markets. Each means 0.21 from 7:00 to 22:00, and 0.08 otherwise."""

import csv
import datetime
import re
import warnings
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import wntr

import wntr_voltage as wv

SHARED = Path(__file__).parents[3] / "shared" / "data" / "tariffs"
USUAL = [0.21 if 7 <= hour < 22 else 0.08 for hour in range(24)]
NET1 = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))


def hourly(header, row, steps=1):
    return [header, *(row(k / steps, USUAL[k // steps]) for k in range(24 * steps))]


def hhmm(hour):
    return f"{int(hour):02d}:{round(hour % 1 * 60):02d}"


def stamp(hour, first="2031-03-04"):
    return pd.Timestamp(first) + pd.Timedelta(hours=hour)


LAYOUTS = {
    "bands, the night first": [
        ["Name", "Start", "End", "Price"],
        ["Low", "22:00", "07:00", 0.08],
        ["High", "7:00", "22:00", 0.21],
    ],
    "bands that end a minute early": [
        ["Hours", "Rate"],
        ["07:00-21:59", 0.21],
        ["00:00-06:59", 0.08],
        ["22:00-23:59", 0.08],
    ],
    "bands in whole hours": [["From", "To", "ct/kWh"], [22, 7, 8.0], [7, 22, 21.0]],
    "bands with units in the cells": [["When", "Rate"], ["10 pm to 7 am", "8p/kWh"], ["7 am to 10 pm", "21p/kWh"]],
    "intervals": hourly(["Slot", "EUR/MWh"], lambda h, p: [f"{hhmm(h)} - {hhmm(h + 0.25)}", round(1000 * p)], 4),
    "dated from and to": hourly(
        ["From", "To", "Cents per kWh"], lambda h, p: [stamp(h), stamp(h + 0.5), round(100 * p)], 2
    ),
    "settlement periods": hourly(["SP", "Price (GBP/MWh)"], lambda h, p: [round(2 * h + 1), round(1000 * p)], 2),
    "hour ending": hourly(["HE", "$/MWh"], lambda h, p: [round(h + 1), round(1000 * p)]),
}


def cell(text):
    """As a spreadsheet takes what is typed into it."""
    if re.fullmatch(r"-?[\d.]+", text := str(text)):
        return float(text) if "." in text else int(text)
    if re.fullmatch(r"([01]?\d|2[0-3]):\d\d", text):
        return datetime.time(*map(int, text.split(":")))
    return pd.Timestamp(text).to_pydatetime() if re.fullmatch(r"\d{4}-\d\d-\d\d [\d:]+", text) else text


def saved(rows, folder, form):
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([cell(text) for text in row])
        book.save(path := folder / "tariff.xlsx")
        return path
    separator, decimal, encoding = {
        "plain": (",", ".", "utf-8"),
        "German": (";", ",", "cp1252"),
        "Unicode": ("\t", ".", "utf-16"),
    }[form]
    with open(path := folder / "tariff.csv", "w", encoding=encoding, newline="") as file:
        numbers = ([re.sub(r"^(\W?\d+)\.(\d+)$", rf"\1{decimal}\2", str(text)) for text in row] for row in rows)
        csv.writer(file, delimiter=separator).writerows(numbers)
    return path


def prices(given):
    return list(NET1.add_voltage_support(energy_price_per_kwh=given).energy_price_per_kwh)


FORMS = pytest.mark.parametrize("form", ["plain", "German", "Unicode", "xlsx"])


@FORMS
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_file_given_as_a_price_is_per_kwh(layout, form, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert prices(saved(LAYOUTS[layout], tmp_path, form)) == pytest.approx(USUAL)


def test_read_series_returns_the_files_numbers_unless_given_a_unit(tmp_path):
    path = saved(LAYOUTS["hour ending"], tmp_path, "plain")
    with pytest.warns(UserWarning, match="unit='MWh'"):
        assert wv.read_series(path).max() == 210
    assert wv.read_series(path, unit="MWh").max() == wv.read_series(path, unit="kWh").max() == 0.21
    with pytest.raises(wv.InputError, match="another unit"):
        wv.read_series(path, unit="p/kWh")
    assert NET1.add_voltage_support(energy_price_per_kwh=path).currency == "$"


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([["0:00-8:00", 1], ["9:30-20:00", 2]], "gap.* 8:00-9:30, 20:00-24:00"),
        ([["6:00-6:00", 1], ["17:00-19:00", 2]], "overlap in 17:00-19:00"),
        ([[f"2031-03-04 {hhmm(h)} - {hhmm(h + 1)}", 1] for h in range(24) if h != 5], "gap.* 5:00-6:00"),
    ],
)
def test_gaps_and_overlaps_are_named(rows, words, tmp_path):
    with pytest.raises(wv.InputError, match=words):
        wv.read_series(saved([["Time", "Price"], *rows], tmp_path, "plain"))


def test_stamps_in_utc_move_to_the_models_clock(tmp_path):
    rows = hourly(["time", "price"], lambda h, p: [f"{stamp(h + 5):%Y-%m-%dT%H:%M}Z", p])
    path = saved(rows, tmp_path, "plain")
    assert prices(wv.read_series(path, timezone="America/New_York")) == USUAL
    with pytest.warns(UserWarning, match="UTC"):
        wv.read_series(path)
    with pytest.raises(wv.InputError, match="no timezone"):
        wv.read_series(path, timezone="Atlantis")


@pytest.mark.parametrize("day", ["2031-03-30", "2031-10-26"])
def test_the_peak_keeps_to_the_clock_when_that_changes(day, tmp_path, recwarn):
    times = pd.date_range(day, f"{day} 23:00", freq="h", tz="Europe/Paris")
    path = saved([["time", "price"], *([time.isoformat(), USUAL[time.hour]] for time in times)], tmp_path, "plain")
    assert prices(path) == USUAL
    assert any("repeated" in str(warning.message) for warning in recwarn) == (len(times) == 25)


def test_bare_rows_on_a_model_that_starts_later_get_a_note(tmp_path):
    wn = wv.read_inpfile(NET1.name)
    wn.options.time.start_clocktime = 6 * 3600
    with pytest.warns(UserWarning, match="first row is for the model's start, 6:00"):
        wn.add_voltage_support(energy_price_per_kwh=saved([[price] for price in USUAL], tmp_path, "plain"))
    support = wn.add_voltage_support(energy_price_per_kwh=saved(LAYOUTS["intervals"], tmp_path, "plain"))
    assert list(support.energy_price_per_kwh) == pytest.approx(USUAL[6:] + USUAL[:6])


# For each of those files: what to pass to read_series, and what must be said without it.
SPECIAL = {
    "overlapping-bands": (None, "overlap in 16:00-19:00"),
    "bands-with-a-gap": (None, "7:00-16:00, 19:00-24:00"),
    "utc-stamps": ({"timezone": "Europe/Berlin"}, "UTC"),
    "clocks-go-back": ({}, "repeated"),
    "several-price-columns": ({"column": "LBMP ($/MWHr)", "unit": "kWh"}, "LBMP .*Losses"),
    "no-unit": ({"unit": "MWh"}, "210 per kWh, which is hard to believe"),
}


@FORMS
@pytest.mark.parametrize("source", sorted(set(SHARED.glob("*.*")) - {SHARED / "README.md"}), ids=lambda path: path.stem)
def test_suppliers_files(source, form, tmp_path):
    path = source
    if source.suffix == ".csv" and form != "plain":
        path = saved(list(csv.reader(source.read_text().splitlines())), tmp_path, form)
    options, words = SPECIAL.get(source.stem, ({}, None))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        if words is None:
            assert prices(path) == pytest.approx(USUAL)
            return
        with pytest.raises((wv.InputError, UserWarning), match=words):
            prices(path)
        warnings.simplefilter("ignore")
        assert options is None or prices(wv.read_series(path, **options)) == pytest.approx(USUAL)
