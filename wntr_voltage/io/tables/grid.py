"""Finds the separator, the header and the cells of a CSV file."""

import csv
import re
from dataclasses import dataclass

from ...errors import InputError
from .price_units import split_unit

CLOCK = r"(\d{1,4}):([0-5]\d)(?::([0-5]\d)(?:[.,]0+)?)?\s*(?:([ap])\.?m\.?)?|(\d{1,2})\s*([ap])\.?m\.?"
UNTIL = r"-|\u2013|\u2014|to|bis|until"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = rf"\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}|\d{{1,2}}[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} \d{{1,2}},? \d{{4}}"
_VALUE = re.compile(rf"(?:{DATE}|{CLOCK}).*|[-+\u2212($€£¥\s]*[.,]?\d[\d.,'\u2019\s]*(e[-+]?\d+)?[%)$€£¥\s]*", re.I)
_WHOLE_TIME = re.compile(rf"(?:{DATE})?[ T]*(?:{CLOCK})?", re.I)
_GAPS = {"nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf", "-", "#value!", "#div/0!", "#ref!"}
_UNIT = re.compile(r"|[-%$€£hs]|hh:mm|min|pu|[km]wh?|[\[(].*[\])]|\S*/[km]wh", re.I)
_BAND = re.compile(rf"(?:{CLOCK})(?:\s*(?:{UNTIL})\s*(?:{CLOCK}))?|\d\d?\s*(?:{UNTIL})\s*\d\d?\s*(?:h|uhr)?", re.I)
# Columns that markets and suppliers leave empty.
_FOR_REMARKS = re.compile(r"bzn\||note|comment|remark|flag|status", re.I)
_MOST_COLUMNS = 2000

Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Column:
    """`name` is None where the file has no header. `units` holds what stood beside each number, such as 'p/kWh'."""

    name: str | None
    cells: list[str]
    units: tuple[str, ...] = ()


@dataclass(frozen=True)
class Sheet:
    """The columns, the line of the file that each row is on, and the separator (None for a single column).

    `remarks` is all other text: the titles, the header and the columns of words.
    """

    columns: list[Column]
    lines: list[int]
    separator: str | None
    remarks: str


def read_grid(text: list[str], wanted: str | None = None) -> Sheet:
    """Titles, comments, empty rows, and columns of words are passed over; so are empty ones, if one is `wanted`."""
    lines = [(k, line) for k, line in enumerate(text, 1) if line.strip(' \t;,|"\xa0') and not _is_comment(line)]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0][1], re.I | re.S)):
        separator, lines = declared[1], lines[1:]
    else:
        separator = _separator([line.strip(" ") for _, line in lines])
    rows = [(k, cells) for k, line in lines if any(cells := _split(k, line, separator))]
    margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows[-3:]), default=0)
    if not any(any(cells[:margin]) for _, cells in rows if len(cells) > margin):
        rows = [(k, cells[margin:] or cells) for k, cells in rows]
    header, data = _header_and_data(_upright(rows))
    width = len(header or data[0][1])
    for line, cells in data:
        if len(cells) > width:
            raise InputError(
                f"Line {line} has {len(cells)} cells ({' | '.join(cells[:6])}) where {width} are expected. "
                "If its numbers have decimal commas, separate the columns with semicolons."
            )
    columns = []
    for k in range(width):
        numbers, units = zip(*(split_unit(cells[k] if k < len(cells) else "") for _, cells in data))
        columns.append(Column(header[k] if header else None, list(numbers), units))
    empty = [column.name for column in columns if column.name and not any(column.cells)]
    if empty := [name for name in empty if name == wanted or (wanted is None and not _FOR_REMARKS.match(name))]:
        raise InputError(f"Column {empty[0]!r} is empty; fill or remove it.")
    words = dict.fromkeys(cell for column in columns if _is_remarks(column) for cell in column.cells)
    titles = [line for k, line in enumerate(text, 1) if k < data[0][0]]
    kept = [column for column in columns if not _is_remarks(column)]
    return Sheet(kept, [line for line, _ in data], separator, "\n".join([*titles, *words]))


def _is_remarks(column: Column) -> bool:
    """Whether a column holds nothing but words, such as the names of a tariff's bands."""
    return not any(_VALUE.fullmatch(cell) or cell[:1].isdigit() or cell.lower() in _GAPS for cell in column.cells)


def _is_comment(line: str) -> bool:
    return re.match(r'\s*"?#(?![A-Z/0]+[!?]|N/A)', line) is not None


def _separator(lines: list[str]) -> str | None:
    bare = [re.sub(r'"[^"]*"', "0", line) for line in lines[-50:]]
    for mark in "\t;|":
        if 2 * sum(mark in line for line in bare) > len(bare):
            return mark
    if lines and re.search(r'",\s*[^\s,]|[^\s,],\s*"', lines[-1]):
        return ","
    data = [line for line in bare if re.search(r"\d", line) and not re.match(r"\W*[^\W\d]{4}", line)]
    if data and all(re.fullmatch(r"[-+\u2212$€£]?\s?\d+(,\d+)?([eE][-+]?\d+)?\s?[%$€£]?", line) for line in data):
        return "," if _is_two_columns(lines, data) else None
    if data and all(
        re.search(r"[\d:]\s+[-+]?\d+(,\d+)?$", line) and not re.search(r",\s|:\d+,", line) for line in data
    ):
        return " "
    if any("," in line for line in data or bare):
        return ","
    spaced = (" " in line and (not _VALUE.fullmatch(line) or re.search(r"\d\s+\S*\.", line)) for line in data)
    return " " if any(spaced) else None


def _is_two_columns(lines: list[str], data: list[str]) -> bool:
    """Whether "7,25" is two whole numbers: so if the header names two columns, or the first counts the rows."""
    if not all("," in line for line in data):
        return False
    above = [line for line in lines[:20] if not _VALUE.fullmatch(line.replace('"', ""))]
    if above and len(_split(0, above[-1], ",")) == 2:
        return True
    firsts = [line.partition(",")[0] for line in data]
    return len(data) > 3 and all(map(str.isdigit, firsts)) and len({int(n) - k for k, n in enumerate(firsts)}) == 1


def _split(number: int, line: str, separator: str | None) -> list[str]:
    if separator == " ":
        # A date, its clock time and AM or PM stay together.
        cells = re.findall(rf'"[^"]*"|(?:(?:{DATE}) )?\d+:[\d:]+(?: [AaPp][Mm])?(?!\S)|\S+', line)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator or "\x1f", skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"Line {number} is not CSV ({error}); save the sheet as CSV again.") from None
    cells = [cell.strip().removeprefix("=").strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) > _MOST_COLUMNS:
        raise InputError(f"Line {number} has more than {_MOST_COLUMNS} cells; put each series in a column.")
    return cells


def _upright(rows: Rows) -> Rows:
    """Turn a sheet whose times, or whose only values, run across."""
    for at, (line, cells) in enumerate(rows[:20]):
        across = len(cells) > 4 and all(":" in cell and _WHOLE_TIME.fullmatch(cell) for cell in cells[1:])
        if across or (len(rows) == 1 and len(cells) > 2):
            lower = [cells for _, cells in rows[at:]]
            return [(line, [row[k] if k < len(row) else "" for row in lower]) for k in range(max(map(len, lower)))]
    return rows


def _header_and_data(rows: Rows) -> tuple[list[str] | None, Rows]:
    wide = bool(rows) and len(rows[len(rows) // 2][1]) > 1
    for at, (_, cells) in enumerate(rows):
        is_band = any(map(_BAND.fullmatch, cells)) and any(
            _VALUE.fullmatch(split_unit(c)[0]) and not _BAND.fullmatch(c) for c in cells
        )
        starts = is_band or _VALUE.fullmatch(split_unit(cells[0])[0]) or (not wide and cells[0].lower() in _GAPS)
        names_time = any(cell.lower() in ("time", "hour") for cell in cells)
        is_title = wide and len(cells) == 1 and at + 1 < len(rows) and not _VALUE.fullmatch(rows[at + 1][1][0])
        timed = any(":" in cell and _WHOLE_TIME.fullmatch(cell) for cell in cells) and not cells[0]
        if (starts or timed) and not names_time and not is_title:
            line, above = rows[at - 1] if at else (0, [])
            if len(above) < 2 <= len(cells) or not above:
                return None, rows[at:]
            if re.match(r"[-+]?\d*[.,:]\d", above[0]):
                raise InputError(f"Line {line} starts with {above[0]!r}, which is no number or time; correct it.")
            if at > 1 and len(rows[at - 2][1]) >= len(above) and all(map(_UNIT.fullmatch, above)):
                above = rows[at - 2][1]
            return above, rows[at:]
    raise InputError("It has no row that starts with a number or a time; give one row for each period.")
