"""Bills a month under each of the tariffs of 100 US wastewater plants, beside eeco and a sum by hand.

Run: python benchmarks/tariffs.py WWTP_Billing.xlsx

The workbook is the WE3 Lab's, at Stanford. Each tariff bills three months of random power, at sizes that reach its
tiers, and then a day's plan of Net1, whose bill is compared with the sum by hand on EPANET 2.2's run of its export.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import wntr_voltage as wv

sys.path += [str(Path(__file__).parents[1] / "tests" / name) for name in ("billing", "scheduling")]
from stations_cases import hourly_kw, shipped
from tariffs_by_hand import billed, by_hand, in_eeco

# The first day of each month, and the most kW in it.
MONTHS = {"2027-01-01": 150, "2027-03-01": 3000, "2027-07-01": 12000}
TOLERANCE = 1e-3


def plain(sheet: pd.DataFrame) -> pd.DataFrame:
    """For the sum by hand: only electricity, with a window and a name in every row."""
    table = sheet[sheet["utility"] == "electric"].rename(columns={"period": "name"})
    always = {"month_start": 1, "month_end": 12, "hour_start": 0, "hour_end": 24, "weekday_start": 0, "weekday_end": 6}
    table = table.fillna({"basic_charge_limit (metric)": 0, **always})
    names = table["name"].astype(object).fillna("")
    # Rows of energy that overlap add up, unless they are tiers.
    has_tiers = table.loc[table["type"] == "energy", "basic_charge_limit (metric)"].any()
    return table.assign(name=names.where((table["type"] != "energy") | has_tiers, table.index.astype(str)))


def errors_of_months(source: str, sheet: pd.DataFrame) -> tuple[float, float]:
    """The largest relative difference from eeco, and from the sum by hand."""
    errors = []
    for start, most_kw in MONTHS.items():
        kw = np.random.default_rng(0).uniform(0.2, 1, 96 * 31) * most_kw
        ours = billed(source, start, kw).table["cost"].sum()
        errors.append([ours / in_eeco(sheet, start, kw) - 1, ours / sum(by_hand(plain(sheet), start, kw).values()) - 1])
    return tuple(np.abs(errors).max(axis=0))


def error_of_a_plan(source: str, sheet: pd.DataFrame) -> float:
    """With a fixed drive and steps of an hour, EPANET's power holds for whole hours."""
    settings = {"tariff": source, "date": "2027-07-14", "pump_defaults": {"drive": "fixed"}, "tank_margin": 0.05}
    result = shipped("Net1").add_voltage_support(**settings).solve()
    with tempfile.TemporaryDirectory() as folder:
        result.write_inpfile(path := Path(folder, "plan.inp"))
        kw = hourly_kw(path, range(24), ["9"]).repeat(4)
    return abs(result.bill["cost"].sum() / sum(by_hand(plain(sheet), settings["date"], kw).values()) - 1)


def main(workbook: str) -> None:
    warnings.simplefilter("ignore")
    errors, sheets = {}, pd.read_excel(workbook, sheet_name=None)
    for name, sheet in sheets.items():
        try:
            errors[name] = *errors_of_months(f"{workbook}#{name}", sheet), error_of_a_plan(f"{workbook}#{name}", sheet)
        except wv.InputError as error:
            print(error, flush=True)
    table = pd.DataFrame(errors, ["months in eeco", "months by hand", "a plan by hand"]).T
    print(f"{len(table)} of {len(sheets)} billed; within {TOLERANCE:.1%}:", (table < TOLERANCE).sum().to_dict())
    print("largest differences:", table.max().to_dict())
    print(table[(table >= TOLERANCE).any(axis=1)].to_string())


if __name__ == "__main__":
    main(sys.argv[1])
