"""A result as text for an engineer."""

import textwrap

import pandas as pd

from ..schedule import Schedule
from . import wording
from .bill import bill_table, how_it_is_weighed
from .triggers import how_they_act, trigger_sheet

_WIDTH = 100
_MOST_TANKS = 15
_MOST_LETTERS = 1500


def summary(schedule: Schedule) -> str:
    """Long lists are abridged; the result's attributes hold them whole."""
    head = [
        f"{wording.title(schedule)} for {wording.span(schedule)}",
        f"Method: {wording.method(schedule)}",
        f"Covers: {wording.covers(schedule)}",
        f"Cost:   {wording.cost(schedule)}",
        *wording.gap(schedule),
        wording.headroom(schedule),
        *(f"WARNING: {warning}" for warning in schedule.warnings),
        *[wording.NOT_IN_AC] * (schedule.method["power_flow"] != "ac" and schedule.feeder is not None),
        *wording.boosters(schedule),
    ]
    tanks, count = wording.tightest_tanks(schedule, _MOST_TANKS), schedule.scheduled.tank_level.shape[1]
    which = f"; the {len(tanks)} of {count} nearest to a limit" if len(tanks) < count else ""
    controls = [" ".join(control.split()) for control in schedule.replaced_controls]
    saving = [*wording.saving(schedule), *(f"WARNING: {finding}" for finding in schedule.findings)]
    sections = {
        "Against the model's own controls": _table(wording.comparison(schedule)) + _wrapped(saving),
        "Bill": _table(bill_table(schedule)) + _wrapped(how_it_is_weighed(schedule)),
        "Pumps": _wrapped([*wording.pumps(schedule), wording.rule(schedule)]),
        f"Tank levels in {schedule.units.length_name} (lowest and highest of any response{which})": _table(
            wording.tanks(schedule).loc[tanks]
        ),
        "Trigger levels": _table(trigger_sheet(schedule)) + _wrapped(how_they_act(schedule)),
        f"Pressure{' and voltage' * (schedule.feeder is not None)} in any response": _wrapped(
            wording.extremes(schedule)
        ),
        "Limits that bind": _wrapped(wording.abridged(wording.binding(schedule), 8) or ["none"]),
        f"Controls replaced by the schedule ({len(controls):,})": _wrapped(wording.abridged(controls, 8)),
        "Defaults assumed": _wrapped(wording.defaults(schedule)),
        "Notes": _wrapped(
            [
                textwrap.shorten(note, _MOST_LETTERS, placeholder=" ... (the report has all)")
                for note in schedule.notes
                if note not in schedule.cautions
            ]
        ),
    }
    blocks = ["\n".join(textwrap.fill(line, _WIDTH) for line in head)]
    return "\n\n".join(blocks + ["\n".join([title, *lines]) for title, lines in sections.items() if lines])


def _wrapped(lines: list[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, "  ", "    ", break_on_hyphens=False, break_long_words=False)
    return [wrapper.fill(line) for line in lines]


def _table(table: pd.DataFrame) -> list[str]:
    return [f"  {line}" for line in table.to_string().splitlines()] if len(table) else []
