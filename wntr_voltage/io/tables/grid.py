"""Finds the header and the columns of a table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from .across import upright
from .cells import CLOCK, GAPS, MOST_TITLES, UNTIL, VALUE, Rows, cell_at, check_width, split_rows
from .choices import rows_where
from .clock_changes import SHORTEST_DAY
from .price_units import split_unit
from .stamps import is_time

# A cell of a row under the header, which gives units or types.
_UNIT = re.compile(r"|[-%$€£hs]|hh:mm|min|pu|[km]wh?|[\[(].*[\])]|\S*/([km]wh?|[shd])|gpm|mgd|string|number|date", re.I)
_BAND = re.compile(rf"(?:{CLOCK})(?:\s*(?:{UNTIL})\s*(?:{CLOCK}))?|\d\d?\s*(?:{UNTIL})\s*\d\d?\s*(?:h|uhr)?", re.I)
# What markets print under their rows.
_FOOTER = re.compile(
    r"\W+|[CT]|(min|max|minimum|maximum|avg|average|mean|sum|total|base|peak|off.?peak|end of|source|note)\b.*", re.I
)


@dataclass(frozen=True)
class Column:
    """`name` is None where the file has no header. `units` holds what stood beside or above each number: 'p/kWh'."""

    name: str | None
    cells: list[str]
    units: tuple[str, ...] = ()


@dataclass(frozen=True)
class Sheet:
    """The columns, the line of the file that each row is on, and the separator (None for a single column).

    `labels` are the columns of words, and the empty ones. `titles` are the lines above the rows, with the header.
    `remarks` is all that text. `footer` has the lines under the rows that hold numbers.
    """

    columns: list[Column]
    lines: list[int]
    separator: str | None
    remarks: str
    labels: list[Column]
    titles: list[str]
    footer: list[int]


def read_grid(text: list[str], where: Mapping[str, Any] | None = None) -> Sheet:
    """Titles, comments, empty rows and a market's footer are passed over. `where` chooses rows by their cells."""
    rows, separator = split_rows(text)
    footer: Rows = []
    under_header: list[str] = []
    if turned := upright(rows, where or {}):
        header, data, where = turned.header, turned.data, None
        titles = [*text[: turned.line - 1], *turned.remarks]
    else:
        header, under_header, data = _header_and_data(rows)
        data, footer = _without_footer(data)
        titles = text[: data[0][0] - 1]
    width = len(header or data[0][1])
    check_width(data, width)
    data, chosen = rows_where(header or [str(k) for k in range(width)], data, where or {})
    columns: list[Column] = []
    labels: list[Column] = []
    for k in range(width):
        numbers, units = zip(*(split_unit(cell_at(cells, k)) for _, cells in data))
        units = tuple(unit or cell_at(under_header, k) for unit in units)
        column = Column(header[k] if header else None, list(numbers), units)
        (labels if k in chosen or _is_words(column) else columns).append(column)
    words = dict.fromkeys(cell for column in labels for cell in column.cells)
    with_numbers = [line for line, cells in footer if sum(map(_is_value, cells)) and cells[0] not in ("C", "T")]
    remarks = "\n".join([*titles, *words])
    return Sheet(columns, [line for line, _ in data], separator, remarks, labels, titles, with_numbers)


def _is_words(column: Column) -> bool:
    """Whether a column holds nothing but words, such as the names of a tariff's bands."""
    cells = set(column.cells)
    if any(VALUE.fullmatch(cell) or cell[:1].isdigit() for cell in cells):
        return False
    is_all_gaps = all(cell.lower() in GAPS for cell in cells - {""})
    return cells == {""} or not is_all_gaps


def _is_value(cell: str) -> bool:
    return VALUE.fullmatch(split_unit(cell)[0]) is not None


def _header_and_data(rows: Rows) -> tuple[list[str] | None, list[str], Rows]:
    """The header, the row of units under it, and the data."""
    typical = rows[len(rows) // 2][1] if rows else []
    key = _key_column(typical)
    words = _last_header(rows, typical)
    for at in range(words or 0, len(rows)):
        cells = rows[at][1]
        is_under_header = words is not None and at > words
        if not (_begins_data(rows, at, key, len(typical) > 1) or (is_under_header and _is_faulty_data(cells, key))):
            continue
        line, above = rows[at - 1] if at else (0, [])
        if len(above) < 2 <= len(cells) or not above:
            return None, [], rows[at:]
        for cell in (above[0], cell_at(above, key)):
            if re.match(r"[-+]?\d*[.,:]\d", cell):
                raise InputError(f"Line {line} starts with {cell!r}, which is no number or time; correct it.")
        if at > 1 and len(rows[at - 2][1]) >= len(above) and all(map(_UNIT.fullmatch, above)):
            return rows[at - 2][1], above, rows[at:]
        return above, [], rows[at:]
    raise InputError("It has no row that starts with a number or a time; give one row for each period.")


def _is_faulty_data(cells: list[str], key: int) -> bool:
    """Whether a row with numbers has lost or spoilt its time, and is no header of pumps' names."""
    cell = cell_at(cells, key)
    is_no_name = not cell or cell.lower() in GAPS or re.search(r"\d", cell)
    return bool(is_no_name) and any(map(_is_value, cells))


def _key_column(typical: list[str]) -> int:
    """That in which rows have their time, or else their first number, if words stand before it."""
    if not typical or not typical[0] or _is_value(typical[0]):
        return 0
    times = [k for k, cell in enumerate(typical) if is_time(cell)]
    return (times or [k for k, cell in enumerate(typical) if _is_value(cell)] or [0])[0]


def _last_header(rows: Rows, typical: list[str]) -> int | None:
    """Of the first rows, the last that has a word for each column. Titles above it may hold dates and numbers."""
    for at in reversed(range(min(MOST_TITLES, len(rows) // 2))):
        cells = rows[at][1]
        is_words = not any(_is_value(cell) or _BAND.fullmatch(cell) or cell.lower() in GAPS for cell in cells)
        is_under_data = any(_is_like(other, typical) for _, other in rows[:at])
        if is_words and len(cells) >= len(typical) > 1 and not is_under_data:
            return at
    return None


def _is_like(cells: list[str], typical: list[str]) -> bool:
    """Whether a row has numbers and times wherever the typical one has."""

    def is_figure(cell: str) -> bool:
        return _is_value(cell) or _BAND.fullmatch(cell) is not None

    return all(is_figure(cell_at(cells, k)) for k, cell in enumerate(typical) if is_figure(cell))


def _begins_data(rows: Rows, at: int, key: int, wide: bool) -> bool:
    cells = rows[at][1]
    if any(cell.lower() in ("time", "hour") for cell in cells):
        return False
    if wide and len(cells) == 1 and at + 1 < len(rows) and not VALUE.fullmatch(rows[at + 1][1][0]):
        return False
    has_price = any(_is_value(cell) and not _BAND.fullmatch(cell) for cell in cells)
    is_band = has_price and any(_BAND.fullmatch(cell) for cell in cells[: key + 1 if key else None])
    is_timed = not cells[0] and any(":" in cell and is_time(cell) for cell in cells)
    is_gap = not wide and cells[0].lower() in GAPS
    return is_band or is_timed or is_gap or _is_value(cell_at(cells, key))


def _without_footer(data: Rows) -> tuple[Rows, Rows]:
    """A day's rows or more may be followed by totals, or by a mark of the end."""
    end = len(data)
    while end > SHORTEST_DAY and _is_footer(data[end - 1][1], data[0][1]):
        end -= 1
    return data[:end], data[end:]


def _is_footer(cells: list[str], typical: list[str]) -> bool:
    first = next(cell for cell in cells if cell)
    has_time = any(map(is_time, cells)) or _is_like(cells, typical)
    return _FOOTER.fullmatch(first) is not None and not has_time
