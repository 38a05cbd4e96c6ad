"""Maps of the two networks, as the geometry that the report's template draws in SVG."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..epanet.text import InpText
from ..errors import InputError
from ..power.layout import Position, positions
from ..schedule import Schedule

_SIZE, _BORDER = 1000, 50
_MOST_MARKS = 200
_MOST_LABELS = 25
# The room that a label's letter takes, in the map's units.
_LETTER_WIDTH, _LETTER_HEIGHT = 14, 26

Box = tuple[int, int, int, int]


@dataclass(frozen=True)
class Mark:
    """An element on a map. `label` is where its name begins, or None if it has no room."""

    kind: str
    name: str
    x: int
    y: int
    binds: bool
    label: tuple[int, int] | None


@dataclass(frozen=True)
class Map:
    """`lines` is the data of an SVG path. A `schematic` map has no true coordinates."""

    width: int
    height: int
    lines: str
    marks: list[Mark]
    schematic: bool


def water_map(schedule: Schedule) -> Map:
    """Tanks, reservoirs, pumps, and the junctions whose pressure binds."""
    text = InpText(schedule.operation.inp)
    known = {row[0]: (float(row[1]), float(row[2])) for row in text.rows("COORDINATES")}
    # WNTR puts a node without coordinates at the origin, where one node may also truly be.
    if sum(place == (0, 0) for place in known.values()) > 1:
        known = {name: place for name, place in known.items() if place != (0, 0)}
    links = {row[0]: (row[1], row[2]) for section in ("PIPES", "PUMPS", "VALVES") for row in text.rows(section)}
    nodes = [row[0] for section in ("RESERVOIRS", "TANKS", "JUNCTIONS") for row in text.rows(section)]
    place, schematic = positions(nodes, list(links.values()), known), len(set(known.values())) < 2
    bends: dict[str, list[Position]] = {}
    for name, x, y in [] if schematic else text.rows("VERTICES"):
        bends.setdefault(name, []).append((float(x), float(y)))
    lines = [[place[start], *bends.get(name, ()), place[end]] for name, (start, end) in links.items()]
    junctions, tanks = _binding(schedule, "junction"), _binding(schedule, "tank")
    pumps, connected = _binding(schedule, "pump"), schedule.settings.pumps

    def pump(kind: str, name: str) -> tuple[str, str, Position, bool]:
        x, y = np.mean([place[node] for node in links[name]], axis=0)
        return kind, name, (x, y), name in pumps

    marks = [
        *(pump("pump", name) for name in connected),
        *(("tank", name, place[name], name in tanks) for name in schedule.scheduled.tank_level),
        *(("junction", name, place[name], True) for name in junctions),
        *(pump("other-pump", name) for name in schedule.scheduled.pump_power_kw if name not in connected),
        *(("reservoir", row[0], place[row[0]], False) for row in text.rows("RESERVOIRS")),
    ]
    return _map(place, lines, marks, schematic)


def feeder_map(schedule: Schedule) -> Map | str | None:
    """The buses that have a pump or a meter, or whose voltage binds; or why there is no map of a feeder."""
    try:
        feeder = schedule.opened_feeder()
    except InputError as error:
        return str(error)
    if feeder is None:
        return None
    place, edges = feeder.layout()
    by_lower = {bus.lower(): bus for bus in place}

    def buses(nodes: Iterable[str]) -> list[str]:
        found = (by_lower.get(node.lower()) or by_lower.get(node.lower().split(".")[0]) for node in nodes)
        return [bus for bus in dict.fromkeys(found) if bus is not None]

    binding = buses(_binding(schedule, "node"))
    roles = {
        "pump": buses(how.bus for how in schedule.settings.pumps.values() if how.bus),
        "meter": buses(schedule.rule.meters),
        "bus": binding,
        "source": list(feeder.buses[:1]),
    }
    marks = [(kind, bus, place[bus], bus in binding) for kind, names in roles.items() for bus in names]
    schematic = len(set(feeder._circuit.coordinates.values())) < 2
    return _map(place, [[place[one], place[other]] for one, other in edges], marks, schematic)


def _binding(schedule: Schedule, element: str) -> list[str]:
    return list(dict.fromkeys(found.element for found in schedule.binding if found.limit.element == element))


def _map(
    place: Mapping[str, Position],
    lines: Sequence[Sequence[Position]],
    marks: Sequence[tuple[str, str, Position, bool]],
    schematic: bool,
) -> Map:
    """Points are rounded to whole units of the picture, and lines that then coincide are drawn once."""
    points = np.array([*place.values(), *itertools.chain.from_iterable(lines)])
    (left, _), (_, top), extent = points.min(axis=0), points.max(axis=0), np.ptp(points, axis=0)
    room = np.array([_SIZE, 0.8 * _SIZE]) - 2 * _BORDER
    scale = room / np.where(extent > 0, extent, extent.max() or 1)
    across, down = scale if schematic else (scale.min(), scale.min())
    margin = (_SIZE - across * extent[0]) / 2

    def pixel(point: Position) -> tuple[int, int]:
        return round(margin + across * (point[0] - left)), round(_BORDER + down * (top - point[1]))

    routes = dict.fromkeys(tuple(point for point, _ in itertools.groupby(map(pixel, line))) for line in lines)
    if schematic:
        routes = dict.fromkeys(_elbow(route) for route in routes)
    path = "".join("M" + " ".join(f"{x} {y}" for x, y in route) for route in routes if len(route) > 1)
    spots = [(kind, name, *pixel(point), binds) for kind, name, point, binds in marks[:_MOST_MARKS]]
    taken: list[Box] = [(x - 12, y - 12, x + 12, y + 12) for _, _, x, y, _ in spots]
    named: set[tuple[str, int, int]] = set()
    drawn = []
    for kind, name, x, y, binds in spots:
        label = None
        if (name, x, y) not in named and len(named) < _MOST_LABELS and (label := _free_spot(name, x, y, taken)):
            named.add((name, x, y))
        drawn.append(Mark(kind, name, x, y, binds, label))
    return Map(_SIZE, round(2 * _BORDER + down * extent[1]), path, drawn, schematic)


def _elbow(route: tuple[tuple[int, int], ...]) -> tuple[tuple[int, int], ...]:
    """A branch of a tree leaves its parent vertically, so that branches do not cross."""
    parent, child = min(route), max(route)
    return parent, (parent[0], child[1]), child


def _free_spot(name: str, x: int, y: int, taken: list[Box]) -> tuple[int, int] | None:
    """The start of a label beside (x, y) that covers nothing in `taken`, which it joins."""
    width = _LETTER_WIDTH * len(name)
    for bottom, left in itertools.product((y + 13, y - 14, y + 40), (x + 24, x - 24 - width)):
        box = left, bottom - _LETTER_HEIGHT, left + width, bottom
        clear = all(box[2] <= a or c <= box[0] or box[3] <= b or d <= box[1] for a, b, c, d in taken)
        if clear and left >= 0 and box[2] <= _SIZE:
            taken.append(box)
            return left, bottom - 4
    return None
