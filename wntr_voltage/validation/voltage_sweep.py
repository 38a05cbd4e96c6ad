"""Lin3DistFlow by a direct sweep over the tree, written apart from the optimiser's matrices."""

from collections import defaultdict
from typing import Any

import numpy as np

from ..arrays import Floats
from ..power.circuit import Node
from ..power.study import FeederStudy

_PHASOR = {1: 1.0, 2: np.exp(-2j * np.pi / 3), 3: np.exp(2j * np.pi / 3)}


def sweep(study: FeederStudy, forecast: Floats, errors: Floats, pump_kw: Floats) -> Floats:
    """The watched voltages (cases, nodes) in pu: currents at nominal voltage go up the tree, and drops come down."""
    radial = study.radial()
    current: dict[Node, Any] = defaultdict(complex)

    def draw(bus: str, phases: tuple[int, ...], kva: Any) -> None:
        for phase in phases:
            current[bus, phase] = current[bus, phase] + np.conj(kva / len(phases) / _PHASOR[phase])

    replaced = [pump.replaces for pump in study.terminals]
    for demand in radial.demands:
        if demand.load is not None:
            kw, kvar = forecast[:, demand.load] * (demand.kva.real, demand.kva.imag)
            draw(demand.bus, demand.phases, complex(kw, kvar) * (1 + errors[:, demand.load]))
        elif demand.pump is None or demand.pump not in replaced:
            draw(demand.bus, demand.phases, demand.kva)
    for pump, kw in zip(study.terminals, pump_kw.T):
        draw(pump.bus, pump.phases, kw * complex(1, pump.kvar_per_kw))

    for branch in reversed(radial.branches):
        if branch.upstream is not None:
            for phase in branch.phases:
                current[branch.upstream, phase] = current[branch.upstream, phase] + current[branch.bus, phase]
    squared: dict[Node, Any] = {}
    for branch in radial.branches:
        for phase, impedances in zip(branch.phases, branch.impedance):
            drop = sum(z * current[branch.bus, other] for z, other in zip(impedances, branch.phases))
            before = 1.0 if branch.upstream is None else squared[branch.upstream, phase]
            squared[branch.bus, phase] = branch.ratio**2 * before - 2 * np.real(drop / _PHASOR[phase])
    result = np.empty((len(errors), len(study.watched)))
    for k, node in enumerate(study.watched):
        result[:, k] = squared.get(node, 0.0)
    return np.sqrt(np.maximum(result, 0))
