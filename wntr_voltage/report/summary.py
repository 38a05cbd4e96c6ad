"""A result as text for an engineer."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import pandas as pd

from . import wording

if TYPE_CHECKING:
    from ..result import Result

_WIDTH = 100
_MOST_TANKS = 15


def summary(result: Result) -> str:
    """Long lists are abridged; the result's attributes hold them whole."""
    head = [
        f"Pump schedule for {wording.span(result)}",
        f"Method: {wording.method(result)}",
        f"Covers: {wording.load_error(result)}",
        f"Cost:   {wording.cost(result)}",
        *wording.gap(result),
        *[wording.NOT_IN_AC] * (result._method["power_flow"] != "ac"),
        *wording.boosters(result),
    ]
    tanks, count = wording.tightest_tanks(result, _MOST_TANKS), result.scheduled.tank_level.shape[1]
    which = f"; the {len(tanks)} of {count} nearest to a limit" if len(tanks) < count else ""
    controls = [" ".join(control.split()) for control in result.replaced_controls]
    sections = {
        "Against the model's own controls": _table(wording.comparison(result)) + _wrapped(wording.saving(result)),
        "Pumps": _wrapped([*wording.pumps(result), wording.rule(result)]),
        f"Tank levels in m (lowest and highest of any response{which})": _table(wording.tanks(result).loc[tanks]),
        "Pressure and voltage in any response": _wrapped(wording.extremes(result)),
        "Limits that bind": _wrapped(wording.abridged(wording.binding(result), 8) or ["none"]),
        f"Controls replaced by the schedule ({len(controls):,})": _wrapped(wording.abridged(controls, 8)),
        "Notes": _wrapped(list(result.notes)),
    }
    blocks = ["\n".join(textwrap.fill(line, _WIDTH) for line in head)]
    return "\n\n".join(blocks + ["\n".join([title, *lines]) for title, lines in sections.items() if lines])


def _wrapped(lines: list[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, "  ", "    ", break_on_hyphens=False, break_long_words=False)
    return [wrapper.fill(line) for line in lines]


def _table(table: pd.DataFrame) -> list[str]:
    return [f"  {line}" for line in table.to_string().splitlines()] if len(table) else []
