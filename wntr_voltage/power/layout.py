"""Positions for a map of a feeder."""

from collections.abc import Mapping, Sequence

Position = tuple[float, float]


def positions(
    buses: Sequence[str], edges: Sequence[tuple[str, str]], known: Mapping[str, Position]
) -> dict[str, Position]:
    """The `known` positions, with every other bus on its nearest known neighbour; or a tree if few are known."""
    neighbours: dict[str, list[str]] = {bus: [] for bus in buses}
    for one, other in edges:
        neighbours[one].append(other)
        neighbours[other].append(one)
    if len(set(known.values())) < 2:
        return _tree(neighbours)
    placed = dict(known)
    queue = list(known)
    for bus in queue:
        for other in neighbours[bus]:
            if other not in placed:
                placed[other] = placed[bus]
                queue.append(other)
    return {bus: placed.get(bus, placed[queue[0]]) for bus in buses}


def _tree(neighbours: Mapping[str, Sequence[str]]) -> dict[str, Position]:
    """Depth runs to the right of the first bus, and each leaf has a line of its own."""
    placed: dict[str, Position] = {}
    line = 0.0
    for root in neighbours:
        stack = [(root, 0.0)]
        while stack:
            bus, depth = stack.pop()
            if bus in placed:
                continue
            placed[bus] = (depth, line)
            children = [(other, depth + 1) for other in neighbours[bus] if other not in placed]
            stack.extend(children)
            if not children:
                line -= 1
    return placed
