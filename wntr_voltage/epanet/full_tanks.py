"""Guards against two faults of EPANET 2.3 at tanks that are full."""

import functools
from collections.abc import Iterable

from ..settings.units import DAY
from .text import InpText, fresh_name
from .toolkit import Link, open_project

# The share by which a tank's size is moved: enough to change its rounding, and nothing else.
_NUDGE = 1e-10
_CANDIDATES = 6
_MOST_ROUNDS = 10

Row = tuple[str, ...]


def pipe_pumps_to_tanks(text: InpText, tanks: Iterable[str]) -> list[str]:
    """Put a short pipe between each of `tanks` and the pumps that deliver straight into it; returns those pumps.

    EPANET closes such a pump when the tank is full. At its next check it opens the pump again, and closes it only if
    water flows into the tank. But what leaks through a closed pump flows back, so it opens and closes without end
    and the network never balances. A pipe's leak flows forwards, and the pipe stays closed.
    """
    floors = {row[0]: row[1] for row in text.rows("TANKS") if row[0] in set(tanks)}
    pumps = text.rows("PUMPS")
    direct = [row for row in pumps if row[2] in floors]
    for row in direct:
        tank, row[2] = row[2], fresh_name(f"outlet_{row[0]}", text.names("JUNCTIONS", "TANKS", "RESERVOIRS"))
        text.extend("JUNCTIONS", [[row[2], floors[tank]]])
        text.extend("COORDINATES", [[row[2], *place[1:]] for place in text.rows("COORDINATES") if place[0] == tank])
        text.add_short_pipe(f"outlet_{row[0]}", row[2], tank)
        text.replace("PUMPS", pumps)
    return [row[0] for row in direct]


def make_full_tanks_shut(text: InpText) -> None:
    """Move the top and diameter of each tank in their tenth digit, until EPANET sees it full.

    It shuts a full tank's inlet only if what it computes back from the volume reaches the top exactly. For about one
    tank in eight that falls short in the last digit, and water then flows into the full tank and is lost.
    """
    tanks = tuple(map(tuple, text.rows("TANKS")))
    shapes = {row[7] for row in tanks if len(row) > 7}
    curves = tuple(tuple(row[:3]) for row in text.rows("CURVES") if row[0] in shapes)
    if tanks:
        text.replace("TANKS", _shutting(text.units.name, tanks, curves))


@functools.lru_cache(maxsize=16)
def _shutting(units: str, tanks: tuple[Row, ...], curves: tuple[Row, ...]) -> tuple[Row, ...]:
    found: dict[str, Row] = {}
    for first in range(0, _MOST_ROUNDS * _CANDIDATES, _CANDIDATES):
        rows = [_nudged(row, first + k) for row in tanks if row[0] not in found for k in range(_CANDIDATES)]
        if not rows:
            break
        for row, shuts in zip(rows, _shut_when_full(units, rows, curves)):
            if shuts:
                found.setdefault(row[0], row)
    return tuple(found.get(row[0], row) for row in tanks)


def _nudged(row: Row, count: int) -> Row:
    if not count:
        return row
    top, diameter = (f"{float(word) * (1 - count * _NUDGE):.12g}" for word in row[4:6])
    return (*row[:2], min(row[2], top, key=float), row[3], top, diameter, *row[6:])


def _shut_when_full(units: str, rows: list[Row], curves: tuple[Row, ...]) -> list[bool]:
    """Fill each tank, from nearly full, through a pipe of its own."""
    text = InpText(f"[OPTIONS]\nUNITS {units}\n[TIMES]\nDURATION 24\nHYDRAULIC TIMESTEP 24\nPATTERN TIMESTEP 24\n")
    text.set_time("REPORT TIMESTEP", DAY)
    text.extend("JUNCTIONS", [["J", 0]])
    text.extend("RESERVOIRS", [["R", max(float(row[1]) + float(row[4]) for row in rows) + 10]])
    for k, row in enumerate(rows):
        bottom, top = map(float, row[3:5])
        text.extend("TANKS", [[k, row[1], top - 1e-6 * (top - bottom), *row[3:8]]])
    text.extend("PIPES", [[node, "R", node, 10, 1 / text.units.diameter, 100] for node in [*range(len(rows)), "J"]])
    text.extend("CURVES", curves)
    with open_project(str(text)) as project:
        project.restart()
        project.solve()
        while project.advance():
            project.solve()
        return (project.link_values(range(len(rows)), Link.STATUS) == 0).tolist()
