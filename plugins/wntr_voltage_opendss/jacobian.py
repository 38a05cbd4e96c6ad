"""Linearise OpenDSS's equations, Y V = I(V, u), whatever models its loads follow.

Y is OpenDSS's own matrix. The injections I are differenced. Those at one bus depend only on that bus's voltages and
loads, so one evaluation serves a node, or a load, of every bus at once, and about ten serve the whole feeder.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array

from wntr_voltage.arrays import Floats, Ints
from wntr_voltage.power.circuit import Linearisation

from .session import Session

_STEP = 1e-7

Entries = tuple[NDArray[np.complex128], Ints, Ints]


class Differences:
    """The state is the real and the imaginary part of each node's voltage, side by side."""

    def __init__(
        self, node_buses: Sequence[str], input_buses: Sequence[str], watched: csr_array, base_volts: Floats
    ) -> None:
        """`watched` turns the nodes' volts into the watched voltages in pu."""
        numbers = {bus: k for k, bus in enumerate(dict.fromkeys(node_buses))}
        self._bus = np.array([numbers[bus] for bus in node_buses])
        self._node_rounds = _rounds(node_buses, numbers)
        self._input_rounds = _rounds(input_buses, numbers)
        self._watched, self._base_volts = watched, base_volts

    def linearise(self, session: Session, assign: Callable[[Floats], None], inputs: Floats) -> Linearisation:
        """The equations about the session's present solution, at which `assign` has set `inputs`."""
        size = len(self._bus)
        values, rows, starts = session.dss.YMatrix.GetCompressedYMatrix(False)
        columns = np.repeat(np.arange(size), np.diff(starts))
        entries = [(values, rows, 2 * columns), (1j * values, rows, 2 * columns + 1)]
        voltages = session.voltages(size)
        solved = voltages.copy()
        present = session.injections(size)
        for of_bus in self._node_rounds:
            moved = of_bus[of_bus >= 0]
            for part, unit in enumerate((1, 1j)):
                voltages[moved] += unit * _STEP * self._base_volts[moved]
                change = session.injections(size) - present
                voltages[:] = solved
                rows = np.flatnonzero((change != 0) & (of_bus[self._bus] >= 0))
                slope = -change[rows] / (_STEP * self._base_volts[rows])
                entries.append((slope, rows, 2 * of_bus[self._bus[rows]] + part))

        effects = []
        for of_bus in self._input_rounds:
            # Currents are proportional to the inputs, so a whole unit is as good a step as any.
            assign(inputs + np.isin(np.arange(len(inputs)), of_bus))
            change = session.injections(size) - present
            rows = np.flatnonzero((change != 0) & (of_bus[self._bus] >= 0))
            effects.append((change[rows], rows, of_bus[self._bus[rows]]))
        assign(inputs)

        watched = self._watched.tocoo()
        gradient = (2 * (self._watched @ solved)[watched.row] * watched.data).view(float)
        places = np.repeat(watched.row, 2), np.column_stack([2 * watched.col, 2 * watched.col + 1]).ravel()
        outputs = csr_array((gradient, places), shape=(watched.shape[0], 2 * size))
        return Linearisation(_real(entries, size, 2 * size), _real(effects, size, len(inputs)), outputs)


def _rounds(buses: Sequence[str], numbers: dict[str, int]) -> list[Ints]:
    """Deal items into rounds of at most one a bus. Each round gives every bus's item, or -1."""
    rounds: list[Ints] = []
    dealt = dict.fromkeys(numbers, 0)
    for item, bus in enumerate(buses):
        if dealt[bus] == len(rounds):
            rounds.append(np.full(len(numbers), -1))
        rounds[dealt[bus]][numbers[bus]] = item
        dealt[bus] += 1
    return rounds


def _real(entries: Sequence[Entries], nodes: int, width: int) -> csc_array:
    """Complex rows as pairs of real ones. The imaginary part comes first: susceptances make the larger pivots."""
    if not entries:
        return csc_array((2 * nodes, width))
    values, rows, columns = (np.concatenate(part) for part in zip(*entries))
    places = np.concatenate([2 * rows, 2 * rows + 1]).astype(np.int32), np.tile(columns, 2).astype(np.int32)
    return csc_array((np.concatenate([values.imag, values.real]), places), shape=(2 * nodes, width))
