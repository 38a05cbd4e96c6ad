"""Inverters under volt-var control: what they read, and their kvar at either end of the curve."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wntr_voltage.arrays import Floats
from wntr_voltage.power.circuit import VoltVar

from .elements import OF_PHASES, activate, enabled, properties

READINGS = 4
# pu at which a curve is sampled, besides its own points. OpenDSS carries its first and last pieces on beyond them.
_SAMPLED = np.linspace(0, 2, 401)
# What each property of an InvControl must be, for its kvar to depend on its own present voltage alone.
_PLAIN = {
    "mode": "voltvar",
    "combimode": "",
    "hysteresis_offset": "0",
    "voltage_curvex_ref": "rated",
    "rateofchangemode": "inactive",
    "monbus": "",
}


def not_volt_var(circuit: Any) -> str:
    """Why some inverter's curve does not bound its power; empty if all do."""
    for name in enabled(circuit, "invcontrol"):
        for key, value in zip(_PLAIN, properties(circuit, "invcontrol", name, *_PLAIN)):
            if value != _PLAIN[key]:
                return f"invcontrol.{name} has {key}={value}, and only a plain volt-var curve is followed"
        for member in _members(circuit, name):
            if not member.startswith("pvsystem."):
                return f"invcontrol.{name} acts on {member}, and only PV systems are followed"
        if (np.diff(_curve(circuit, name)[1]) > 1e-9).any():
            return f"the curve of invcontrol.{name} rises with the voltage"
    return ""


def _members(circuit: Any, control: str) -> list[str]:
    (listed,) = properties(circuit, "invcontrol", control, "derlist")
    names = listed.strip("[]").replace(",", " ").split()
    return names or [f"{kind}.{name}" for kind in ("pvsystem", "storage") for name in enabled(circuit, kind)]


def _curve(circuit: Any, control: str) -> Floats:
    (circuit.XYCurves.Name,) = properties(circuit, "invcontrol", control, "vvc_curve1")
    x, y = np.array(circuit.XYCurves.Xarray), np.array(circuit.XYCurves.Yarray)
    volts = np.union1d(x, _SAMPLED)
    slopes = np.diff(y) / np.maximum(np.diff(x), 1e-9) if len(x) > 1 else np.zeros(1)
    beyond = slopes[0] * np.minimum(volts - x[0], 0) + slopes[-1] * np.maximum(volts - x[-1], 0)
    return np.array([volts, np.clip(np.interp(volts, x, y) + beyond, -1, 1)])


@dataclass(frozen=True)
class Inverter:
    """One PV system, and the InvControl that acts on it."""

    circuit: Any
    name: str
    control: str

    def readings(self) -> tuple[float, float, float, float]:
        """Its voltage in pu, its kvar, and the least and the most kvar of which the curve's share may be taken."""
        circuit = self.circuit
        phase, reference = properties(circuit, "invcontrol", self.control, "monvoltagecalc", "refreactivepower")
        wanted = (
            "kv",
            "conn",
            "kvarmax",
            "kvarmaxabs",
            "wattpriority",
            "varfollowinverter",
            "%pminkvarmax",
            "%pminnovars",
        )
        kv, conn, *limits, watts_first, follows, full_from, none_below = properties(
            circuit, "pvsystem", self.name, *wanted
        )
        element, panel = circuit.ActiveCktElement, circuit.PVSystems
        volts = element.Voltages.view(complex)[: element.NumPhases]
        rated = 1000 * float(kv) / (math.sqrt(3) if element.NumPhases > 1 else 1)
        if conn == "delta" and element.NumPhases == 1:
            volts = np.diff(element.Voltages.view(complex))
        pu = np.abs(volts) / rated
        panel.Name = self.name
        spare = math.sqrt(max(panel.kVArated**2 - panel.kW**2, 0))
        least, most = sorted(map(float, limits))
        if reference != "varmax" and spare:
            most = spare
        if reference != "varmax" or watts_first == "yes":
            least = min(least, spare)
        if follows == "yes" or float(full_from) > 0 or float(none_below) > 0:
            least = 0.0
        return float(OF_PHASES.get(phase, np.mean)(pu)), panel.kvar, least, most

    def described(self, at: int) -> VoltVar:
        """`at` is the index of its first reading."""
        (tolerance,) = properties(self.circuit, "invcontrol", self.control, "varchangetolerance")
        return VoltVar(_curve(self.circuit, self.control), float(tolerance), *range(at, at + READINGS))

    def move(self, share: float) -> Callable[[], None]:
        """Set its kvar to that share of its base, and give the way back."""
        _, present, _, base = self.readings()
        self._set(share * base)
        return lambda: self._set(present)

    def _set(self, kvar: float) -> None:
        activate(self.circuit, "pvsystem", self.name).Properties("kvar").Val = repr(float(kvar))


def inverters(circuit: Any) -> list[Inverter]:
    """Those under control, if `not_volt_var` has no objection."""
    if not_volt_var(circuit):
        return []
    controls = enabled(circuit, "invcontrol")
    return [Inverter(circuit, each.partition(".")[2], name) for name in controls for each in _members(circuit, name)]
