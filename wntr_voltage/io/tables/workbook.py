"""A spreadsheet's cells as the lines of a text file."""

import datetime
import os
import re
import warnings
import zipfile
from typing import Any

from ...errors import InputError, listing
from ..inp.units import hms

_MOST_CELLS = 2_000_000


def is_workbook(path: str | os.PathLike[str]) -> bool:
    return os.path.isfile(path) and zipfile.is_zipfile(path)


def workbook_lines(path: str | os.PathLike[str]) -> list[str]:
    """Of the first sheet that holds a number, with tabs between the cells. Formulas give their last values."""
    import openpyxl

    try:
        with open(path, "rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {sheet.title: _lines(sheet) for sheet in book.worksheets}
    except (zipfile.BadZipFile, KeyError, OSError, ValueError, SyntaxError) as error:
        raise InputError(f"Cannot read {os.fspath(path)} as a workbook ({error}); save it as .xlsx or CSV.") from None
    filled = [title for title, lines in sheets.items() if sum(bool(re.search(r"(^|\t)\W?\d", line)) for line in lines)]
    if len(filled) > 1:
        warnings.warn(f"Of the sheets {listing(filled)} in {os.fspath(path)}, only the first is read.", stacklevel=4)
    return sheets[filled[0]] if filled else []


def _lines(sheet: Any) -> list[str]:
    lines, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        if (cells := cells + max(len(row), 1)) > _MOST_CELLS:
            raise InputError(
                f"The sheet {sheet.title!r} has more than {_MOST_CELLS:,} cells; copy the prices to a new one."
            )
        lines.append("".join(f"{_text(value)}\t" for value in row))
    return lines


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.year <= 1900:
        # A time of 24:00 or more is stored as a date in the first days of the calendar.
        value = value - datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.datetime):
        return (value + datetime.timedelta(seconds=0.5)).strftime("%Y-%m-%d %H:%M:%S")
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return hms(value.total_seconds())
    return "" if value is None else " ".join(str(value).split())
