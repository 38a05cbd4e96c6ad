"""Choosing a column by its name and rows by their cells, and what to say where a choice is needed."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ...errors import InputError, listing
from .cells import Rows, cell_at

MOST_NAMED = 30


def named(wanted: str, names: Sequence[str], kind: str = "column", argument: str = "column") -> int:
    """The place of a name: as it is, in any letter case, or without the unit in brackets."""
    for spell in (str, str.lower, _bare):
        found = [k for k, name in enumerate(names) if spell(name) == spell(wanted.strip())]
        if len(found) == 1:
            return found[0]
    raise InputError(f"It has no {kind} {wanted!r}; use one of these for {argument}=: {listing(names, MOST_NAMED)}.")


def _bare(name: str) -> str:
    return re.sub(r"\s*[(\[].*", "", name).strip().lower()


def rows_where(header: list[str], data: Rows, where: Mapping[str, Any]) -> tuple[Rows, list[int]]:
    """The rows that have each value of `where`, and the places of its columns."""
    if not isinstance(where, Mapping):
        raise InputError(f"where must map a column to a value, as in {{'Zone': 'WEST'}}, not {where!r}.")
    places = []
    for name, value in where.items():
        # A lone column with no name answers to any.
        k = (
            0
            if header == [""]
            else named(str(name), [head or str(k) for k, head in enumerate(header)], argument="where")
        )
        held = list(dict.fromkeys(cell_at(cells, k) for _, cells in data))
        wanted = held[named(str(value), held, f"row whose {header[k] or 'name'} is", "where")]
        data = [(line, cells) for line, cells in data if cell_at(cells, k) == wanted]
        places.append(k)
    return data, places


def several_series(times: Sequence[Any], columns: Mapping[str, list[str]]) -> InputError | None:
    """The error for rows that share their times, if some of `columns` tell them apart."""
    keys = [(time,) for time in times]
    needed: list[str] = []
    while len(set(keys)) < len(keys):
        distinct = {name: len(set(zip(keys, cells))) for name, cells in columns.items()}
        best = max(distinct, key=distinct.__getitem__, default=None)
        # A column that parts only a few rows, such as the flag of a repeated hour, names no series.
        if best is None or distinct[best] < 1.25 * len(set(keys)):
            break
        needed.append(best)
        keys = [(*key, cell) for key, cell in zip(keys, columns[best])]  # type: ignore[misc]
    if not needed:
        return None
    options = "; ".join(f"{name} is {listing(dict.fromkeys(columns[name]), MOST_NAMED)}" for name in needed)
    example = {name: columns[name][0] for name in needed}
    return InputError(f"Its rows hold several series: {options}. Choose one, as in where={example!r}.")
