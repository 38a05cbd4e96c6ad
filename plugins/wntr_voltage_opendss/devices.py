"""Regulators, switched capacitors, batteries and inverters: what their controls read, and their other states."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from wntr_voltage.arrays import Floats
from wntr_voltage.power.circuit import Condition, Regulator, Switch

from .elements import OF_PHASES, activate, enabled, properties
from .inverters import READINGS, inverters, not_volt_var
from .session import Session

_CURRENT, _VOLTAGE, _KVAR, _TIME = range(4)
# They move power by what they measure elsewhere, and nothing bounds how far.
_DISPATCHERS = ("expcontrol", "gendispatcher", "espvlcontrol")


def not_live(circuit: Any) -> str:
    """Why the controls' settings do not bound what they do; empty if they do."""
    for name in enabled(circuit, "regcontrol"):
        if float(*properties(circuit, "regcontrol", name, "vlimit")):
            return f"regcontrol.{name} has a vlimit"
    for kind in _DISPATCHERS:
        for name in enabled(circuit, kind):
            return f"{kind}.{name} sets powers that no band or curve bounds"
    return not_volt_var(circuit)


def on_a_timetable(circuit: Any) -> list[str]:
    """The batteries that do what their shape says, at unity power factor, for as long as they can."""
    if enabled(circuit, "storagecontroller"):
        return []
    found = []
    for name in enabled(circuit, "storage"):
        wanted = "dispmode", "state", "daily", "yearly", "kvar", "kva", "kwrated", "%kwrated"
        mode, state, daily, yearly, kvar, kva, kw, percent = properties(circuit, "storage", name, *wanted)
        has_whole_rate = float(kva) >= float(kw) and float(percent) >= 100
        is_plain = mode == "follow" and state == "idling" and daily and has_whole_rate and not float(kvar)
        if is_plain and not any(_has_kvar(circuit, shape) for shape in (daily, yearly) if shape):
            found.append(name)
    return found


def _has_kvar(circuit: Any, shape: str) -> bool:
    circuit.LoadShapes.Name = shape
    return bool(circuit.LoadShapes.UseActual or np.any(circuit.LoadShapes.Qmult))


def on_a_clock(circuit: Any) -> list[str]:
    return [control.Name for control in circuit.CapControls if control.Mode == _TIME]


def is_dispatched(circuit: Any, battery: str) -> bool:
    """Whether anything but running out can change what it does."""
    *shapes, charge, discharge = properties(
        circuit, "storage", battery, "daily", "yearly", "chargetrigger", "dischargetrigger"
    )
    return bool(any(shapes) or float(charge) or float(discharge) or enabled(circuit, "storagecontroller"))


def _phasors(values: Floats, element: Any, terminal: int) -> Any:
    return values.view(complex).reshape(-1, element.NumConductors)[terminal - 1, : element.NumPhases]


def _pick(values: Floats, phase: str) -> float:
    return float(values[min(int(phase), len(values)) - 1] if phase.isdigit() else OF_PHASES[phase](values))


class Devices:
    """Of one circuit.

    The readings are each regulator's volts, each capacitor control's quantity and volts, each reversible regulator's
    forward kW, and those of each inverter.
    """

    def __init__(self, session: Session, acting: bool) -> None:
        self._session, circuit = session, session.circuit
        self._regulators = [control.Name for control in circuit.RegControls if acting and control.MaxTapChange]
        self._controls = enabled(circuit, "capcontrol") if acting else []
        self._reversible = [
            name for name in self._regulators if "yes" in properties(circuit, "regcontrol", name, "reversible", "cogen")
        ]
        self._inverters = inverters(circuit) if acting else []
        self._batteries = enabled(circuit, "storage")
        self._on_a_timetable = on_a_timetable(circuit)
        self._first_flow = len(self._regulators) + 2 * len(self._controls)
        self._moves: list[Callable[..., Callable[[], None]]] = []

    def readings(self) -> Floats:
        return np.array(
            [
                *map(self._regulated, self._regulators),
                *(value for name in self._controls for value in self._sensed(name)),
                *map(self._forward_kw, self._reversible),
                *(value for inverter in self._inverters for value in inverter.readings()),
            ]
        )

    def _forward_kw(self, name: str) -> float:
        circuit, control = self._session.circuit, self._session.circuit.RegControls
        control.Name = name
        winding, element = control.Winding, activate(circuit, "transformer", control.Transformer)
        return -float(element.Powers.view(complex).reshape(-1, element.NumConductors)[winding - 1].real.sum())

    def _regulated(self, name: str) -> float:
        """The voltage behind the line drop compensator, on the control's own scale."""
        circuit, control = self._session.circuit, self._session.circuit.RegControls
        phase, ldc_z, remote = properties(circuit, "regcontrol", name, "ptphase", "ldc_z", "remoteptratio")
        control.Name = name
        winding, bus, ratio = control.Winding, control.MonitoredBus.lower(), control.PTratio
        drop = complex(control.ForwardR, control.ForwardX) / control.CTPrimary
        ldc_z_per_amp, transformer = float(ldc_z) / control.CTPrimary, control.Transformer
        circuit.Transformers.Name, circuit.Transformers.Wdg = transformer, winding
        delta, element = circuit.Transformers.IsDelta, activate(circuit, "transformer", transformer)
        volts, amps = circuit.Transformers.WdgVoltages.view(complex), _phasors(element.Currents, element, winding)
        if bus:
            stem, *nodes = bus.split(".")
            circuit.SetActiveBus(stem)
            at = dict(zip(circuit.ActiveBus.Nodes.tolist(), circuit.ActiveBus.Voltages.view(complex)))
            volts = np.array([at.get(int(node), 0) for node in nodes or "123"])
            return _pick(np.abs(volts - np.roll(volts, -1) * delta)[: len(amps)], phase) / float(remote)
        k = int(np.argmin(np.abs(np.abs(volts) - _pick(np.abs(volts), phase))))
        return (
            abs(volts[k] / ratio) - abs(amps[k]) * ldc_z_per_amp
            if ldc_z_per_amp
            else abs(volts[k] / ratio + drop * amps[k])
        )

    def _sensed(self, name: str) -> tuple[float, float]:
        circuit, control = self._session.circuit, self._session.circuit.CapControls
        pt_phase, ct_phase = properties(circuit, "capcontrol", name, "ptphase", "ctphase")
        control.Name = name
        mode, terminal, pt, ct, watched = (
            control.Mode,
            control.MonitoredTerm,
            control.PTratio,
            control.CTratio,
            control.MonitoredObj,
        )
        circuit.Capacitors.Name = control.Capacitor
        delta = circuit.Capacitors.IsDelta
        circuit.SetActiveElement(watched)
        element = circuit.ActiveCktElement
        volts, amps = _phasors(element.Voltages, element, terminal), _phasors(element.Currents, element, terminal)
        kvar = float((volts * amps.conj()).imag.sum()) / 1000
        across = volts - np.roll(volts, -1) if delta and pt_phase.isdigit() and len(volts) > 1 else volts
        voltage = _pick(np.abs(across), pt_phase) / pt
        return {_CURRENT: _pick(np.abs(amps), ct_phase) / ct, _VOLTAGE: voltage}.get(mode, kvar), voltage

    def listed(self) -> tuple[list[Regulator], list[Switch]]:
        """As they stand now; `moved` then takes their numbers."""
        self._moves = []
        regulators = [self._regulator(name) for name in self._regulators]
        switches = [switch for k, name in enumerate(self._controls) for switch in self._capacitor(k, name)]
        switches += [switch for name in self._batteries for switch in self._battery(name)]
        for k, inverter in enumerate(self._inverters):
            volt_var = inverter.described(self._first_flow + len(self._reversible) + READINGS * k)
            for share in (volt_var.curve[1].min() - volt_var.tolerance, volt_var.curve[1].max() + volt_var.tolerance):
                self._moves.append(partial(inverter.move, share))
                switches.append(Switch(volt_var=volt_var))
        return regulators, switches

    def _regulator(self, name: str) -> Regulator:
        circuit, control = self._session.circuit, self._session.circuit.RegControls
        ldc_z, reverse_kw = properties(circuit, "regcontrol", name, "ldc_z", "revthreshold")
        control.Name = name
        local = not (control.MonitoredBus or control.ForwardR or control.ForwardX or float(ldc_z))
        middle, band, inverted = control.ForwardVreg, control.ForwardBand, control.TapWinding != control.Winding
        transformer, winding, taps = control.Transformer, control.TapWinding, circuit.Transformers
        taps.Name, taps.Wdg = transformer, winding
        tap, step = taps.Tap, (taps.MaxTap - taps.MinTap) / taps.NumTaps

        def set_to(value: float) -> None:
            taps.Name, taps.Wdg = transformer, winding
            taps.Tap = value

        def move(steps: int = 1) -> Callable[[], None]:
            taps.Name, taps.Wdg = transformer, winding
            highest, taps.MaxTap = taps.MaxTap, taps.MaxTap + step
            set_to(tap + steps * step)
            taps.MaxTap = highest
            return partial(set_to, tap)

        self._moves.append(move)
        steps = (tap - taps.MinTap) / step, (taps.MaxTap - tap) / step
        # It does not move for less than half a step, however narrow its band.
        half = max(band, step * middle) / 2
        reverses_below = None
        if name in self._reversible:
            reverses_below = self._first_flow + self._reversible.index(name), -float(reverse_kw)
        ends = middle - half, middle + half
        return Regulator(ends, steps, local, step * middle, inverted, f"regcontrol.{name}", reverses_below)

    def _capacitor(self, k: int, name: str) -> Iterator[Switch]:
        """Wholly on and wholly off, as far as it is not so now. A bank of several steps can rest anywhere between."""
        circuit, control = self._session.circuit, self._session.circuit.CapControls
        (override_bus,) = properties(circuit, "capcontrol", name, "vbus")
        control.Name = name
        mode, on_at, off_at, bank = control.Mode, control.ONSetting, control.OFFSetting, control.Capacitor
        override = (control.Vmin, control.Vmax) if control.UseVoltOverride else (-math.inf, math.inf)
        circuit.Capacitors.Name = bank
        states, at = circuit.Capacitors.States.copy(), len(self._regulators) + 2 * k
        wants = -1 if mode == _VOLTAGE else 1

        def set_to(new: Any) -> None:
            circuit.Capacitors.Name = bank
            circuit.Capacitors.Close() if new.any() else circuit.Capacitors.Open()
            circuit.Capacitors.States = new.astype(np.int32)

        def move(new: Any) -> Callable[[], None]:
            set_to(new)
            return partial(set_to, states)

        def lasts_if(on: int) -> tuple[Condition, ...]:
            if mode not in (_CURRENT, _VOLTAGE, _KVAR) or len(states) > 1 or override_bus:
                return ()
            if on:
                return (at, wants, off_at), (at + 1, -1, override[0])
            return (at, -wants, on_at), (at + 1, 1, override[1])

        for on in (on for on in (0, 1) if (states != on).any()):
            self._moves.append(partial(move, np.full(len(states), on)))
            yield Switch(lasts_if(on), lasts_if(1 - on))

    def _battery(self, name: str) -> Iterator[Switch]:
        """Idle, as when it has run out; or, if something dispatches it, at its full rate either way."""
        circuit, command = self._session.circuit, self._session.command
        (state,) = properties(circuit, "storage", name, "state")
        stored, capacity, *rates = properties(
            circuit, "storage", name, "kwhstored", "kwhrated", "%charge", "%discharge"
        )

        (mode,) = properties(circuit, "storage", name, "dispmode")

        def back() -> None:
            command(f"edit storage.{name} dispmode={mode}")
            command(f"edit storage.{name} kwhstored={stored} %charge={rates[0]} %discharge={rates[1]} state={state}")

        def move(order: str) -> Callable[[], None]:
            command(f"edit storage.{name} dispmode=external kwhstored={0.6 * float(capacity)} {order}")
            return back

        if is_dispatched(circuit, name):
            for sign, order in ((-1, "%charge=100 state=charging"), (1, "%discharge=100 state=discharging")):
                self._moves.append(partial(move, order))
                yield Switch(follows=(self._on_a_timetable.index(name), sign) if name in self._on_a_timetable else None)
        elif state != "idling":
            self._moves.append(partial(move, "state=idling"))
            yield Switch()

    @contextmanager
    def moved(self, device: int, steps: int) -> Iterator[None]:
        move = self._moves[device]
        back = move(steps) if device < len(self._regulators) else move()
        try:
            yield
        finally:
            back()
