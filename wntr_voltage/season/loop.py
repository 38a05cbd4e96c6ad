"""The season, day by day: forecast, plan, and run the plan's export under the demand that came."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from wntr.network import WaterNetworkModel

from ..arrays import Floats
from ..demand.scaling import on_even_patterns, total_by_step
from ..epanet.trigger_rules import SAME_SPEED
from ..errors import InfeasibleError, InputError, SolverError, listing
from ..export import Export
from ..io.inp.extract import extract_network
from ..io.inp.prices import read_tariff
from ..io.inp.writer import plain_inp
from ..power.feeder import Feeder
from ..power.reading import rescaled
from ..problem.price_days import check_prices
from ..progress import Count
from ..result import margins_of, parts_of
from ..schedule import Schedule, feeder_study
from ..settings import Settings
from ..settings.units import DAY
from ..solvers.status import OutOfTime
from ..solving.study import study_horizon
from ..water.timetable import Timetable
from .backtest import Backtest
from .bills import Ledger
from .demands import DayDemand, day_demands
from .feeder import GridDay
from .record import DayRecord, DayRun
from .season import Season
from .store import DayStore, key_of
from .tally import Tally
from .water import Waterworks


@dataclass(frozen=True)
class Question:
    """A backtest's model and settings, and two things that only `support` can do.

    `planner` couples a model, a feeder and settings; `changed` gives settings with some changes, prices fitted again.
    `options` are those of `solve`.
    """

    wn: WaterNetworkModel
    feeder: Feeder | None
    settings: Settings
    planner: Callable[[WaterNetworkModel, Feeder | None, Settings], Any]
    changed: Callable[[WaterNetworkModel, Settings, dict[str, Any]], Settings]
    options: dict[str, Any]
    samples: int
    seed: int
    foresight: bool


def run_season(
    question: Question,
    demand: Any,
    start_date: Any,
    days: int | None,
    holidays: Any,
    folder: str | os.PathLike[str] | None,
    tell: Callable[[str], None],
) -> Backtest:
    """All days' forecasts and prices are made first, so that what is missing is refused before any long work."""
    days_of = _Days(question)
    store = None if folder is None else DayStore(folder)
    demands = day_demands(demand, start_date, days, days_of.horizon, holidays)
    settings = [days_of.settings(each) for each in demands]
    tally = Tally(days_of.wn, question.settings)
    ledger, own_ledger = (Ledger(question.settings, days_of.wn.pump_name_list, days_of.day.step) for _ in range(2))
    records: list[DayRecord] = []
    rows, prices, key = [], [], days_of.key
    for number, (today, its_settings) in enumerate(zip(demands, settings)):
        tell(Count("ran", number, len(demands), "days"))
        last, own_last = (records[-1].run, records[-1].own) if records else (None, None)
        its_settings = replace(its_settings, peak_so_far_kw=ledger.peaks)
        key = key_of(key, its_settings.to_dict(), today.real.to_numpy(), None if last is None else last.level[-1])
        record = None if store is None else store.load(key)
        if record is None:
            record = days_of.run(number, today, its_settings, last, own_last)
            if store is not None:
                store.save(key, record)
        tariff = read_tariff(days_of.wn, days_of.network, its_settings, days_of.horizon, record.own.time, record.own.kw)
        bill, own_bill = ledger.add(today.start, tariff, record.run), own_ledger.add(today.start, tariff, record.own)
        row = tally.row(record.run, last, bill, record.reserve_cost)
        own_row = tally.row(record.own, own_last, own_bill)
        rows.append(_row(record, today, days_of.by_step(today.forecast) * days_of.day.step, row, own_row))
        records.append(record)
        prices.append(tariff.energy[: len(days_of.day.steps)])
    tell(Count("ran", len(demands), len(demands), "days"))
    table = pd.DataFrame(rows, pd.DatetimeIndex([each.start.normalize() for each in demands], name="date"))
    total = np.concatenate([days_of.by_step(each.real) for each in demands])
    season = Season(
        days_of.wn, question.settings, days_of.day, table, tuple(records), total, np.vstack(prices), question.foresight
    )
    return Backtest(season)


def _row(record: DayRecord, demand: DayDemand, forecast_m3: Floats, row: dict, own_row: dict) -> dict[str, Any]:
    paired: dict[str, Any] = {}
    for name in row:
        paired |= {name: row[name], f"own_{name}": own_row[name]}
    measured = {
        "trigger_events": record.trigger_events,
        "forecast_m3": forecast_m3.sum(),
        "gap_hours": demand.gap_hours,
    }
    return {"planned": not record.cause, **paired, **measured, "cause": record.cause}


class _Days:
    """Each day is the model's first, with another demand and other levels."""

    def __init__(self, question: Question) -> None:
        self._question, wn, settings = question, question.wn, question.settings
        self.horizon = horizon = study_horizon(wn, settings)
        if horizon.end < DAY or DAY % horizon.period:
            raise InputError(
                "A backtest plans whole days. Set horizon to 24 h or more, and a period that divides a day."
            )
        if others := [name for name, tank in wn.tanks() if tank.formulation != "floating"]:
            raise InputError(
                f"Tank {listing(others)} follows a scheduled flow, which no day's real demand would keep to. For a "
                "backtest, give every tank the 'floating' formulation."
            )
        if settings.total_demand is not None:
            raise InputError("A backtest makes its own forecast of each day; leave total_demand out.")
        self.day = replace(horizon, end=DAY)
        self.wn = on_even_patterns(wn, horizon.step, DAY // horizon.step)
        self.network, self._works = extract_network(self.wn), Waterworks(self.wn, settings, self.day)

    @property
    def key(self) -> str:
        """Of all that the days share. A feeder counts by its content, wherever its files lie."""
        question, feeder = self._question, []
        if question.feeder is not None:
            reference = question.feeder.reference
            feeder = [reference.digest, reference.load_scale, reference.load_shape, reference.added]
        return key_of(plain_inp(self.wn), feeder, sorted(question.options.items()), question.samples, question.seed)

    def settings(self, demand: DayDemand) -> Settings:
        expected = demand.real if self._question.foresight else demand.forecast
        changes = {"date": demand.start.date(), "total_demand": expected}
        settings = self._question.changed(self.wn, self._question.settings, changes)
        check_prices(settings, self.horizon)
        for fit in (fit for fit in settings._fitted if fit.days is not None and fit.days.last < DAY):
            raise InputError(
                f"{fit.setting} has no price for all of {settings.date}. Add those, or ask for fewer days."
            )
        return settings

    def by_step(self, demand: pd.Series) -> Floats:
        return total_by_step(Settings(total_demand=demand), self.day)  # type: ignore[arg-type]

    def run(
        self, number: int, demand: DayDemand, settings: Settings, last: DayRun | None, own_last: DayRun | None
    ) -> DayRecord:
        """`number` counts the season's days from 0. `last` and `own_last` are the runs of the day before."""
        feeder, real = self._feeder(number), self._works.on_demand(self.by_step(demand.real))
        grid = self._grid(feeder, settings, demand)

        def under_own_controls(after: DayRun | None) -> DayRun:
            run = self._works.own_controls(real, after)
            return run if grid is None else replace(run, voltages=grid.voltages(run))

        own = under_own_controls(own_last)
        try:
            schedule = self._plan(feeder, settings, last)
        except (InfeasibleError, SolverError) as error:
            return DayRecord(under_own_controls(last), own, str(error), isinstance(error, OutOfTime))
        except InputError as error:
            raise InputError(f"On {settings.date}: {error}") from None
        set_kw = None if grid is None else grid.set_points(schedule)
        export = Export(schedule, "scheduled", set_kw)
        run = self._works.export(export.text(), schedule.operation.kept, real, last)
        if grid is not None:
            run = replace(run, voltages=grid.voltages(run, schedule, set_kw))
        events, reserve_cost = _trigger_events(run, export.speeds()), _reserve_cost(schedule)
        return DayRecord(run, own, "", bool(schedule.cut_short), events, reserve_cost, schedule.cautions)

    def _plan(self, feeder: Feeder | None, settings: Settings, last: DayRun | None) -> Schedule:
        """As the daily job makes it: one that fails its validation is no plan."""
        question, state = self._question, {}
        if last is not None:
            state["tank_levels"] = dict(zip(self.wn.tank_name_list, last.level[-1].tolist()))
            state["running"] = dict(zip(self.wn.pump_name_list, last.speeds(self.wn.pump_name_list)[-2].tolist()))
        result = question.planner(self.wn, feeder, settings).solve(**question.options, **state)
        margins = margins_of(result, question.samples, question.seed)
        if failed := [m.describe(self.day.clock) for m in margins if not m.passed and not m.advisory]:
            raise SolverError(f"The plan failed its validation: {'; '.join(failed)}.")
        return parts_of(result)[0]

    def _feeder(self, number: int) -> Feeder | None:
        """One that follows its yearly shapes moves on with the days."""
        feeder = self._question.feeder
        if feeder is None or feeder.reference.day is None:
            return feeder
        return rescaled(feeder, day=(feeder.reference.day - 1 + number) % 365 + 1)

    def _grid(self, feeder: Feeder | None, settings: Settings, demand: DayDemand) -> GridDay | None:
        if feeder is None:
            return None
        places = [self.wn.pump_name_list.index(name) for name in settings.pumps]
        seed = [self._question.seed, demand.start.toordinal()]
        return GridDay(feeder_study(feeder, settings, self.horizon), settings.on_feeder, places, seed)


def _trigger_events(run: DayRun, plan: Timetable) -> int:
    """How often a pump left its timetable."""
    planned = plan.setting[np.searchsorted(plan.times, run.time[:-1], side="right") - 1]
    has_left = np.abs(run.speeds(list(plan.links))[:-1] - planned) > SAME_SPEED
    return int((np.diff(has_left.astype(int), axis=0, prepend=0) > 0).sum())


def _reserve_cost(schedule: Schedule) -> float:
    """Of the first day."""
    period = schedule.operation.horizon.period
    by_period = schedule.operation.tariff.reserve * (schedule.reserve_down_kw + schedule.reserve_up_kw).to_numpy()
    return float(by_period[: DAY // period].sum() * period / 3600)
