"""Replay load errors and pump powers in the feeder's own AC power flow."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..power.circuit import Moment
from ..power.study import FeederStudy
from ..schedule import Schedule
from ..settings import choice
from .day import FeederDay, HeldFeeder, Pumps, TimeSeries, Timetabled, run_day
from .margin import Margin, worst_of_each_kind
from .voltage_sweep import sweep

# pu by which a limit may be missed: OpenDSS's own default tolerance, and rounding in the linear model.
AC_TOLERANCE, LINEAR_TOLERANCE = 1e-4, 1e-6
# pu: the power flow's tolerance while controls settle, for a case, and for a finite difference.
_SETTLING, _SOLVING, _DIFFERENCING = 1e-6, 1e-5, 1e-8
# Seconds: the step of a time series.
STEP = 300
_EACH_LOAD_UP_TO = 150
_GROUPS = 12
_NODES_A_SIDE = 4
# The share of its rating by which a branch may pass max_loading: what the voltage's tolerance does to a current.
_LOADING_TOLERANCE = 1e-3


class VoltageCheck:
    """A context manager. In each period the controls settle on the forecast and `scheduled_kw`, and then hold.

    If they are live, they settle on each value that the shapes take as well.
    """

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

        On a large feeder, runs of loads of one kind are moved together. Live controls may rest anywhere, so
        for them periods that differ only in how hard the pumps run share their corners.
        """
        key = (self._profiles[t], (self._scheduled_kw[t] > 0).tobytes()) if self.study.live else self._key(t)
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

    def margins_at_fixed_power(self, t: int, pump_kw: Floats) -> list[Margin]:
        """On the forecast and at the worst corners, in every moment, while the pumps do not respond."""
        errors = np.vstack([np.zeros(len(self.study.load_sigma)), self.worst_corners(t)])
        return self.margins(t, errors, np.tile(pump_kw, (len(errors), 1)), [""] * len(errors), every_moment=True)

    def own_day(
        self, errors: Floats, pumps: Pumps, source_errors: Floats | None = None, with_loading: bool = False
    ) -> FeederDay:
        """The tool's own time series with its controls on, for (periods, ...) errors."""
        self._settled = None, False
        feeder = TimeSeries(self.study, self._engine, self._mine, with_loading or self.study.max_loading is not None)
        return run_day(feeder, self._steps, errors, source_errors, pumps, AC_TOLERANCE)

    def slowest_day(self, pump_kw: Floats) -> FeederDay:
        """With no error, and a step to a period. A control with a delay makes only one move in each step."""
        study, self._settled = self.study, (None, False)
        steps = {t: study.steps(t, study.period) for t in range(len(study.times))}
        feeder, errors = (
            TimeSeries(study, self._engine, self._mine, False),
            np.zeros((len(steps), len(study.load_sigma))),
        )
        return run_day(feeder, steps, errors, None, Timetabled(pump_kw), AC_TOLERANCE)

    def held_day(self, errors: Floats, pumps: Pumps, source_errors: Floats, periods: Sequence[int]) -> FeederDay:
        """Those `periods` as a time series with the controls held, in the model that the result claims."""

        def solve(t: int, moment: Moment, errors: Floats, pump_kw: Floats) -> Floats:
            if self._linear:
                return sweep(self.study, moment.forecast, errors[None], pump_kw[None, self._mine])[0]
            return self._ac(t, errors[None], pump_kw[None, self._mine], _SETTLING, moment)[0][0]

        steps = {t: self._steps[t] for t in periods}
        return run_day(HeldFeeder(solve), steps, errors, source_errors, pumps, self._tolerance(held=True))

    @cached_property
    def _steps(self) -> dict[int, list[tuple[float, float, Moment]]]:
        return {t: self.study.steps(t, STEP) for t in range(len(self.study.times))}

    def _tolerance(self, held: bool) -> float:
        return LINEAR_TOLERANCE if held and self._linear else AC_TOLERANCE

    def day_margins(self, day: FeederDay, case: str) -> list[Margin]:
        """The worst margin of each kind in a day."""
        advisory, tolerance, found = self._linear and not day.held, self._tolerance(day.held), []
        for t, voltages, loading in zip(day.periods, day.voltages.swapaxes(0, 1), day.loading):
            found += self._worst("ac_" if advisory else "", voltages, t, [case] * 2, tolerance)
            found += self._overloads(loading[None], t, [case])
        if day.hunting is not None and not advisory:
            swing_pu, node, t = day.hunting
            found.append(Margin("rule_settles", 0 - swing_pu, "pu", node, int(self.study.times[t]), case, tolerance))
        return list(worst_of_each_kind(found))

    def dip(self, t: int, before_kw: Floats, after_kw: Floats) -> Floats:
        """The (before or after, nodes) voltages when the pumps' power steps in period `t`, and the controls do not."""
        self._settled, powers = (None, False), np.array([before_kw, after_kw])[:, self._mine]
        if not self._settle(self.study.moment(t), powers[0]):
            return np.full((2, len(self.study.watched)), np.nan)
        return self._engine.solve(np.zeros((2, len(self.study.load_sigma))), powers, _SOLVING)

    def _settle(self, moment: Moment, pump_kw: Floats) -> bool:
        if self.study.circuit.supplies:
            self._engine.set_moment(moment)
        return self._engine.settle(moment.forecast, pump_kw, _SETTLING) is not None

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
        moment = moment or mean
        settles_on = moment if study.live and study.circuit.has_controls else mean
        if self._settled[0] != (key := (self._key(t), settles_on.key, settles_on.source_error)):
            self._settled = key, self._settle(settles_on, self._scheduled_kw[t])
        if not self._settled[1]:
            return np.full((len(errors), len(study.watched)), np.nan), np.zeros(0)
        if study.circuit.supplies:
            engine.set_moment(moment)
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
        for way, limits in zip((-1, 1), study.node_limits):
            for node in np.argsort(way * (limits - voltages[0]) - spread)[:_NODES_A_SIDE]:
                corner = np.where(way * change[:, node] > 0, 1.0, -1.0) @ steps[1:]
                corners[corner.tobytes()] = corner
            if study.max_loading is not None:
                corners[bytes([way + 1])] = way * study.heavier * sigma
        return np.array(list(corners.values()))
