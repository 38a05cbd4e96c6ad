"""Readings of levels and pumps, as a SCADA system exports them."""

import datetime
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...arrays import Ints
from ...errors import InputError, listing
from ...settings.units import DAY
from .cells import GAPS, Rows, cell_at, check_width, file_lines, split_rows
from .stamps import (
    day_of,
    day_or_month,
    is_time,
    midnights,
    no_time,
    on_the_models_clock,
    read_stamps,
    stamp_part,
    without_skipped_days,
)
from .table import reading

MAX_BYTES = 64 * 2**20
# The names of columns, in order of preference, in lower case and without spaces.
_NAMES = (
    *("name", "tagname", "tag", "pointname", "point", "signal", "sensor", "element", "asset", "item", "variable"),
    *("channel", "parameter", "messstelle", "id", "tagid", "pointid", "sensorid", "object", "device", "site"),
)
_VALUES = ("value", "val", "reading", "measurement", "measured", "pv", "wert", "messwert", "valor", "valeur", "result")
_UNITS = ("unit", "units", "uom", "eu", "engunits", "engineeringunits", "einheit")
_QUALITIES = ("quality", "qual", "dataquality", "qualitycode", "qualität", "qualityflag", "status", "flag")
_ASIDE = ("", "index", "row", "no", "description", "comment", "comments", "note", "notes", "remarks")
_BAD = re.compile(r"bad|invalid|fail|fault|err|offline|comm|stale|uncertain|suspect|question|not |schlecht|ungültig")
# 192 is OPC's code for good.
_GOOD = re.compile(r"|(good|ok|valid|normal|gut|gültig)\b.*|g|192")
_IN_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_NO_UNIT = re.compile(r"|-|state|status|on/off|0/1|1/0", re.I)
_NUMBER = re.compile(r"([-+]?[\d.,]*\d)(\s*[^\d.,].*)?")
_GROUPED_WITH_COMMAS = re.compile(r"[-+]?\d{1,3}(,\d{3})+\.\d+")
_WITH_DECIMAL_COMMA = re.compile(r"[-+]?(\d*|\d{1,3}(\.\d{3})+),\d+")
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Reading:
    """`time` is on the model's clock. `text` is the cell with a decimal point and its unit. `row` is its line.

    `in_feet` tells that the file's title names that unit.
    """

    time: pd.Timestamp
    name: str
    text: str
    row: int
    in_feet: bool = False


def read_readings(
    path: str | os.PathLike[str],
    *,
    timezone: str | None = None,
    encoding: str | None = None,
    near: datetime.datetime | None = None,
) -> list[Reading]:
    """In the file's order. It has a row for each reading, or else a column for each name.

    `timezone` is that of the model's clock, for times in UTC or with an offset. Where day and month could be swapped,
    the order holds that puts a reading within a day of the time that they are `near`.
    """
    text = file_lines(path, MAX_BYTES, encoding)
    with reading(path) as notes:
        rows, separator = split_rows(text)
        header, data = _header_and_data(rows)
        check_width(data, len(header))
        of_time = _time_columns(data)
        times = pd.to_datetime(_times(header, data, of_time, timezone, near, notes), unit="s")
        others = [k for k in range(len(header)) if k not in of_time]
        readings = _good(list(_entries(header, others, data, times)), notes)
        if not readings:
            raise InputError("It has no reading with a value of good quality; export it again.")
        title = " ".join(cell for line, cells in rows if line < data[0][0] and len(cells) == 1 for cell in cells)
        in_feet = bool(re.search(r"\b(feet|ft)\b", title, re.I))
        return [replace(entry, in_feet=in_feet) for entry in _with_decimal_points(readings, separator)]


def _header_and_data(rows: Rows) -> tuple[list[str], Rows]:
    """A row of units under the header joins it. Without a header the columns are time, name and value."""
    dated = [k for _, cells in rows for k, cell in enumerate(cells) if len(cells) > 1 and stamp_part(cell, "date")][-1:]
    if not dated:
        raise InputError("It has no row with a date and a value; give rows such as 2030-07-01 05:15,T1,3.2.")
    is_dated = [bool(stamp_part(cell_at(cells, dated[0]), "date")) for _, cells in rows]
    # A title may hold a date too.
    heads = [at for at in range(len(rows) - 1) if is_dated[at + 1] and not is_dated[at] and len(rows[at][1]) > 1]
    if not heads or (sum(is_dated[: heads[0]]) > 1 and len(rows[heads[0] - 1][1]) > 2):
        data = rows[is_dated.index(True) :]
        count = len(_time_columns(data))
        if max(len(cells) for _, cells in data) != count + 2 or dated[0]:
            raise InputError("It has no header; add a row such as time,name,value.")
        return [*["time"] * count, "name", "value"], data
    at = heads[0]
    line, header = rows[at]
    if cell_at(header, dated[0])[:1].isdigit():
        raise no_time(line, header[dated[0]])
    above = rows[at - 1][1] if at else []
    if len(above) >= len(header) and _is_of_units(header, dated[0]):
        header = [f"{name} ({unit})" if unit else name for name, unit in zip(above, _units(header, len(above)))]
    return header, rows[at + 1 :]


def _is_of_units(cells: list[str], of_time: int) -> bool:
    units = r"|-|%|m|cm|mm|ft|feet|in|rpm|hz|on/off|0/1|state|status|[(\[].*[)\]]"
    return all(re.fullmatch(units, cell, re.I) for k, cell in enumerate(cells) if k != of_time)


def _units(cells: list[str], width: int) -> list[str]:
    return [cell_at(cells, k).strip("()[]") for k in range(width)]


def _time_columns(data: Rows) -> list[int]:
    cells = data[0][1]
    return [k for k, cell in enumerate(cells) if is_time(cell)]


def _times(
    header: list[str],
    data: Rows,
    of_time: list[int],
    timezone: str | None,
    near: datetime.datetime | None,
    notes: list[str],
) -> Ints:
    lines = [line for line, _ in data]
    columns = [[cell_at(cells, k) for _, cells in data] for k in of_time]
    dates = [k for k, column in enumerate(columns) if stamp_part(column[0], "date")]
    clocks = [k for k, column in enumerate(columns) if k not in dates]
    name, cells = header[of_time[dates[0]]], columns[dates[0]]
    if len(dates) > 1 or len(clocks) > 1:
        names = listing(header[k] for k in of_time)
        raise InputError(f"It has more than one column of times ({names}); keep the one of the readings.")
    if clocks:
        name = f"{name} {header[of_time[clocks[0]]]}"
        cells = [f"{stamp_part(day, 'date') or day} {clock or '?'}" for day, clock in zip(cells, columns[clocks[0]])]
    stamps = read_stamps(name, cells, lines)
    for k in np.flatnonzero(stamps.clock > DAY).tolist():
        raise no_time(lines[k], cells[k])
    if not any(stamp_part(cell, "clock") for cell in cells):
        raise InputError(f"Line {lines[0]} has {cells[0]!r}, with no time of day; write it like 2030-07-01 13:30.")
    either = midnights(stamps.dates, cells, lines)
    if near is not None:
        seconds = pd.Timestamp(near).timestamp()
        either = [days for days in either if (abs(days + stamps.clock - seconds) < DAY).any()] or either
    days = without_skipped_days(either, cells, lines)
    if len(days) > 1:
        raise day_or_month(lines[0], cells[0])
    if len(either) > 1:
        notes.append(f"{cells[0]!r} is read as {day_of(days[0][0])}, since only then do its days follow one another")
    return on_the_models_clock(days[0] + stamps.clock, stamps.offsets, name, timezone, notes)


def _entries(header: list[str], others: list[int], data: Rows, times: pd.Index) -> Iterator[tuple[Reading, str]]:
    """Each cell that is not empty, with its quality."""
    plain = {k: re.sub(r"[\W_]", "", _split_unit(header[k])[0].lower()) for k in others}

    def column(names: tuple[str, ...]) -> int | None:
        return next((k for name in names for k in others if plain[k] == name), None)

    of_name, of_value, of_unit = column(_NAMES), column(_VALUES), column(_UNITS)
    of_quality = column(_QUALITIES)
    rest = [k for k in others if k not in (of_name, of_value, of_unit, of_quality) and plain[k] not in _ASIDE]
    if of_name is not None or of_value is not None:
        if of_value is None and not rest:
            of_value, of_quality = of_quality, None
        elif len(rest) == 1:
            of_name, of_value = (rest[0] if k is None else k for k in (of_name, of_value))
        if of_name is None or of_value is None:
            raise InputError(f"Of its columns ({listing(header)}), name one 'name' and one 'value'.")
        qualities = {of_value: of_quality}
    else:
        own = {
            k: next((q for q in rest if plain[q] in (plain[k] + word for word in _QUALITIES[:2])), None) for k in rest
        }
        qualities = {k: of_quality if q is None else q for k, q in own.items() if k not in own.values()}
    for time, (line, cells) in zip(times, data):
        for k, q in qualities.items():
            if not (text := cell_at(cells, k)):
                continue
            name, unit = _split_unit(header[k] if of_name is None else cell_at(cells, of_name))
            if not name:
                raise InputError(f"Line {line} has the value {text!r} with no name; give it one.")
            unit = _cell(cells, of_unit) or unit or _split_unit(header[k])[1]
            number = _NUMBER.fullmatch(text)
            if number and not number[2] and not _NO_UNIT.fullmatch(unit):
                text = f"{text} {unit}"
            yield Reading(time, name, text, line), _cell(cells, q).lower()


def _cell(cells: list[str], k: int | None) -> str:
    return "" if k is None else cell_at(cells, k)


def _split_unit(name: str) -> tuple[str, str]:
    found = _IN_BRACKETS.fullmatch(name)
    return (found[1], found[2].strip()) if found else (name, "")


def _good(entries: list[tuple[Reading, str]], notes: list[str]) -> list[Reading]:
    qualities = {quality for _, quality in entries}
    bad = {quality for quality in qualities if _BAD.search(quality)}
    if "192" in qualities:
        bad |= {quality for quality in qualities if quality.isdigit() and int(quality) < 192}
    if unknown := sorted(quality for quality in qualities - bad if not _GOOD.fullmatch(quality)):
        notes.append(f"readings of quality {listing(map(repr, unknown))} are taken as good")
    kept: list[Reading] = []
    left_out: list[Reading] = []
    for entry, quality in entries:
        is_bad = quality in bad or entry.text.lower() in GAPS or entry.text.lower().startswith("bad")
        (left_out if is_bad else kept).append(entry)
    if left_out:
        named = listing(f"{entry.name} on line {entry.row}" for entry in left_out)
        notes.append(f"readings of bad quality or with no value are left out: {named}")
    return kept


def _with_decimal_points(readings: list[Reading], separator: str | None) -> list[Reading]:
    numbers = [found[1] if (found := _NUMBER.fullmatch(entry.text)) else "" for entry in readings]
    shows_comma = any(re.search(r",\d+$", number) and not _MAY_BE_THOUSANDS.fullmatch(number) for number in numbers)
    shows_point = separator == "," or any(re.search(r"\.\d+$", number) for number in numbers)
    result = []
    for entry, number in zip(readings, numbers):
        if _MAY_BE_THOUSANDS.fullmatch(number) and shows_point and not shows_comma:
            raise InputError(
                f"Line {entry.row} has {number!r}, which may be {number.replace(',', '')} or "
                f"{number.replace(',', '.')}. Save the numbers with a decimal point and no thousands separators."
            )
        plain = number
        if _GROUPED_WITH_COMMAS.fullmatch(number):
            plain = number.replace(",", "")
        elif _WITH_DECIMAL_COMMA.fullmatch(number):
            plain = number.replace(".", "").replace(",", ".")
        result.append(replace(entry, text=plain + entry.text[len(number) :]))
    return result
