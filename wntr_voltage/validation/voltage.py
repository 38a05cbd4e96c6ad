"""Replay load errors and pump powers in the feeder's own AC power flow."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..power.study import FeederStudy
from ..settings import choice
from .margin import Margin
from .voltage_sweep import sweep

# pu by which a limit may be missed: OpenDSS's own default tolerance, and rounding in the linear model.
AC_TOLERANCE, LINEAR_TOLERANCE = 1e-4, 1e-6
# pu: the power flow's tolerance while controls settle, for a case, and for a finite difference.
_SETTLING, _SOLVING, _DIFFERENCING = 1e-6, 1e-5, 1e-8
_EACH_LOAD_UP_TO = 150
_GROUPS = 12
_NODES_A_SIDE = 4
_BLOCK = 200


class VoltageCheck:
    """A context manager. In each period the controls settle on the forecast and `scheduled_kw`, and then hold."""

    def __init__(self, study: FeederStudy, power_flow: str, scheduled_kw: Floats) -> None:
        self._study, self._scheduled_kw = study, np.asarray(scheduled_kw, dtype=float)
        self._linear = choice("power_flow", power_flow, ("ac", "lin3distflow")) == "lin3distflow"
        self._engine = study.start_engine()
        self._settled: tuple[bytes, bool] = (b"none", False)
        self._corners: dict[bytes, Floats] = {}

    def __enter__(self) -> VoltageCheck:
        return self

    def __exit__(self, *_: object) -> None:
        self._engine.close()

    def worst_corners(self, t: int) -> Floats:
        """The errors (k, loads) that are worst for the nodes nearest each limit, by finite differences.

        On a large feeder, runs of loads of one kind are moved together.
        """
        key = self._key(t)
        if key not in self._corners:
            self._corners[key] = self._find_corners(t)
        return self._corners[key]

    def margins(self, t: int, errors: Floats, pump_kw: Floats, case_names: Sequence[str]) -> list[Margin]:
        """The worst margin of each kind over the cases. A case that does not converge has a margin of -1 pu."""
        study = self._study
        worst: dict[str, Margin] = {}
        for first in range(0, len(errors), _BLOCK):
            block = slice(first, first + _BLOCK)
            models = [("ac_" if self._linear else "", self._ac(t, errors[block], pump_kw[block]), AC_TOLERANCE)]
            if self._linear:
                models.insert(0, ("", sweep(study, study.forecast(t), errors[block], pump_kw[block]), LINEAR_TOLERANCE))
            for prefix, voltages, tolerance in models:
                for side, room in (("low", voltages - study.limits[0]), ("high", study.limits[1] - voltages)):
                    case, node = np.unravel_index(np.argmin(room), room.shape)
                    failed = math.isnan(room[case, node])
                    kind, value = f"{prefix}voltage_{side}", -1.0 if failed else float(room[case, node])
                    element = "the feeder (no convergence)" if failed else study.node_names[node]
                    if kind not in worst or value < worst[kind].value:
                        time, name = int(study.times[t]), case_names[first + int(case)]
                        worst[kind] = Margin(kind, value, "pu", element, time, name, tolerance, bool(prefix))
        return list(worst.values())

    def _key(self, t: int) -> bytes:
        return self._study.forecast(t).tobytes() + self._scheduled_kw[t].tobytes()

    def _ac(self, t: int, errors: Floats, pump_kw: Floats, tolerance: float = _SOLVING) -> Floats:
        key = self._key(t)
        if self._settled[0] != key:
            controls = self._engine.settle(self._study.forecast(t), self._scheduled_kw[t], _SETTLING)
            self._settled = key, controls is not None
        if not self._settled[1]:
            return np.full((len(errors), len(self._study.watched)), np.nan)
        return self._engine.solve(errors, pump_kw, tolerance)

    def _find_corners(self, t: int) -> Floats:
        study, sigma = self._study, self._study.load_sigma
        uncertain = np.flatnonzero(sigma)
        if not len(uncertain):
            return np.zeros((0, len(sigma)))
        if len(uncertain) <= _EACH_LOAD_UP_TO:
            groups = list(uncertain[:, None])
        else:
            kinds = [np.intersect1d(kind, uncertain) for kind in study.load_groups]
            runs = (
                np.array_split(kind, math.ceil(_GROUPS * len(kind) / len(uncertain))) for kind in kinds if len(kind)
            )
            groups = [group for run in runs for group in run]
        steps = np.zeros((1 + len(groups), len(sigma)))
        for row, group in zip(steps[1:], groups):
            row[group] = sigma[group]
        pump_kw = np.tile(self._scheduled_kw[t], (len(steps), 1))
        if self._linear:
            voltages = sweep(study, study.forecast(t), steps, pump_kw)
        else:
            voltages = self._ac(t, steps, pump_kw, _DIFFERENCING if len(groups) == len(uncertain) else _SOLVING)
        if np.isnan(voltages).any():
            return np.array([sigma, -sigma])
        change = voltages[1:] - voltages[0]
        spread = np.abs(change).sum(axis=0)
        corners = {}
        for way in (-1, 1):
            for node in np.argsort(-way * voltages[0] - spread)[:_NODES_A_SIDE]:
                corner = np.where(way * change[:, node] > 0, 1.0, -1.0) @ steps[1:]
                corners[corner.tobytes()] = corner
        return np.array(list(corners.values()))
