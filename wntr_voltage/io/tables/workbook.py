"""A spreadsheet's cells as the lines of a text file."""

import datetime
import itertools
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from ...errors import InputError, listing
from ..inp.units import hms

# What openpyxl raises on a file that is no workbook.
WORKBOOK_ERRORS = (zipfile.BadZipFile, KeyError, OSError, ValueError, SyntaxError)
_MOST_CELLS = 2_000_000
_MOST_BYTES = 2**24
# A sheet with no number in so many rows is no table.
_FIRST_ROWS = 1000


def is_workbook(path: str | os.PathLike[str]) -> bool:
    return os.path.isfile(path) and zipfile.is_zipfile(path)


def workbook_lines(path: str | os.PathLike[str]) -> list[str]:
    """Of the first sheet that holds a number, with a tab after each cell. Formulas give their last values."""
    import openpyxl

    try:
        with open(path, "rb") as file:
            values, written = (openpyxl.load_workbook(file, read_only=True, data_only=only) for only in (True, False))
            filled = [sheet.title for sheet in written.worksheets if _has_numbers(sheet)]
            if not filled:
                return []
            lines = _lines(values[filled[0]], written[filled[0]], _awaits_calculation(path))
    except InputError as error:
        raise InputError(f"Cannot read {os.fspath(path)}. {error}") from None
    except WORKBOOK_ERRORS as error:
        raise InputError(f"Cannot read {os.fspath(path)} as a workbook ({error}); save it as .xlsx or CSV.") from None
    if len(filled) > 1:
        warnings.warn(f"Of the sheets {listing(filled)} in {os.fspath(path)}, only the first is read.", stacklevel=5)
    return lines


def _rows(sheet: Any) -> Iterator[Any]:
    # Some programs store a wrong size.
    sheet.reset_dimensions()
    return sheet.iter_rows()


def _has_numbers(sheet: Any) -> bool:
    cells = (cell for row in itertools.islice(_rows(sheet), _FIRST_ROWS) for cell in row)
    return any(cell.data_type == "f" or re.match(r"\W?\d", _text(cell.value)) for cell in cells)


def _awaits_calculation(path: str | os.PathLike[str]) -> bool:
    """A program that cannot calculate asks the spreadsheet to, which takes the request out when it saves."""
    with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as file:
        return re.search(rb'fullCalcOnLoad="(1|true)"', file.read(_MOST_BYTES)) is not None


def _lines(values: Any, written: Any, awaits_calculation: bool) -> list[str]:
    lines, count = [], 0
    formulas = []
    for row, as_written in zip(_rows(values), _rows(written)):
        count += len(row)
        if count > _MOST_CELLS:
            raise InputError(
                f"The sheet {values.title!r} has more than {_MOST_CELLS:,} cells; copy the prices to a new one."
            )
        formulas += [(cell, source) for cell, source in zip(row, as_written) if source.data_type == "f"]
        lines.append("".join(f"{_text(cell.value)}\t" for cell in row))
    # Such a program stores no result for a formula, or else 0 for each.
    all_zero = awaits_calculation and not any(_text(cell.value).strip("0:") for cell, _ in formulas)
    for cell, source in formulas:
        if all_zero or (cell.value is None and cell.data_type != "str"):
            raise InputError(
                f"The formula {getattr(source.value, 'text', source.value)} in cell {source.coordinate} of sheet "
                f"{values.title!r} was never calculated. Open the file in a spreadsheet, recalculate it and save it."
            )
    return lines


def undated(value: object) -> object:
    """A time of 24:00 or more is stored as a date in the first days of the calendar."""
    if isinstance(value, datetime.datetime) and value.year <= 1900:
        return value - datetime.datetime(1899, 12, 31)
    return value


def _text(value: object) -> str:
    value = undated(value)
    if isinstance(value, datetime.datetime):
        return (value + datetime.timedelta(seconds=0.5)).strftime("%Y-%m-%d %H:%M:%S")
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return hms(value.total_seconds())
    return "" if value is None else " ".join(str(value).split())
