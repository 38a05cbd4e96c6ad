"""Faults of a circuit that would otherwise pass for a voltage out of its limits."""

import math
from collections import defaultdict
from typing import Any

from wntr_voltage.errors import InputError

from .elements import activate, enabled, properties
from .session import Session

# pu. With no load and neutral taps, a bus below the first is dead, and one outside the others has a wrong base.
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


def check_switches(session: Session) -> None:
    """A time series begins by resetting every control, which a snapshot does not. This leaves the circuit reset."""
    circuit = session.circuit
    switched = {
        f"{kind}.{name}": properties(circuit, kind, name, "switchedobj")[0]
        for kind in ("swtcontrol", "relay", "recloser", "fuse")
        for name in enabled(circuit, kind)
    }

    def open_conductors(name: str) -> list[bool]:
        element = activate(circuit, *name.split(".", 1))
        terminals, phases = range(1, element.NumTerminals + 1), range(1, element.NumPhases + 1)
        return [any(element.IsOpen(terminal, phase) for terminal in terminals) for phase in phases]

    as_filed = {control: open_conductors(name) for control, name in switched.items() if name}
    if as_filed:
        session.command("reset controls")
    for control, before in as_filed.items():
        if (after := open_conductors(switched[control])) != before:
            now, then = ("open" if any(state) else "closed" for state in (before, after))
            raise InputError(
                f"The script leaves {switched[control]} {now}, but in a time series {control} returns it to its normal "
                f"state, {then}. Give that control the same normal= and state=, or disable it."
            )


def nominal_voltages(session: Session, base_kv: dict[str, float]) -> dict[str, dict[int, complex]]:
    """By bus and phase, in pu, with no load and every tap at neutral. This leaves the circuit so."""
    circuit = session.circuit
    for transformer in circuit.Transformers:
        for winding in range(1, transformer.NumWindings + 1):
            transformer.Wdg = winding
            transformer.Tap = 1.0
    session.command("calcvoltagebases")
    by_bus: dict[str, dict[int, complex]] = defaultdict(dict)
    for node, volts in zip(circuit.YNodeOrder, session.voltages(circuit.NumNodes).tolist()):
        bus, _, phase = node.lower().partition(".")
        if phase in ("1", "2", "3") and base_kv[bus] > 0:
            by_bus[bus][int(phase)] = volts / (1000 * base_kv[bus])
    return by_bus


def bus_faults(
    nominal: dict[str, dict[int, complex]], base_kv: dict[str, float]
) -> tuple[frozenset[str], dict[str, str]]:
    """The dead buses, and what is wrong with those and with any whose base voltage is not theirs."""
    dead, faults = set(), {}
    for bus, by_phase in nominal.items():
        pu = list(by_phase.values())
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
