"""Edits that make a model's text run a timetable in place of its own controls."""

import math
from collections.abc import Container

import numpy as np

from ..arrays import Floats
from ..io.inp.control_writer import event_time
from ..io.inp.units import am_pm, to_hours
from ..water.timetable import SHUT, WIDE_OPEN, Horizon, Position, Status, Timetable
from .full_tanks import make_full_tanks_shut
from .kept_controls import keep_controls
from .text import InpText, fresh_name


def seconds(text: InpText, key: str) -> int:
    return round(3600 * to_hours(*text.option("TIMES", key).split()))


def timetabled(
    inp: str, horizon: Horizon, timetables: list[Timetable], levels: dict[str, float], kept: Container[str] = ()
) -> InpText:
    """The model from the start of `horizon`, which becomes its time 0, with the tanks at `levels`.

    The links in `kept` stay on their own controls, and take from a timetable only their state at a later start.
    """
    text = InpText(inp)
    make_full_tanks_shut(text)
    text.set_grid(horizon.end - horizon.start, horizon.step)
    text.set_time("PATTERN START", seconds(text, "PATTERN START") + horizon.start)
    if horizon.start:
        text.set_option("TIMES", "START CLOCKTIME", am_pm(seconds(text, "START CLOCKTIME") + horizon.start))
    set_levels(text, levels)
    # A loose accuracy would blur the comparison with the optimiser.
    text.set_option("OPTIONS", "ACCURACY", min(float(text.option("OPTIONS", "ACCURACY")), 1e-3))
    text.set_option("OPTIONS", "TRIALS", max(int(float(text.option("OPTIONS", "TRIALS"))), 200))
    text.set_option("OPTIONS", "UNBALANCED", "CONTINUE 10")
    # A speed pattern would override the controls.
    text.replace("PUMPS", [row if row[0] in kept else row[:5] for row in text.rows("PUMPS")])
    text.replace("STATUS", [row for row in text.rows("STATUS") if row[0] in kept and not horizon.start])
    keep_controls(text, kept, horizon.start)
    for timetable in timetables:
        _add_timetable(text, timetable, horizon, kept)
    return text


def set_levels(text: InpText, levels: dict[str, float]) -> None:
    """Start those tanks at so many metres."""
    tanks = text.rows("TANKS")
    for row in tanks:
        if row[0] in levels:
            level, bottom, top = levels[row[0]] / text.units.length, float(row[3]), float(row[4])
            # A tank a hair short of full would take water for a whole step, and lose it.
            row[2] = row[4] if level > top - 1e-6 else row[3] if level <= bottom else f"{level:.12g}"
    text.replace("TANKS", tanks)


def _add_timetable(text: InpText, timetable: Timetable, horizon: Horizon, kept: Container[str]) -> None:
    kinds = text.valve_kinds()
    units = [text.units.valve_setting(kinds.get(link)) for link in timetable.links]

    def order(row: int, k: int) -> str:
        status = Status(timetable.status[row, k])
        return f"{timetable.setting[row, k] / units[k]:.9g}" if status == Status.SET else status.name

    first = timetable.row(horizon.start)
    text.extend(
        "STATUS",
        [[link, order(first, k)] for k, link in enumerate(timetable.links) if horizon.start or link not in kept],
    )
    changes = np.argwhere((np.diff(timetable.status, axis=0) != 0) | (np.diff(timetable.setting, axis=0) != 0))
    tanks = text.names("TANKS")
    at_tanks = {row[0] for row in text.rows("PIPES") + text.rows("VALVES") if tanks & set(row[1:3])}
    for row, k in changes:
        if row >= first and (time := timetable.times[row + 1]) <= horizon.end and timetable.links[k] not in kept:
            when = event_time(time - horizon.start)
            if timetable.links[k] in at_tanks and order(row + 1, k) == "CLOSED":
                # EPANET drops an order to close a link that a full or empty tank has shut, and opens it again later.
                text.extend("CONTROLS", [["LINK", timetable.links[k], "OPEN", "AT TIME", when]])
            text.extend("CONTROLS", [["LINK", timetable.links[k], order(row + 1, k), "AT TIME", when]])


def file_positions(text: InpText) -> dict[str, Position]:
    """Of each link, before any control or pattern acts."""
    kinds = text.valve_kinds()
    words = {row[0]: row[7] if row[7:] else "OPEN" for row in text.rows("PIPES")}
    words |= {row[0]: "OPEN" if kinds[row[0]] == "GPV" else row[5] for row in text.rows("VALVES")}
    words |= {row[0]: row[row.index("SPEED") + 1] if "SPEED" in row[5:] else "1" for row in text.rows("PUMPS")}
    words |= {row[0]: row[1] for row in text.rows("STATUS")}
    named, found = {"OPEN": WIDE_OPEN, "CV": WIDE_OPEN, "CLOSED": SHUT}, {}
    for link, word in words.items():
        if word.upper() in named:
            found[link] = named[word.upper()]
        else:
            found[link] = Position(Status.SET, float(word) * text.units.valve_setting(kinds.get(link)))
    return found


def add_pattern(text: InpText, stem: str, values: Floats, step: int) -> str:
    """Add a pattern with one value for each `step` from time 0. Other patterns are respelt if theirs is too long."""
    own_step, start = seconds(text, "PATTERN TIMESTEP"), seconds(text, "PATTERN START")
    rows = text.rows("PATTERNS")
    changes = step * (1 + np.flatnonzero(np.diff(values)))
    new_step = math.gcd(own_step, start, len(values) * step, *changes.tolist()) if len(changes) else own_step
    if new_step < own_step:
        repeated = ((row[0], [value for value in row[1:] for _ in range(own_step // new_step)]) for row in rows)
        text.replace("PATTERNS", (line for name, values in repeated for line in _pattern_rows(name, values)))
        text.set_time("PATTERN TIMESTEP", new_step)
    name = fresh_name(stem, {row[0] for row in rows})
    sampled = np.roll(values[:: max(new_step // step, 1)], start // new_step) if len(changes) else values[:1]
    text.extend("PATTERNS", _pattern_rows(name, sampled.tolist()))
    return name


def _pattern_rows(name: str, values: list[str] | list[float]) -> list[list[object]]:
    return [[name, *values[at : at + 6]] for at in range(0, len(values), 6)]


def detach_tanks(text: InpText, inflow: dict[str, Floats], step: int) -> dict[str, tuple[str, str]]:
    """Make each tank take the `inflow` (m3/s by step) that it is told, as its valve or booster would.

    The network's pipes end at a new junction, the *port*, which has that demand. A second one, the *feed*, puts the
    same flow into the tank, so that EPANET still integrates its level. Returns each tank's (port, feed).
    """
    nodes = text.names("JUNCTIONS", "TANKS", "RESERVOIRS")
    added = {tank: (fresh_name(f"port_{tank}", nodes), fresh_name(f"feed_{tank}", nodes)) for tank in inflow}
    for section in ("PIPES", "PUMPS", "VALVES"):
        rows = text.rows(section)
        text.replace(section, [[r[0], *(added[n][0] if n in added else n for n in r[1:3]), *r[3:]] for r in rows])
    floors = {row[0]: row[1] for row in text.rows("TANKS")}
    places = {row[0]: row[1:] for row in text.rows("COORDINATES")}
    for tank, (port, feed) in added.items():
        pattern = add_pattern(text, f"flow_{tank}", inflow[tank] / demand_unit(text), step)
        text.extend("JUNCTIONS", [[port, floors[tank], 1, pattern], [feed, floors[tank], -1, pattern]])
        text.add_short_pipe(f"feed_{tank}", feed, tank)
        text.extend("COORDINATES", [[node, *places[tank]] for node in (port, feed) if tank in places])
    return added


def demand_unit(text: InpText) -> float:
    """m3/s per unit of base demand."""
    return text.units.flow * float(text.option("OPTIONS", "DEMAND MULTIPLIER") or 1)
