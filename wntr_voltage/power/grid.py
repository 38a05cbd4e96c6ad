"""The limits (4) as rows, each linearised about a period's forecast:

    margin = forecast margin + loads . z + pumps . (p - p0),      z in [-1, 1]^loads,      error = sigma z

The lower limits of all watched nodes come first, then the upper ones. A margin is (V^2 - limit^2) / (2 limit), with
the sign that makes it positive inside. That is linear in Lin3DistFlow, and is the distance in pu near the limit.
"""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import cast

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError
from ..settings import choice
from .allowance import Allowance
from .circuit import DayEngine, Engine, Moment
from .interrupt import heed_time_limit
from .lin3distflow import Lin3DistFlow
from .sensitivity import Sensitivity
from .study import FeederStudy
from .survey import Effects, FeederSurvey

# Up to this many watched nodes, every row is computed in full.
SMALL = 400
# pu: the power flow's tolerance for first guesses, for what decides a limit, and where more digits cost nothing.
ROUGH, FINE, _FINEST = 1e-4, 1e-6, 1e-8
# pu between two AC solutions of one case, where loads jump at their Vminpu.
_JUMP = 5e-3
# The shares by which loads are first made heavier or lighter, to reach the worse of those solutions.
_APPROACH = np.array([0.15, 0.02, 0.003])
# A load that has jumped holds its own voltage down. It comes back once all loads are lighter by this share.
_RELEASE = 0.5


class Diverged(Exception):
    """An AC power flow did not converge."""


class Rows:
    """The numbering and scaling of a study's rows."""

    def __init__(self, study: FeederStudy) -> None:
        self.names = study.node_names
        self.nodes = len(self.names)
        self.limit = study.node_limits.ravel()
        self.scale = np.repeat([0.5, -0.5], self.nodes) / np.maximum(self.limit, 0.5)

    def margins(self, squared: Floats) -> Floats:
        return self.scale * (np.concatenate([squared, squared]) - self.limit**2)

    def voltages(self, margins: Floats) -> Floats:
        """The voltages (2, nodes) at which the lower and the upper rows have these margins."""
        return np.sqrt(np.maximum(self.limit**2 + margins / self.scale, 0)).reshape(2, -1)

    def node(self, row: int) -> str:
        return self.names[row % self.nodes]

    def side(self, row: int) -> str:
        return "lower" if row < self.nodes else "upper"


class Slopes:
    """The slopes of the rows at one state of the feeder."""

    def __init__(self, study: FeederStudy, rows: Rows, sensitivity: Sensitivity) -> None:
        self._rows, self._sensitivity = rows, sensitivity
        self._sigma, self._groups, self._pumps = study.load_sigma, study.load_groups, len(study.sites)
        self.complete = rows.nodes <= SMALL

    def of(self, rows: Ints) -> tuple[Floats, Floats]:
        """The slopes of some rows in z and in pump power."""
        nodes, place = np.unique(rows % self._rows.nodes, return_inverse=True)
        whole = self._sensitivity.rows(nodes)[place] * self._rows.scale[rows, None]
        return whole[:, : len(self._sigma)] * self._sigma, whole[:, len(self._sigma) :]

    def loads(self, rows: Ints) -> Floats:
        """The slopes (rows, loads) in z."""
        return self._everything[0][rows] if self.complete else self.of(rows)[0]

    @property
    def pumps(self) -> Floats:
        """The slopes (rows, pumps) of all rows, per kW."""
        return self._everything[1] if self.complete else self._by_group[:, len(self._groups) :]

    @property
    def parts(self) -> Floats:
        """The slopes of all rows in each z; unless `complete`, in each kind of load erring as one."""
        return self._everything[0] if self.complete else self._by_group[:, : len(self._groups)]

    @cached_property
    def spread(self) -> Floats:
        """The most that those `parts` take from each row."""
        return np.abs(self.parts).sum(axis=1)

    @cached_property
    def _everything(self) -> tuple[Floats, Floats]:
        return self.of(np.arange(2 * self._rows.nodes))

    @cached_property
    def _by_group(self) -> Floats:
        loads, groups = len(self._sigma), len(self._groups)
        directions = np.zeros((loads + self._pumps, groups + self._pumps))
        for column, members in enumerate(self._groups):
            directions[members, column] = self._sigma[members]
        directions[loads:, groups:] = np.eye(self._pumps)
        return np.tile(self._sensitivity.along(directions), (2, 1)) * self._rows.scale[:, None]


class OperatingPoint:
    """A period's forecast with the pumps at `pump_kw`, and the controls as they settle there.

    In AC it can run further cases, until the next point is made. `engine` is None in Lin3DistFlow, which is exact.
    `jump` allows, in pu, for loads whose power changes at a stroke at some voltage; with such loads `margin` may lie
    below that of the solution on which the controls `settled`. So it does by the `allowance` for what the rule cannot
    see, which also comes off every run; any entries after those of the rows are for the branches' loading.
    """

    def __init__(
        self,
        grid: Grid,
        pump_kw: Floats,
        margin: Floats,
        slopes: Slopes,
        engine: Engine | None,
        controls: Hashable,
        allowance: Allowance,
    ) -> None:
        self.rows, self.pump_kw, self.slopes, self.controls = grid.rows, pump_kw, slopes, controls
        self.allowance, self.margin = allowance, margin - allowance.taken[: len(margin)]
        self.counted_twice = np.broadcast_to(allowance.twice, allowance.taken.shape)[: len(margin)]
        self.settled, self.groups = margin, grid.study.load_groups
        self.exact = engine is None
        self.jump = _JUMP if grid.jumps else 0.0
        self._study, self._engine = grid.study, engine

    def run(self, z: Floats, pump_kw: Floats) -> Floats:
        """The AC margins of all rows.

        Loads that jump give one case several solutions, and the worst counts. That is mostly the one that the feeder
        comes back to from beyond the limit. But a load that has jumped on one phase may raise another.
        """
        errors, margins = self._study.load_sigma * z, []
        for shares in self._approaches:
            if len(shares):
                self._solve((1 + errors) * (1 + np.outer(shares, self._study.heavier)) - 1, pump_kw, ROUGH)
            voltages = self._solve(errors[None], pump_kw, _tolerance(self.rows))[0]
            if np.isnan(voltages).any():
                raise Diverged
            margins.append(self.rows.margins(voltages**2))
        return np.min(margins, axis=0) - self.allowance.taken[: len(self.margin)]

    def loading(self, z: Floats, pump_kw: Floats) -> Floats:
        """Each branch's, as a share of its rating."""
        if np.isnan(self._solve((self._study.load_sigma * z)[None], pump_kw, FINE)).any():
            raise Diverged
        return cast(DayEngine, self._engine).loading() + self.allowance.taken[len(self.margin) :]

    @cached_property
    def _approaches(self) -> list[Floats]:
        """For each solution that is sought, the shares by which the loads are first made heavier."""
        if not self.jump:
            return [np.zeros(0)]
        least = self.margin - 1.5 * self.slopes.spread - 2 * self.jump - np.abs(self.slopes.pumps) @ self.pump_kw
        is_near = least.reshape(2, -1).min(axis=1) < 0
        if not is_near.any():
            return [np.zeros(0)]
        heavier = _APPROACH if is_near[0] else _APPROACH[:1]
        lighter = -np.r_[_RELEASE, _APPROACH if is_near[1] else []]
        return [heavier, lighter]

    def _solve(self, errors: Floats, pump_kw: Floats, tolerance: float) -> Floats:
        assert self._engine is not None
        heed_time_limit()
        return self._engine.solve(errors, np.tile(pump_kw, (len(errors), 1)), tolerance)

    def slopes_at_last_run(self) -> Slopes:
        assert self._engine is not None
        return Slopes(self._study, self.rows, Sensitivity(self._engine.linearise()))


class Grid:
    """Makes the points of one study. It holds an engine only inside `running`.

    Controls that are live may rest anywhere that the allowance covers, whichever state it is measured from. So they
    are settled once for each forecast, with the pumps at half of `most_kw`, and margins are smooth in the power.
    """

    def __init__(self, study: FeederStudy, power_flow: str, most_kw: Floats | None = None) -> None:
        self.study, self.rows = study, Rows(study)
        self.exact = choice("power_flow", power_flow, ("ac", "lin3distflow")) == "lin3distflow"
        self.linear = Lin3DistFlow(study) if self.exact else None
        self.steps = not self.exact and study.circuit.has_controls
        self.large = not self.exact and self.rows.nodes > SMALL
        self.jumps = not self.exact and study.circuit.has_jumps
        self._known: dict[bytes, tuple[Floats, Slopes]] = {}
        self._engine: Engine | None = None
        self._most_kw = np.zeros(len(study.sites)) if most_kw is None else most_kw
        self.settles_once = self.steps and study.moves_devices and not study.circuit.may_trip
        self._effects: dict[Hashable, Effects] = {}
        self._resting: dict[Hashable, tuple[Hashable, Floats]] = {}
        self._rests_for: Hashable = None
        for name in (name for name in ("source_error_pu", "max_loading") if self.exact and getattr(study, name)):
            raise InputError(f"{name} needs the feeder's own power flow; use power_flow='ac'.")

    def with_study(self, study: FeederStudy) -> Grid:
        """For a `study` that differs only in its times. It starts an engine of its own."""
        other = copy.copy(self)
        other.study, other._engine, other._rests_for = study, None, None
        return other

    @contextmanager
    def running(self) -> Iterator[None]:
        try:
            yield
        finally:
            if self._engine is not None:
                self._engine.close()
                self._engine, self._rests_for = None, None

    def point(
        self, t: int, pump_kw: Floats, tolerance: float = FINE, ends: tuple[Floats, Floats] | None = None
    ) -> OperatingPoint:
        """Of period `t`. `ends` are the pumps' least and most kW. Raises `Diverged` where there is no solution."""
        study = self.study
        if self.linear is not None:
            (idle, slopes), *swings = (self._linear(each.forecast) for each in (study.moment(t), *study.swings(t)))
            changes = np.array([idle, *(margin for margin, _ in swings)]) - idle
            spreads = np.array([slopes.spread, *(other.spread for _, other in swings)]) - slopes.spread
            allowance = Allowance(changes, np.maximum(spreads, 0))
            return OperatingPoint(self, pump_kw, idle + slopes.pumps @ pump_kw, slopes, None, None, allowance)
        self._engine = self._engine or study.start_engine()
        engine, clocked = cast(DayEngine, self._engine), []
        for moment in [] if study.moves_devices else study.clock_ends(t):
            self._settle(moment, pump_kw, tolerance)
            clocked.append(self._outputs(None, pump_kw))
        if self.settles_once:
            controls, settled_kw = self._settle_once(t)
        else:
            controls, settled_kw = self._settle(study.moment(t), pump_kw, tolerance), pump_kw
        survey = FeederSurvey(study, t, engine, self._outputs)
        key = study.profile(t), controls if study.moves_devices else None
        if key not in self._effects:
            self._effects[key] = survey.effects(settled_kw)
        kw = np.array([pump_kw, *(ends or [pump_kw] * 2)])
        outputs, allowance = survey.allowance(self._effects[key], kw, clocked)
        margin = outputs[: 2 * self.rows.nodes]
        slopes = Slopes(study, self.rows, Sensitivity(engine.linearise()))
        point = OperatingPoint(self, pump_kw, margin, slopes, engine, controls, allowance)
        if self.jumps and tolerance == FINE:
            point.margin = np.minimum(point.margin, point.run(0 * study.load_sigma, pump_kw))
        return point

    def on_schedule(self, t: int, pump_kw: Floats) -> Floats:
        """The rows' margins on period t's forecast in AC, with the controls as they settle at that power."""
        self._engine = self._engine or self.study.start_engine()
        self._settle(self.study.moment(t), pump_kw, FINE)
        return self._outputs(None, pump_kw)[: 2 * self.rows.nodes]

    def _settle_once(self, t: int) -> tuple[Hashable, Floats]:
        """The state of the controls, and the kW at which they settled: none, if the feeder cannot carry the half."""
        profile, moment = self.study.profile(t), self.study.moment(t)
        if profile not in self._resting:
            try:
                self._resting[profile] = self._settle(moment, self._most_kw / 2, FINE), self._most_kw / 2
            except Diverged:
                self._resting[profile] = self._settle(moment, 0 * self._most_kw, FINE), 0 * self._most_kw
        elif self._rests_for != profile and not hasattr(self._engine, "resume"):
            self._settle(moment, self._resting[profile][1], FINE)
        elif self._rests_for != profile:
            heed_time_limit()
            engine, (controls, kw) = cast(DayEngine, self._engine), self._resting[profile]
            self._rests_for = None
            engine.set_moment(moment)
            if not engine.resume(controls, moment.forecast, kw, FINE):
                raise Diverged
        self._rests_for = profile
        return self._resting[profile]

    def _linear(self, forecast: Floats) -> tuple[Floats, Slopes]:
        assert self.linear is not None
        if (key := forecast.tobytes()) not in self._known:
            squared, sensitivity = self.linear.at(forecast)
            self._known[key] = self.rows.margins(squared), Slopes(self.study, self.rows, sensitivity)
        return self._known[key]

    def _settle(self, moment: Moment, pump_kw: Floats, tolerance: float) -> Hashable:
        heed_time_limit()
        engine, self._rests_for = cast(DayEngine, self._engine), None
        if self.study.circuit.supplies:
            engine.set_moment(moment)
        if (controls := engine.settle(moment.forecast, pump_kw, tolerance)) is None:
            raise Diverged
        return controls

    def _outputs(self, errors: Floats | None, pump_kw: Floats) -> Floats:
        """As `allowance` defines them."""
        heed_time_limit()
        engine, errors = cast(DayEngine, self._engine), 0 * self.study.load_sigma if errors is None else errors
        voltages = engine.solve(errors[None], pump_kw[None], _tolerance(self.rows))[0]
        if np.isnan(voltages).any():
            raise Diverged
        return np.r_[self.rows.margins(voltages**2), [] if self.study.max_loading is None else -engine.loading()]


def _tolerance(rows: Rows) -> float:
    """Each further digit costs a large feeder many iterations, and a small one next to nothing."""
    return _FINEST if rows.nodes <= SMALL else FINE
