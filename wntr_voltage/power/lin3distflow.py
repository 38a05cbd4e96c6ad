"""The paper's three-phase unbalanced Lin3DistFlow, (1)-(3), as one sparse linear system.

The state is [P, Q, Y]: the power that enters each node, and its squared voltage.

    (1), (2)   S_k = demand_k + sum of S_n over the nodes n that k feeds
    (3)        Y_k = ratio^2 Y_upstream - M P_k - N Q_k,   M - jN = 2 G o conj(Z),   G[a, b] = V_a / V_b when balanced
"""

import numpy as np
from scipy.sparse import csc_array, csr_array

from ..arrays import Floats
from .circuit import Demand, Linearisation, Node, Radial
from .sensitivity import Factors, Sensitivity
from .study import FeederStudy


class Lin3DistFlow:
    """The linear model of one study's feeder, pumps and watched nodes."""

    def __init__(self, study: FeederStudy) -> None:
        radial = study.radial()
        fed = [(branch.bus, phase) for branch in radial.branches for phase in branch.phases]
        index = {node: k for k, node in enumerate(fed)}
        size, loads = len(fed), len(study.circuit.loads)
        self._matrix, self._constant = _network(radial, index)
        self._factors = Factors(self._matrix)

        replaced = {pump.replaces for pump in study.terminals} - {None}
        demands = [demand for demand in radial.demands if demand.pump not in replaced]
        demands += [
            Demand(pump.bus, pump.phases, complex(1, pump.kvar_per_kw), loads + k)
            for k, pump in enumerate(study.terminals)
        ]
        entries = []
        for demand in demands:
            share = demand.kva / len(demand.phases)
            for node in (index[demand.bus, phase] for phase in demand.phases if (demand.bus, phase) in index):
                if demand.load is None:
                    self._constant[[node, size + node]] += share.real, share.imag
                else:
                    entries += [(share.real, node, demand.load), (share.imag, size + node, demand.load)]
        self._inputs = _sparse(entries, (3 * size, loads + len(study.terminals)))
        self._columns = np.repeat(np.arange(self._inputs.shape[1]), np.diff(self._inputs.indptr))
        picks = [(1.0, k, 2 * size + index[node]) for k, node in enumerate(study.watched) if node in index]
        self._outputs = csr_array(_sparse(picks, (len(study.watched), 3 * size)))
        self._unloaded = self._outputs @ self._factors.lu.solve(self._constant)

    def at(self, forecast: Floats) -> tuple[Floats, Sensitivity]:
        """The watched nodes' squared voltages with the pumps off, and their sensitivity."""
        inputs = self._inputs.copy()
        multipliers = np.ones((2, inputs.shape[1]))
        multipliers[:, : forecast.shape[1]] = forecast
        inputs.data *= multipliers[inputs.indices // (inputs.shape[0] // 3), self._columns]
        sensitivity = Sensitivity(Linearisation(self._matrix, inputs, self._outputs), self._factors)
        every_load = (np.arange(inputs.shape[1]) < forecast.shape[1]).astype(float)
        return self._unloaded + sensitivity.along(every_load), sensitivity


def _network(radial: Radial, index: dict[Node, int]) -> tuple[csc_array, Floats]:
    size = len(index)
    entries = [(1.0, k, k) for k in range(3 * size)]
    constant = np.zeros(3 * size)
    for branch in radial.branches:
        nodes = [index[branch.bus, phase] for phase in branch.phases]
        balanced = np.exp(-2j * np.pi / 3 * np.array(branch.phases))
        drop = (2 * np.outer(balanced, balanced.conj()) * branch.impedance.conj()).tolist()
        for phase, node, row in zip(branch.phases, nodes, drop):
            squared = 2 * size + node
            for other, value in zip(nodes, row):
                entries += [(value.real, squared, other), (-value.imag, squared, size + other)]
            if branch.upstream is None:
                constant[squared] = branch.ratio**2
            else:
                parent = index[branch.upstream, phase]
                entries += [(-1.0, parent, node), (-1.0, size + parent, size + node)]
                entries.append((-(branch.ratio**2), squared, 2 * size + parent))
    return _sparse(entries, (3 * size, 3 * size)), constant


def _sparse(entries: list[tuple[float, int, int]], shape: tuple[int, int]) -> csc_array:
    values, rows, columns = np.array(entries, dtype=float).reshape(-1, 3).T
    return csc_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)
