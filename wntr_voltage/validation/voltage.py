"""Replay load errors and pump powers in the feeder's own AC power flow."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..power.circuit import DayStep, Moment
from ..power.study import FeederStudy
from ..schedule import Schedule
from ..settings import choice
from .margin import Margin, worst_of_each_kind
from .voltage_sweep import sweep

# pu by which a limit may be missed: OpenDSS's own default tolerance, and rounding in the linear model.
AC_TOLERANCE, LINEAR_TOLERANCE = 1e-4, 1e-6
# pu: the power flow's tolerance while controls settle, for a case, and for a finite difference.
_SETTLING, _SOLVING, _DIFFERENCING = 1e-6, 1e-5, 1e-8
_EACH_LOAD_UP_TO = 150
_GROUPS = 12
_NODES_A_SIDE = 4
# The share of its rating by which a branch may pass max_loading: what the voltage's tolerance does to a current.
_LOADING_TOLERANCE = 1e-3


class VoltageCheck:
    """A context manager. In each period the controls settle on the forecast and `scheduled_kw`, and then hold."""

    def __init__(
        self, study: FeederStudy, power_flow: str, scheduled_kw: Floats, on_feeder: list[bool] | slice = slice(None)
    ) -> None:
        """Powers are given for all scheduled pumps, of which the study has those `on_feeder`."""
        self._mine = on_feeder
        self.study, self._scheduled_kw = study, np.asarray(scheduled_kw, dtype=float)[:, on_feeder]
        self._linear = choice("power_flow", power_flow, ("ac", "lin3distflow")) == "lin3distflow"
        self._engine = study.start_referee()
        self._settled: tuple[Hashable, bool] = (None, False)
        self._profiles = [study.profile(t) for t in range(len(study.times))]
        self._corners: dict[Hashable, Floats] = {}

    @classmethod
    def of(cls, schedule: Schedule, study: FeederStudy, power_flow: str | None = None) -> VoltageCheck:
        kw = schedule.power_tables[0].to_numpy()
        return cls(study, power_flow or schedule.method["power_flow"], kw, schedule.settings.on_feeder)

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

    def margins(
        self, t: int, errors: Floats, pump_kw: Floats, case_names: Sequence[str], every_moment: bool = False
    ) -> list[Margin]:
        """The worst margin of each kind over the cases. A case that does not converge has a margin of -1 pu.

        The cases share out the period's known swings and the source's errors, unless each is to meet `every_moment`.
        """
        study, mean, found = self.study, self.study.moment(t), []
        pump_kw = pump_kw[:, self._mine]
        sides = (-1, 1) if study.source_error_pu else (0,)
        moments = [
            replace(moment, source_error=side * study.source_error_pu)
            for moment in (mean, *study.swings(t))
            for side in sides
        ]
        for k, moment in enumerate(moments):
            some = slice(None) if every_moment else slice((k + t) % len(moments), None, len(moments))
            if not len(errors[some]):
                continue
            voltages, loading = self._ac(t, errors[some], pump_kw[some], moment=moment)
            found += self._worst("ac_" * self._linear, voltages, t, case_names[some], AC_TOLERANCE)
            found += self._overloads(loading, t, case_names[some])
            if self._linear:
                linear = sweep(study, moment.forecast, errors[some], pump_kw[some])
                found = self._worst("", linear, t, case_names[some], LINEAR_TOLERANCE) + found
        return list(worst_of_each_kind(found))

    def own_day(self, errors: Floats, pump_kw: Floats, source_errors: Floats | None = None) -> tuple[Floats, Floats]:
        """The tool's own time series, for (periods, ...) inputs: the (least or most, periods, nodes) voltages, and
        each branch's highest loading as (periods, branches).
        """
        study, steps, periods = self.study, [], []
        for t, error in enumerate(np.zeros(len(errors)) if source_errors is None else source_errors):
            own = study.steps(t)
            steps += [
                DayStep(replace(moment, source_error=error), seconds, errors[t], pump_kw[t, self._mine])
                for moment, seconds in own
            ]
            periods += [t] * len(own)
        self._settled = None, False
        rows = [(voltages, self._engine.loading()) for voltages in self._engine.day(steps, study.feeder.reference)]
        voltages, loading = map(np.array, zip(*rows))
        firsts = np.flatnonzero(np.diff(periods, prepend=-1))
        extremes = np.array([ufunc.reduceat(voltages, firsts) for ufunc in (np.minimum, np.maximum)])
        return extremes, np.maximum.reduceat(loading, firsts)

    def day_margins(
        self, errors: Floats, pump_kw: Floats, case: str, source_errors: Floats | None = None
    ) -> list[Margin]:
        """The worst margins of `own_day`."""
        voltages, loading = self.own_day(errors, pump_kw, source_errors)
        found = [
            margin
            for t in range(len(errors))
            for margin in self._worst("ac_" * self._linear, voltages[:, t], t, [case] * 2, AC_TOLERANCE)
        ]
        return list(
            worst_of_each_kind(
                found + [m for t in range(len(errors)) for m in self._overloads(loading[[t]], t, [case])]
            )
        )

    def _worst(self, prefix: str, voltages: Floats, t: int, names: Sequence[str], tolerance: float) -> list[Margin]:
        study, found = self.study, []
        for side, spare in (("low", voltages - study.node_limits[0]), ("high", study.node_limits[1] - voltages)):
            case, node = np.unravel_index(np.argmin(spare), spare.shape)
            failed = math.isnan(spare[case, node])
            value, element = (
                (-1.0, "the feeder (no convergence)") if failed else (float(spare[case, node]), study.node_names[node])
            )
            found.append(
                Margin(
                    f"{prefix}voltage_{side}",
                    value,
                    "pu",
                    element,
                    int(study.times[t]),
                    names[int(case)],
                    tolerance,
                    bool(prefix),
                )
            )
        return found

    def _overloads(self, loading: Floats, t: int, names: Sequence[str]) -> list[Margin]:
        if (most := self.study.max_loading) is None or not loading.size:
            return []
        case, k = np.unravel_index(np.argmax(loading), loading.shape)
        branch, time = self.study.circuit.branches[k], int(self.study.times[t])
        return [
            Margin(
                "loading",
                most - float(loading[case, k]),
                "of its rating",
                branch,
                time,
                names[int(case)],
                _LOADING_TOLERANCE,
            )
        ]

    def _key(self, t: int) -> Hashable:
        return self._profiles[t], self._scheduled_kw[t].tobytes()

    def _ac(
        self, t: int, errors: Floats, pump_kw: Floats, tolerance: float = _SOLVING, moment: Moment | None = None
    ) -> tuple[Floats, Floats]:
        """The voltages of each case, and its loadings if those are limited."""
        study, engine, mean = self.study, self._engine, self.study.moment(t)
        set_moment = engine.set_moment if study.circuit.supplies else lambda moment: None
        if self._settled[0] != (key := self._key(t)):
            set_moment(mean)
            self._settled = key, engine.settle(mean.forecast, self._scheduled_kw[t], _SETTLING) is not None
        if not self._settled[1]:
            return np.full((len(errors), len(study.watched)), np.nan), np.zeros(0)
        set_moment(moment or mean)
        if study.max_loading is None:
            return engine.solve(errors, pump_kw, tolerance), np.zeros(0)
        rows = [(engine.solve(errors[[k]], pump_kw[[k]], tolerance)[0], engine.loading()) for k in range(len(errors))]
        voltages, loading = map(np.array, zip(*rows))
        return voltages, loading

    def _find_corners(self, t: int) -> Floats:
        study, sigma = self.study, self.study.load_sigma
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
            voltages = self._ac(t, steps, pump_kw, _DIFFERENCING if len(groups) == len(uncertain) else _SOLVING)[0]
        if np.isnan(voltages).any():
            return np.array([sigma, -sigma])
        change = voltages[1:] - voltages[0]
        spread = np.abs(change).sum(axis=0)
        corners = {}
        for way in (-1, 1):
            for node in np.argsort(-way * voltages[0] - spread)[:_NODES_A_SIDE]:
                corner = np.where(way * change[:, node] > 0, 1.0, -1.0) @ steps[1:]
                corners[corner.tobytes()] = corner
            if study.max_loading is not None:
                corners[bytes([way + 1])] = way * study.heavier * sigma
        return np.array(list(corners.values()))
