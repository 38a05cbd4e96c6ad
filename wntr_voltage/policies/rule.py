"""The real-time rule of a schedule. It is plain data, and needs no feeder."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError, listing
from ..power.feeder import load_indices
from ..problem.dispatch import Dispatch
from ..settings import number
from .laws import DEAD_BAND, RATE_OF_RETURN, Law, Meter

_SIGNS = "-0+"
_CURTAIL_COLUMNS = ["time", "pump", "node", "when", "start_pu", "full_pu", "scheduled_kw", "full_kw", "kw_per_pu"]


@dataclass(frozen=True, eq=False)
class Rule:
    """How the pumps respond in each period, in fractions f of their ranges.

    A pump's power is ``scheduled + f * reserve_up`` for f > 0, and ``scheduled + f * reserve_down`` for f < 0.
    """

    policy: str
    loads: tuple[str, ...]
    sigma: Floats
    pumps: int
    laws: tuple[Law, ...]

    @property
    def meters(self) -> tuple[str, ...]:
        """The buses whose voltages the curtail policy reads."""
        return tuple(dict.fromkeys(meter.bus for law in self.laws for meter in law.meters))

    def fractions(self, t: int, errors: Floats) -> Floats:
        """The response (samples, pumps) to errors (samples, loads), which are fractions of the forecast."""
        return self.laws[t].fractions(np.atleast_2d(errors), self.sigma, self.pumps)

    def corners(self, t: int) -> Floats:
        """The errors (k, loads) that are worst for the limits that nearly bind."""
        return self.laws[t].corners * self.sigma

    def error_vector(self, load_error: Any) -> Floats:
        """Errors (loads,) from one number for all loads, or from a mapping by name that leaves the others at 0."""
        errors = np.zeros(len(self.loads))
        if isinstance(load_error, Mapping | pd.Series):
            given = dict(load_error.items())
            values = [number(f"load_error[{name!r}]", value) for name, value in given.items()]
            errors[load_indices(self.loads, given)] = values
        else:
            errors[:] = number("load_error, unless it maps load names to fractions,", load_error)
        if len(beyond := np.flatnonzero(np.abs(errors) > self.sigma + 1e-9)):
            names = listing((self.loads[k] for k in beyond), 3)
            warnings.warn(f"The error of load {names} exceeds sigma, so the guarantee does not cover it.", stacklevel=3)
        return errors

    def from_voltages(self, t: int, measured: Mapping[str, float], present_fraction: float = 0.0) -> Floats:
        """The response (pumps,) to voltages in pu, measured while the pumps stand at `present_fraction`.

        A bus's reading stands for each of its metered nodes, so give its worst phase.
        """
        if self.policy != "curtail":
            raise InputError("The affine policy needs each load's error. Solve with policy='curtail' to use voltages.")
        present = number("present_fraction", present_fraction, -1, 1)
        readings = {str(name).strip().lower(): value for name, value in measured.items()}
        law, needs = self.laws[t], []
        for meter in law.meters:
            name = next((name for name in (meter.node, meter.bus) if name.lower() in readings), None)
            if name is None:
                nodes = listing((meter.node for meter in law.meters), 20)
                raise InputError(f"There is no voltage for node {meter.node}. This period's rule reads {nodes}.")
            needs.append(meter.need_at(number(f"The voltage at {name}, in pu,", readings[name.lower()], 0, 2), present))
        return np.full(self.pumps, law.common(np.array(needs)[:, None])[0] if needs else 0.0)

    def set_points(self, t: int, measured: Mapping[str, float], present_kw: Floats, band_kw: Floats) -> Floats:
        """The kW that a controller asks for, from voltages measured while the pumps draw `present_kw`.

        `band_kw` is the scheduled power and the reserves down and up, as (3, pumps). A pump with no reserve does not
        respond, so whatever it strays from its schedule is no part of the present response. One step from the schedule
        restores the limits, and repeated steps approach the least response from the safe side.
        """
        scheduled, down, up = band_kw
        moved = float((present_kw - scheduled)[down + up > 0].sum())
        room = float((up if moved > 0 else down).sum())
        present = min(max(moved / room, -1.0), 1.0) if room else 0.0
        fractions = self.from_voltages(t, measured, present)
        return scheduled + fractions * np.where(fractions > 0, up, down)

    def table(self, times: Sequence[int], pumps: Sequence[str], dispatch: Dispatch) -> pd.DataFrame:
        """The rule in kW, as `Result.rule` describes it."""
        if self.policy == "affine":
            idle = np.zeros((self.pumps, len(self.loads)))
            gains = np.array([idle if law.gains is None else law.gains for law in self.laws])
            index = pd.MultiIndex.from_product([list(times), list(pumps)], names=["time", "pump"])
            kw = (gains * dispatch.reserve_up_kw[:, :, None]).reshape(len(index), len(self.loads))
            return pd.DataFrame(kw, index=index, columns=list(self.loads))
        rows = []
        for t, (time, law) in enumerate(zip(times, self.laws)):
            for meter in law.meters:
                reserve = dispatch.reserve_down_kw[t] if meter.direction < 0 else dispatch.reserve_up_kw[t]
                limit, gain = meter.limit_pu, meter.gain[0]
                # Margins are squared voltages. These straight ramps lie on the safe side of that curve.
                lower = meter.side == "lower"
                full = limit - gain if lower else math.sqrt(limit**2 + 2 * limit * gain)
                early = meter.error_pu if lower else -meter.error_pu
                release = limit + (1 + DEAD_BAND) * early, RATE_OF_RETURN * gain / meter.gain[1]
                for k in np.flatnonzero(reserve > 0).tolist():
                    power, change = dispatch.scheduled_kw[t, k], meter.direction * reserve[k]
                    ramp = (limit + early, full + early, power, power + change, change / (full - limit))
                    rows.append((time, pumps[k], meter.node, "below" if lower else "above", *ramp, *release))
        noisy = any(meter.error_pu for law in self.laws for meter in law.meters)
        table = pd.DataFrame(rows, columns=[*_CURTAIL_COLUMNS, "release_pu", "return_share"])
        return (table if noisy else table[_CURTAIL_COLUMNS]).set_index("time")

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON. Periods with the same law share it; docs/voltage.md gives the format."""
        distinct = {id(law): law for law in self.laws}
        numbers = {key: k for k, key in enumerate(distinct)}
        return {
            "policy": self.policy,
            "loads": list(self.loads),
            "sigma": self.sigma.tolist(),
            "pumps": self.pumps,
            "periods": [numbers[id(law)] for law in self.laws],
            "laws": [_law_to_dict(law) for law in distinct.values()],
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Rule:
        """The inverse of `to_dict`."""
        try:
            loads, pumps = tuple(data["loads"]), int(data["pumps"])
            laws = [_law_from_dict(law, pumps, len(loads)) for law in data["laws"]]
            sigma = _array(data["sigma"], len(loads))
            return cls(data["policy"], loads, sigma, pumps, tuple(laws[k] for k in data["periods"]))
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise InputError(f"The stored rule is damaged ({error!r}). Solve again.") from None


def _law_to_dict(law: Law) -> dict[str, Any]:
    data: dict[str, Any] = {"corners": ["".join(_SIGNS[int(sign) + 1] for sign in row) for row in law.corners]}
    if law.gains is not None:
        data["gains"] = law.gains.tolist()
    if law.meters:
        data["meters"] = [
            {**asdict(meter), "slopes": meter.slopes.tolist(), "gain": list(meter.gain)} for meter in law.meters
        ]
    return data


def _law_from_dict(data: Mapping[str, Any], pumps: int, loads: int) -> Law:
    signs = [[_SIGNS.index(sign) - 1 for sign in row] for row in data["corners"]]
    meters = tuple(
        Meter(**{**meter, "slopes": _array(meter["slopes"], loads), "gain": tuple(_array(meter["gain"], 2).tolist())})
        for meter in data.get("meters", ())
    )
    gains = _array(data["gains"], pumps, loads) if "gains" in data else None
    return Law(_array(signs, len(signs), loads), gains, meters)


def _array(values: Any, *shape: int) -> Floats:
    array = np.array(values, dtype=float).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("a value is not finite")
    return array
