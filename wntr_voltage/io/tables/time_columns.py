"""Which columns of a table give its times."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, listing
from .cells import DATE, UNTIL, name_words
from .choices import named
from .clock_changes import SHORTEST_DAY
from .grid import Column, Sheet
from .stamps import is_time, no_time, stamp_part

HOURS = {"hour", "hours", "hr", "hrs", "h", "he", "stunde", "heure", "hora", "uur", "ora"}
ENDINGS = {"end", "ending", "he", "to", "until", "bis", "ende", "fin", "stop", "till"}
STARTS = {"from", "start", "starting", "begin", "beginning", "von", "ab", "anfang"}
_MINUTES = {"min", "minute", "minutes"}
_UNITS = dict.fromkeys(("s", "sec", "seconds"), 1) | dict.fromkeys(_MINUTES, 60) | dict.fromkeys(HOURS, 3600)
_FILLERS = {"time", "t", "of", "day", "in", "the", "number", "no", "start", "beginning", "end", "ending", "from"}
_FILLERS |= {"delivery", "opr", "operating", "trading", "trade", "market", "local"}
_SETTLEMENT = {"settlement", "sp", "isp", "ptu"}
_DATES = {"date", "datetime", "timestamp"}
_DATE_PARTS = ("year", "month", "day")
_COUNTERS = {"period", "periodo", "step", "interval", "index", "row", "no", "n"}
_HOUR_BAND = re.compile(rf"(\d\d?)\s*(?:{UNTIL})\s*(\d\d?)\s*(?:h|uhr)?", re.I)
# Some markets mark the second run of the repeated hour, as in 02X or 02*.
_MARKED_HOUR = re.compile(r"(\d\d?)[abx*]?", re.I)
_DATE_AND_HOUR = re.compile(rf"({DATE}) {_MARKED_HOUR.pattern}", re.I)
_COMPACT_DATE = re.compile(r"(20\d\d)(0[1-9]|1[0-2])([0-3]\d)")


@dataclass(frozen=True)
class TimeColumns:
    """`source` has clock times, or numbers of a `unit` of seconds, or of periods if that is 0; or else dates alone.

    `within` numbers the parts of each hour. `closing` has the time at which each row ends. `values` are the rest.
    """

    source: Column | None
    values: list[Column]
    unit: int | None = None
    dates: Column | None = None
    within: Column | None = None
    closing: Column | None = None


def time_columns(sheet: Sheet, wanted: str | None, timezone: str | None) -> TimeColumns:
    """`wanted` names the source. With a `timezone`, times in UTC are the surest; without one, those by the clock."""
    columns = [_spelt_out(column) for column in _with_one_date(sheet.columns)]
    for column in columns:
        if words_of(column) & _DATES and not _is_stamped(column) and wanted is None:
            raise no_time(sheet.lines[0], column.cells[0])
    stamped = [column for column in columns if _is_stamped(column)]
    others = [column for column in columns if not _is_stamped(column)]
    days = [column for column in stamped if _has_dates_alone(column)]
    clocks = [column for column in stamped if column not in days]
    dates = next(iter([column for column in days if not words_of(column) & ENDINGS] or days), None)
    numbered, unit = _numbered(others, dates)
    source = None
    if wanted is not None:
        source = _wanted(wanted, columns)
        if source in others:
            numbered, unit = source, unit if source is numbered else _unit(source) or 0
    if source is None or source in days:
        is_local = dates is not None and numbered is not None and timezone is None
        source = _clock([column for column in clocks if not (is_local and _is_utc(column))], columns, timezone)
    if source is None and numbered is None and len(others) > 1 and _counts_rows(others[0]):
        first = others[0]
        if len(first.cells) == 24 and first.name != "" and not words_of(first) & _COUNTERS:
            numbered, unit = first, 3600
        elif not first.name or words_of(first) & _COUNTERS:
            others = others[1:]
    within = _within_the_hour(others, numbered) if unit == 3600 else None
    values = [column for column in others if column is not numbered and column is not within]
    if source in clocks:
        with_dates = [column for column in (source, dates, *clocks) if column and _has(column, "date")]
        return TimeColumns(source, values, dates=next(iter(with_dates), None), closing=_closing(source, clocks))
    if numbered is None:
        return TimeColumns(dates, values, dates=dates)
    if dates is None and any(_has(column, "date") for column in clocks):
        raise InputError(
            f"Column {numbered.name!r} has no column of dates beside it; choose another with time_column=."
        )
    return TimeColumns(numbered, values, unit, dates, within)


def words_of(column: Column) -> set[str]:
    return name_words(column.name)


def _wanted(wanted: str, columns: list[Column]) -> Column:
    names = _names(columns, columns)
    with suppress(InputError):
        return columns[named(str(wanted), names)]
    timed = [column for column in columns if _is_stamped(column) or words_of(column) & (HOURS | _COUNTERS)]
    options = listing(_names(timed or columns, columns), 20)
    raise InputError(f"It has no column of times {wanted!r}; use one of these for time_column=: {options}.")


def _names(some: list[Column], columns: list[Column]) -> list[str]:
    return [column.name or str(columns.index(column)) for column in some]


def _clock(clocks: list[Column], columns: list[Column], timezone: str | None) -> Column | None:
    if timezone is not None:
        clocks = [column for column in clocks if _is_utc(column)] or clocks
    starts = [column for column in clocks if not words_of(column) & ENDINGS] or clocks
    if len(starts) > 1:
        raise InputError(
            f"It has more than one column of times ({listing(_names(starts, columns))}). Choose the one that is on "
            "the model's clock with time_column=."
        )
    return starts[0] if starts else None


def _closing(source: Column, clocks: list[Column]) -> Column | None:
    if words_of(source) & ENDINGS:
        return None
    return next((c for c in clocks if words_of(c) & ENDINGS and _is_utc(c) == _is_utc(source)), None)


def _is_utc(column: Column) -> bool:
    zone = stamp_part(column.cells[0], "zone")
    return not re.search("[1-9]", zone) if zone else bool(words_of(column) & {"utc", "gmt"})


def _numbered(others: list[Column], dates: Column | None) -> tuple[Column | None, int | None]:
    """The column that numbers hours or periods, and its unit."""
    whole = [column for column in others if all(map(str.isdigit, column.cells))]
    for column in whole:
        if words_of(column) & _SETTLEMENT and words_of(column) <= _SETTLEMENT | _COUNTERS | _FILLERS:
            return column, 0
    units = [(column, unit) for column in others if (unit := _unit(column))]
    if units:
        return max(units, key=lambda pair: pair[1])
    if dates is not None and len(set(dates.cells)) < len(dates.cells) and len(others) > 1:
        for column in whole:
            may_count = words_of(column) & _COUNTERS or column is others[0]
            if may_count and _counts_a_day(column):
                return column, 0
    return None, None


def _counts_a_day(column: Column) -> bool:
    numbers = set(map(int, column.cells))
    return SHORTEST_DAY <= len(numbers) <= 100 and numbers == set(range(1, len(numbers) + 1))


def _within_the_hour(others: list[Column], hours: Column | None) -> Column | None:
    for column in others:
        words = words_of(column) - _FILLERS
        is_part = len(words) == 1 and words <= _MINUTES | {"interval", "quarter"}
        if column is not hours and is_part and all(cell.isdigit() and int(cell) < 60 for cell in column.cells):
            return column
    return None


def _with_one_date(columns: list[Column]) -> list[Column]:
    """Columns of the year, month and day as one. Without a header they are the first three."""
    by_name = {(column.name or "").lower(): column for column in columns}
    parts = [by_name[name] for name in _DATE_PARTS if name in by_name]
    if len(columns) > 4 and columns[0].name is None:
        parts = columns[:3]
    if len(parts) < 3:
        return columns
    cells = ["-".join(each) for each in zip(*(part.cells for part in parts))]
    if not all(re.fullmatch(r"20\d\d-\d\d?-\d\d?", cell) for cell in cells):
        return columns
    return [Column("date", cells), *(column for column in columns if not any(column is part for part in parts))]


def _spelt_out(column: Column) -> Column:
    """'7-22', whole hours under 'from' or 'to', '20300701' and '2030-07-01 13' in the usual spelling."""
    cells, words = column.cells, words_of(column)
    if all(map(_HOUR_BAND.fullmatch, cells)):
        return replace(column, cells=[_HOUR_BAND.sub(r"\1:00-\2:00", cell) for cell in cells])
    if all(map(_DATE_AND_HOUR.fullmatch, cells)):
        return replace(column, cells=[_DATE_AND_HOUR.sub(r"\1 \2:00", cell) for cell in cells])
    if all(map(_COMPACT_DATE.fullmatch, cells)) and "id" not in words:
        return replace(column, cells=[_COMPACT_DATE.sub(r"\1-\2-\3", cell) for cell in cells])
    if words & HOURS and all(map(_MARKED_HOUR.fullmatch, cells)):
        return replace(column, cells=[_MARKED_HOUR.sub(r"\1", cell) for cell in cells])
    edge = words - {"time"}
    is_edge = len(edge) == 1 and edge <= STARTS | {"to", "until", "bis", "end"}
    if is_edge and all(cell.isdigit() and int(cell) <= 24 for cell in cells) and not _unit(column):
        return replace(column, cells=[f"{cell}:00" for cell in cells])
    if "" in cells and stamp_part(cells[0], "date") and _has_dates_alone(column):
        return replace(column, cells=_filled_down(cells))
    return column


def _filled_down(cells: list[str]) -> list[str]:
    """A date that stands only beside the first row of its day."""
    filled = cells[:1]
    for cell in cells[1:]:
        filled.append(cell or filled[-1])
    return filled


def _has(column: Column, part: str) -> bool:
    return any(stamp_part(cell, part) for cell in column.cells[:9])


def _is_stamped(column: Column) -> bool:
    sample = column.cells[:9]
    return 2 * sum(map(is_time, sample)) > len(sample)


def _has_dates_alone(column: Column) -> bool:
    """A spreadsheet gives a date the time of midnight."""
    for cell in dict.fromkeys(column.cells):
        clock = stamp_part(cell, "clock")
        is_midnight = clock is None or re.fullmatch(r"[0:.]+|12[0:]+ ?am", clock, re.I)
        if cell and (not is_midnight or stamp_part(cell, "zone") or stamp_part(cell, "end")):
            return False
    return _has(column, "date")


def _counts_rows(column: Column) -> bool:
    return any(column.cells == [str(k + start) for k in range(len(column.cells))] for start in (0, 1))


def _unit(column: Column) -> int | None:
    """Seconds in one unit of a column that its name marks as time."""
    words = words_of(column)
    if not words or not words <= _FILLERS | set(_UNITS) or re.search(r"[\d$€£/]", column.name or ""):
        return None
    if units := words & set(_UNITS):
        return _UNITS[min(units)]
    if not words & {"time", "t"}:
        return None
    with suppress(ValueError):
        steps = np.diff([float(cell) for cell in column.cells])
        if (steps == 1).all() or (steps >= 300).all():
            return 3600 if (steps == 1).all() else 1
    raise InputError(
        f"Column {column.name!r} has {column.cells[-1]!r}, whose unit is unclear. "
        "Name the column 'hours', 'minutes' or 'seconds', or write clock times such as 13:30."
    )
