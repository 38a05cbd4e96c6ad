"""`VoltageSupport`, which holds a model's feeder and settings, and solves."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd
from wntr.network import WaterNetworkModel

from ..billing.meters import refuse_two_bills
from ..errors import InfeasibleError, InputError, listing, unknown_name
from ..power.feeder import Feeder
from ..power.gain import voltage_gain
from ..power.interrupt import heeding
from ..power.reading import open_reference, read_feeder
from ..power.reference import FeederReference
from ..power.study import FeederStudy, check_study
from ..problem.demand import demand_sigmas
from ..problem.period_levels import operating_levels
from ..problem.power_cap import site_caps
from ..result import Result, parts_of, result_of, sampling
from ..schedule import feeder_study
from ..season.backtest import Backtest
from ..season.loop import Question, run_season
from ..season.offer import firm_offer
from ..season.options import how_to_solve
from ..settings import PumpConnection, Settings, number, whole
from ..settings.checks import switch
from ..settings.connection import with_options
from ..settings.declaration import declarations
from ..settings.units import DAY
from ..solvers.status import Deadline
from ..solving.initial_state import InitialState
from ..solving.prepared import Prepared, prepared
from ..solving.solve import largest_sigma, solve
from ..solving.study import study_horizon
from .changes import changed_settings, until
from .model_checks import check_kept_rules, check_names, check_triggers, check_without_feeder

Progress = Callable[[str], None] | None


class _Stored(str):
    """The default of an argument that the settings can change."""


_STORED = _Stored("affine")
_FROM_TIME_0 = InitialState()


class _Setting:
    """One argument of `add_voltage_support`, as an attribute that is checked when it is set."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, support: VoltageSupport | None, owner: type) -> Any:
        if support is None:
            return self
        value = getattr(support._settings, self._name)
        return dict(value) if isinstance(value, dict) else value

    def __set__(self, support: VoltageSupport, value: Any) -> None:
        support._settings = changed_settings(support._wn, support._settings, {self._name: value})


class VoltageSupport:
    """A water model's link to a feeder. Get one from `wn.add_voltage_support`, and later from `wn.voltage_support`.

    Every argument of `add_voltage_support` is also an attribute that can be read and set.
    """

    __slots__ = ("_feeder", "_last_policy", "_settings", "_wn")

    def __init__(self, wn: WaterNetworkModel, feeder: Feeder | FeederReference | None, settings: Settings) -> None:
        self._wn, self._feeder, self._settings = wn, feeder, settings
        self._last_policy: str | None = None

    @property
    def feeder(self) -> Feeder | None:
        """The feeder, if there is one. A model that was read from a file reads it on first use."""
        if isinstance(self._feeder, FeederReference):
            self._feeder = open_reference(self._feeder)
        return self._feeder

    @feeder.setter
    def feeder(self, feeder: Any) -> None:
        self._feeder = feeder if isinstance(feeder, Feeder | None) else read_feeder(feeder)

    @property
    def _reference(self) -> FeederReference | None:
        return self._feeder.reference if isinstance(self._feeder, Feeder) else self._feeder

    def connect(self, pump: str, bus: str | PumpConnection | None, **options: Any) -> None:
        """Connect a pump to a bus, or change its connection. `options` are those of `PumpConnection`."""
        connection = with_options(bus, options) if isinstance(bus, PumpConnection) else PumpConnection(bus, **options)
        settings = replace(self._settings, pumps={**self._settings.pumps, str(pump): connection})
        self._checked(settings)
        self._settings = settings

    def disconnect(self, pump: str) -> None:
        """Leave a pump to the timetable of the model's own controls."""
        if pump not in self._settings.pumps:
            raise unknown_name("connected pump", str(pump), self._settings.pumps)
        self.pumps = {name: how for name, how in self._settings.pumps.items() if name != pump}

    def solve(
        self,
        head_loss: str = "exact",
        power_flow: str = "ac",
        policy: str = _STORED,
        *,
        start: int = 0,
        duration: int | None = None,
        running: Sequence[str] | Mapping[str, float] | None = None,
        tank_levels: Mapping[str, float] | None = None,
        warm_start: Result | None = None,
        time_limit: float | None = None,
        solver: str = "auto",
        progress: Progress = None,
    ) -> Result:
        """The cheapest schedule found, with its real-time rule, that holds for every load error within sigma.

        The model is not changed.

        Parameters
        ----------
        head_loss
            ``"exact"``, or ``"convex"`` for the paper's relaxation with valve or booster tanks.
        power_flow
            ``"ac"``, or the paper's ``"lin3distflow"``.
        policy
            ``"affine"`` responds to each load's error; ``"curtail"`` to a few measured voltages. By default it is
            the `policy` of the settings. An .inp that is written after a solve stores that solve's policy.
        start, tank_levels, warm_start
            To replan: the second at which a period starts, levels measured then in metres above the floor, and
            an earlier result. Levels not given are those that the earlier result, or else the model's own run,
            expects. Starts already made in the earlier result count towards `max_starts`. A tank that is
            below its minimum level is brought back as soon as can be.
        duration
            Seconds to plan from `start`, also past the horizon's end; by default up to it. Whole days of settings by
            period repeat. Final levels and `source_limits` are for this span, and `max_starts` for it and the hours of
            its first day that `warm_start` covers. That may be yesterday's result, if both have a `date`.
        running
            The names of the pumps that run just before `start`; or a speed, True or False for those that are known.
        time_limit
            Seconds, after which the best checked schedule so far is returned, with a note. If there is none yet,
            `SolverError` is raised.
        solver
            ``"ipopt"`` always solves the whole nonlinear program: a cross-check for small networks.
        progress
            Called with a line of text at each stage.

        Raises
        ------
        InputError, InfeasibleError, SolverError
        """
        deadline = _deadline(time_limit, progress)
        if not isinstance(warm_start, Result | None):
            raise InputError(f"warm_start must be the result of an earlier solve, not {type(warm_start).__name__}.")
        earlier, learnt = (None, None) if warm_start is None else parts_of(warm_start)
        initial = InitialState(whole("start (seconds)", start), tank_levels, earlier, self._span(duration), running)
        with heeding(deadline.remaining):
            ready = self._prepared(head_loss, power_flow, policy, solver, initial, learnt)
            result = result_of(*solve(ready, initial, deadline))
        self._last_policy = ready.method["policy"]
        return result

    def max_sigma(
        self,
        head_loss: str = "exact",
        power_flow: str = "ac",
        policy: str = _STORED,
        *,
        respond: bool = True,
        time_limit: float | None = None,
        solver: str = "auto",
        progress: Progress = None,
    ) -> float:
        """The largest sigma for which `solve` finds a schedule, with the real-time rule or, unless `respond`, without.

        Where sigma is given by load, the loads keep their proportions and this is the largest one's.
        Raises `InfeasibleError` if there is no schedule even for sigma = 0.
        """
        deadline = _deadline(time_limit, progress)
        self._study()
        with heeding(deadline.remaining):
            return largest_sigma(self._prepared(head_loss, power_flow, policy, solver), deadline, respond)

    def planning_table(self, head_loss: str = "exact", power_flow: str = "ac", policy: str = _STORED) -> pd.DataFrame:
        """What the pumps can do for the feeder, with a row for each connected pump and watched bus.

        `gain_pu_per_kw` is the voltage that the bus gains for each kW that the pump gives up. `max_sigma` and
        `max_sigma_without_response` are those of the whole study, and NaN where even sigma = 0 has no schedule.
        """
        gain = voltage_gain(self._study(), power_flow)
        table = gain.T.stack().rename_axis(["pump", "bus"]).to_frame("gain_pu_per_kw")
        for column, respond in (("max_sigma", True), ("max_sigma_without_response", False)):
            try:
                table[column] = self.max_sigma(head_loss, power_flow, policy, respond=respond)
            except InfeasibleError:
                table[column] = math.nan
        return table

    def firm_offer(
        self,
        window: tuple[float, float],
        duration: float,
        *,
        samples: int = 200,
        seed: int = 0,
        progress: Progress = None,
        **solve_options: Any,
    ) -> pd.DataFrame:
        """The caps that can be promised for `duration`, anywhere in the `window` (from, to), all in seconds.

        Each row has been solved and validated as `on_call`: `max_kw`; `reduction_kw`, from the mean power in that
        window with no call; and the `cost` of standing ready. `solve_options` are those of `solve` that say how.
        Raises `InfeasibleError` if no cap can be promised. docs/season.md has the other columns.
        """
        options, tell = how_to_solve(solve_options), _deadline(None, progress).report

        def solve(settings: Settings) -> Result:
            return VoltageSupport(self._wn, self.feeder, settings).solve(**options)

        return firm_offer(solve, self._settings, window, duration, *sampling(samples, seed), tell)

    def backtest(
        self,
        demand: pd.Series,
        start_date: Any,
        days: int | None = None,
        *,
        holidays: Any = None,
        foresight: bool = False,
        folder: str | os.PathLike[str] | None = None,
        samples: int = 20,
        seed: int = 0,
        progress: Progress = None,
        **solve_options: Any,
    ) -> Backtest:
        """What daily plans would have done, beside the model's own controls. The model is not changed.

        Each day is forecast from the time before it, planned from the levels that the day before left, validated, and
        run in EPANET under the demand that came. A day with no plan falls to the own controls.

        Parameters
        ----------
        demand
            The total in m3/s, with a DatetimeIndex, from at least 14 days before `start_date`.
        days
            By default, all that `demand` covers.
        holidays
            As in `forecast_demand`.
        foresight
            Plan for the demand that came, to see what a better forecast could gain.
        folder
            Where each finished day is kept. The same backtest, or a longer one, then goes on from there.
        samples, seed
            For each day's validation, and for the errors of a feeder's loads.
        **solve_options
            Those of `solve` that say how to solve. `time_limit` is for each day.
        """
        settings = until(self._wn, self._settings, self._settings.horizon or DAY)
        self._checked(settings)
        how = how_to_solve(solve_options), *sampling(samples, seed), switch("foresight", foresight)
        question = Question(self._wn, self.feeder, settings, VoltageSupport, changed_settings, *how)
        return run_season(question, demand, start_date, days, holidays, folder, _deadline(None, progress).report)

    def _span(self, duration: Any) -> int | None:
        if duration is None:
            return None
        seconds, period = whole("duration (seconds)", duration, 60), self._settings.period
        if seconds % period:
            raise InputError(f"duration is {seconds} s; it must be a multiple of the period, {period} s.")
        return seconds

    def _study(self) -> FeederStudy:
        if (study := self._checked(self._settings)) is None:
            raise InputError("This needs a feeder; pass one to add_voltage_support.")
        return study

    def _checked(self, settings: Settings) -> FeederStudy | None:
        """Check the names in `settings` against the model and the feeder."""
        wn = self._wn
        check_names(wn, settings)
        horizon = study_horizon(wn, settings)
        demand_sigmas(settings, wn.junction_name_list, horizon)
        site_caps(settings, horizon)
        refuse_two_bills(settings)
        check_triggers(wn, settings, horizon)
        operating_levels(settings, {name: (tank.min_level, tank.max_level) for name, tank in wn.tanks()}, horizon)
        if self.feeder is None:
            check_without_feeder(settings)
            return None
        study = feeder_study(self.feeder, settings, horizon)
        check_study(study)
        return study

    def _prepared(
        self,
        head_loss: str,
        power_flow: str,
        policy: str,
        solver: str,
        initial: InitialState = _FROM_TIME_0,
        earlier: Prepared | None = None,
    ) -> Prepared:
        settings = self._settings
        if initial.duration is not None:
            if initial.time % settings.period:
                raise InputError(
                    f"start is {initial.time} s; it must be a multiple of the period, {settings.period} s."
                )
            settings = until(self._wn, settings, initial.time + initial.duration)
        self._checked(settings)
        check_kept_rules(self._wn, settings)
        if not any(settings.on_feeder) and (self.feeder is not None or not settings.pumps):
            pumps = listing(self._wn.pump_name_list) or "none at all"
            raise InputError(
                "No pump is connected to the feeder. Pass pumps={pump: bus}, call support.connect(pump, bus), or name "
                f"a feeder load pump_<id>. The model's pumps are: {pumps}."
            )
        policy = settings.policy if policy is _STORED else policy
        method = {"head_loss": head_loss, "power_flow": power_flow, "policy": policy, "solver": solver}
        return prepared(self._wn, self.feeder, settings, method, initial, earlier)

    if TYPE_CHECKING:

        def __getattr__(self, setting: str) -> Any: ...
        def __setattr__(self, setting: str, value: Any) -> None: ...

    def __repr__(self) -> str:
        pumps = (
            listing(f"{name} at {how.bus}" if how.bus else name for name, how in self._settings.pumps.items()) or "none"
        )
        feeder = "no feeder" if self._reference is None else self._reference.path or "a feeder in memory"
        return f"<VoltageSupport on {feeder}; pumps: {pumps}>"


for _name in declarations(Settings):
    setattr(VoltageSupport, _name, _Setting(_name))


def _deadline(time_limit: float | None, progress: Progress) -> Deadline:
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function that takes a line of text, such as print, not {progress!r}.")
    return Deadline(math.inf if time_limit is None else number("time_limit (seconds)", time_limit, 0), progress)
