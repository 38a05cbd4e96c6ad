"""Faults of a circuit that would otherwise pass for a voltage out of its limits."""

import math
from collections import defaultdict
from typing import Any

from wntr_voltage.errors import InputError

from .elements import enabled
from .session import Session

# pu. With no load, a bus below the first is dead, and one outside the other two has the base of another level.
_DEAD, _LOWEST, _HIGHEST = 0.01, 0.7, 1.3


def check_frequency(circuit: Any) -> None:
    """A source of another frequency than the solution's gives no voltage at all."""
    solved = circuit.Solution.Frequency
    for name in enabled(circuit, "vsource"):
        circuit.Vsources.Name = name
        if abs((own := circuit.Vsources.Frequency) - solved) > 1e-3:
            raise InputError(
                f"The frequency of vsource.{name} is {own:g} Hz, but the circuit is solved at {solved:g} Hz, so it has "
                "no voltage. Put 'Set DefaultBaseFrequency=' before 'New Circuit', and give no other frequency."
            )


def bus_faults(session: Session, base_kv: dict[str, float]) -> tuple[frozenset[str], dict[str, str]]:
    """The dead buses, and what is wrong with those and with any whose base voltage is not theirs."""
    circuit = session.circuit
    load_mult, circuit.Solution.LoadMult = circuit.Solution.LoadMult, 0
    circuit.Solution.SolveDirect()
    by_bus = defaultdict(list)
    for node, volts in zip(circuit.YNodeOrder, session.voltages(circuit.NumNodes).tolist()):
        bus, _, phase = node.lower().partition(".")
        if phase in ("1", "2", "3") and base_kv[bus] > 0:
            by_bus[bus].append(volts / (1000 * base_kv[bus]))
    circuit.Solution.LoadMult = load_mult
    dead, faults = set(), {}
    for bus, pu in by_bus.items():
        # Without a ground, only the voltage between phases means anything.
        sizes = max(map(abs, pu)), abs(pu[0] - pu[-1]) / math.sqrt(3)
        if not sizes[0] >= _DEAD:
            dead.add(bus)
            faults[bus] = f"Bus {bus} is dead: no path joins it to a source. Close the open switch."
        elif not any(_LOWEST < size < _HIGHEST for size in sizes):
            base = base_kv[bus] * math.sqrt(3)
            faults[bus] = (
                f"Bus {bus} has the wrong voltage base: {base:.4g} kV, where it carries about {base * sizes[0]:.4g} "
                "kV. Add its level to 'Set VoltageBases', line to line, before 'CalcVoltageBases'."
            )
    return frozenset(dead), faults
