"""Where the water comes from and goes to, in an open project."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints
from .text import InpText
from .toolkit import Link, Node, Project

# A reservoir is storage if it takes in more than this share of all that the reservoirs supply.
TAKES_IN = 1e-3


class WaterMeter:
    """Reads m3/s at the present instant. `junctions` are the project's indices of the consumers."""

    def __init__(self, project: Project, text: InpText, reservoirs: Sequence[str], junctions: Ints) -> None:
        self._project, self._junctions, self._unit = project, junctions, text.units.flow
        rows = [row for section in ("PIPES", "PUMPS", "VALVES") for row in text.rows(section)]
        rows = [row for row in rows if row[1] in reservoirs or row[2] in reservoirs]
        self._links = [project.links[row[0]] for row in rows]
        leaves = [[(row[1] == name) - (row[2] == name) for row in rows] for name in reservoirs]
        self._leaves = np.reshape(leaves, (len(reservoirs), len(rows)))

    def net(self) -> Floats:
        """What each reservoir supplies, net, and last all that the consumers get."""
        delivered = np.maximum(self._project.node_values(Node.DELIVERED)[self._junctions], 0).sum()
        return np.append(self._outflows().sum(axis=1), delivered * self._unit)

    def intake(self) -> Floats:
        """All that enters each reservoir, whatever leaves it by other links."""
        return np.maximum(-self._outflows(), 0).sum(axis=1)

    def _outflows(self) -> Floats:
        return self._leaves * self._project.link_values(self._links, Link.FLOW) * self._unit
