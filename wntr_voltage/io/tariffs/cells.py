"""The cells of a tariff as text, from a CSV file, a sheet of a workbook or a DataFrame."""

import csv
import datetime
import os
import re
import unicodedata
from typing import Any

import pandas as pd

from ...errors import InputError, listing
from ..inp.units import hms
from ..tables.workbook import WORKBOOK_ERRORS, is_workbook, undated
from ..text import read_lines

FORMATS = (
    "a table of bands with the columns Days, Months, From, To and Price, or a CSV file or a sheet in the format of the "
    "package eeco"
)
_MOST_BYTES = 2**22
# A workbook's cells beyond these are formatting, or no tariff.
_MOST_ROWS, _MOST_COLUMNS = 20_000, 200

# The number of each line, and its cells.
Lines = list[tuple[int, list[str]]]


def frame_cells(table: pd.DataFrame) -> Lines:
    """Numbered as in a file with a header. An index that has a name counts as columns."""
    table = table.reset_index() if any(table.index.names) else table
    rows = [table.columns, *table.to_numpy(dtype=object)]
    return [(number, [_text(value) for value in row]) for number, row in enumerate(rows, 1)]


def file_cells(path: str) -> list[tuple[str | None, Lines]]:
    """The cells under each separator that the file may have. `path` may end in #SHEET."""
    sheet = None
    if not os.path.exists(path) and (named := re.fullmatch(r"(.*\.xls[xm])#(.+)", path, re.I)):
        path, sheet = named.groups()
    if is_workbook(path):
        return [(None, _sheet_cells(path, sheet))]
    lines = read_lines(path, _MOST_BYTES, None)[0]
    if re.match(r'\s*(\[\s*)?\{\s*"', "".join(lines)):
        raise InputError(f"It is JSON, as OpenEI gives it, which is not read. Give {FORMATS}.")
    return [(separator, _split(lines, separator)) for separator in ",;\t|"]


def _split(lines: list[str], separator: str) -> Lines:
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        return [(reader.line_num, [_text(cell).removeprefix("=").strip("\"' ") for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} is not CSV ({error}); save the sheet as CSV again.") from None


def _sheet_cells(path: str, sheet: str | None) -> Lines:
    try:
        values, formulas = (_sheet_rows(path, sheet, data_only) for data_only in (True, False))
    except InputError:
        raise
    except WORKBOOK_ERRORS as error:
        raise InputError(f"It cannot be read as a workbook ({error}); save it as .xlsx or CSV.") from None
    results = {
        (number, written): value
        for number, (row, as_written) in enumerate(zip(values, formulas), 1)
        for value, written in zip(row, as_written)
        if isinstance(written, str) and written.startswith("=")
    }
    # A program that does not calculate stores nothing for a formula, or 0 for every one.
    if results and not any(results.values()):
        number, formula = next(iter(results))
        raise InputError(
            f"The formula {formula} in row {number} was never calculated. Open the workbook in a spreadsheet and save "
            "it, or write the number."
        )
    return [(number, [_text(value) for value in row]) for number, row in enumerate(values, 1)]


def _sheet_rows(path: str, title: str | None, data_only: bool) -> list[tuple[Any, ...]]:
    import openpyxl

    with open(path, "rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=data_only)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            # Some writers store a wrong size.
            sheet.reset_dimensions()
        chosen = [name for name in sheets if title is not None and name.lower() == title.lower()]
        if title is None:
            chosen = [name for name, sheet in sheets.items() if any(map(any, sheet.values))] or list(sheets)[:1]
        if len(chosen) != 1:
            raise InputError(
                f"Choose one of its sheets, as in {os.path.basename(path)}#{next(iter(chosen or sheets))}. They are: "
                f"{listing(sheets, len(sheets))}."
            )
        rows: list[tuple[Any, ...]] = []
        for row in sheets[chosen[0]].values:
            if any(row[_MOST_COLUMNS:]) or len(rows) == _MOST_ROWS:
                raise InputError("The sheet is too large for a tariff; copy the table to a new one.")
            rows.append(row[:_MOST_COLUMNS])
        return rows


def _text(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    value = undated(value)
    if isinstance(value, datetime.timedelta):
        return hms(value.total_seconds())
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return " ".join(unicodedata.normalize("NFKC", str(value)).split())
