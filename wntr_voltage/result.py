"""What `solve` returns."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .arrays import Floats
from .errors import InputError, clock
from .export import scheduled_inp
from .io.atomic import write_atomically
from .report.operations import link_operations, operations
from .report.sources import sources
from .report.summary import summary
from .report.triggers import triggers
from .report.units import in_units
from .saved import decode, encode
from .schedule import Audit, Outputs, OwnDay, Schedule
from .settings import number, whole
from .solving.prepared import Prepared
from .solving.triggers import calls_tried
from .validation.audit import audit
from .validation.beyond import surge_margins
from .validation.export_run import export_margins
from .validation.headroom import demand_headroom
from .validation.margin import Margin, worst_of_each_kind
from .validation.own_day import own_day
from .validation.run import validate, voltages_without_response
from .verdict import Validation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_SAMPLES = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Result(Outputs):
    """A schedule and its real-time rule.

    Attributes
    ----------
    cost, energy_cost, reserve_cost, demand_cost
        The first is the sum of the others, and of any `start_cost` of the pumps and price of water. Energy is that of
        every pump, connected or not.
    relaxed_cost
        The cost if pumps could switch at any instant: an estimate of the least possible, not a proof. It is NaN if
        the time limit ended the search, and in a result of format version 1.
    reserve_up_kw, reserve_down_kw
        How far the rule may move each connected pump, by period.
    scheduled, lower, upper
        The tables on schedule, and their bounds over every response. See `Case`.
    booster_energy_kwh
        What the boosters of booster tanks use in each case. Among floating tanks it is in the cost.
    replaced_controls
        The model's controls, rules and speed patterns, which the schedule and a timetable replace.
    notes
        Every assumption made for this model and feeder.
    """

    _schedule: Schedule
    _prepared: Prepared | None = None
    _validation: Validation | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        """So that a copy made by `dataclasses.replace` is validated and written as it reads."""
        object.__setattr__(self, "_schedule", replace(self._schedule, **_outputs(self)))

    @property
    def meters(self) -> tuple[str, ...]:
        """The buses whose voltages the curtail policy reads; none under the affine policy."""
        return self._schedule.rule.meters

    @property
    def rule(self) -> pd.DataFrame:
        """The real-time rule as a table.

        Under the curtail policy each row is a ramp: as the node's voltage, read with the pumps on schedule, passes
        from `start_pu` to `full_pu`, the pump goes from `scheduled_kw` to `full_kw`. The row that asks most wins.
        Under the affine policy each row gives a pump's kW per unit error of each load.
        """
        return self._schedule.rule_table

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """Cost, energy, starts, final storage, worst voltages and net cost: the own controls, and this schedule."""
        table = self._schedule.totals.copy()
        if "lowest_voltage_pu" not in table.index:
            lowest, highest = voltages_without_response(self._schedule)
            table.loc["lowest_voltage_pu"] = lowest, self.lower.voltage_pu.min().min()
            table.loc["highest_voltage_pu"] = highest, self.upper.voltage_pu.max().max()
        return table.iloc[np.argsort(table.index == "net_cost", kind="stable")]

    @cached_property
    def _own_day(self) -> OwnDay:
        return self._schedule.own_day or own_day(self._schedule)

    @cached_property
    def _exported(self) -> str:
        return scheduled_inp(self._schedule, "scheduled")

    @cached_property
    def _audit(self) -> Audit:
        return audit(self._schedule, self._exported)

    @property
    def sources(self) -> pd.DataFrame:
        """By reservoir: the net `supplied_m3` and its `cost`, beside `own_supplied_m3` and `own_cost`.

        Both are from EPANET: its run of the export, and of the model's own controls.
        """
        return sources(replace(self._schedule, audit=self._audit))

    @property
    def bill(self) -> pd.DataFrame:
        """By site and charge: `kwh` or `peak_kw`, and the `cost`, beside `own_kwh`, `own_peak_kw` and `own_cost`.

        A demand charge costs all that the peak adds to the month's bill above `paid_kw`, of which `demand_cost` has
        only this plan's share under a tariff. A customer charge is the whole month's.
        """
        return self._schedule.bill.copy()

    @cached_property
    def demand_headroom(self) -> float:
        """The largest common rise in demand, as a fraction, under which EPANET keeps the minimum levels and pressures
        in the worst response. It is sought up to 1, without the help of any trigger.
        """
        return demand_headroom(self._schedule)

    @property
    def operations(self) -> pd.DataFrame:
        """A row for each start, stop and change of set point, indexed by seconds.

        Its columns are the time on the `clock`, the `pump`, the `action` ("start", "stop" or "set"), whether the drive
        then `holds` a "speed" or a "power", that `speed` and `power_kw`, the `flow` to expect in m3/s, and the level
        to expect in each tank, as `level_<tank>`.
        """
        return operations(self._schedule)

    @property
    def link_operations(self) -> pd.DataFrame:
        """A row for each move of any other link, indexed by seconds: valves, pipes and pumps that are not scheduled.

        Its columns are the time on the `clock`, the `link`, the `action` ("open", "close", "start", "stop" or "set"),
        and the `setting`: a pump's speed or a valve's setting in SI units, and NaN where there is none. Each link that
        moves, or starts otherwise than in the model's file, has a row at the start. Links on kept controls have none.
        """
        return link_operations(self._schedule)

    @property
    def triggers(self) -> pd.DataFrame:
        """A row for each period, pump and tank with a trigger, indexed by seconds. Levels are metres above the floor.

        Below `start_level` of its `tank` the `pump` runs at `speed`, and above `return_level` it goes back to the plan.
        Past `stop_level` it stops until `resume_level`: at the ceiling of a tank that it feeds, or the floor of one
        that it draws on. What does not apply is NaN. There are no rows without `demand_surge` or `on_call`.
        """
        return triggers(self._schedule)

    def respond(
        self,
        time: float,
        load_error: Mapping[str, float] | float | None = None,
        *,
        voltage_pu: Mapping[str, float] | None = None,
        present_kw: Mapping[str, float] | None = None,
    ) -> pd.Series:
        """The power in kW that each connected pump should draw at `time`, in seconds since the model's start.

        Parameters
        ----------
        load_error
            Load name to its error as a fraction of forecast, or one fraction for all. Loads left out have none.
        voltage_pu
            In its place, under the curtail policy: measured voltages by node, or by bus (its worst phase).
        present_kw
            What the pumps drew while those voltages were read. By default they were on schedule.
        """
        horizon = self._schedule.operation.horizon
        if not horizon.start <= number("time (seconds)", time) < horizon.end:
            raise InputError(
                f"time is {time:g} s, outside the schedule, which covers {clock(horizon.start)}-{clock(horizon.end)}."
            )
        if (load_error is None) == (voltage_pu is None):
            raise InputError("Give either load_error or voltage_pu.")
        t = int(time - horizon.start) // horizon.period
        kw, down, up = (table.iloc[t] for table in self._schedule.power_tables)
        rule = self._schedule.rule
        if voltage_pu is not None:
            asked = rule.set_points(t, voltage_pu, _present_kw(present_kw, kw), np.array([kw, down, up]))
            return pd.Series(asked, kw.index, name="power_kw")
        fractions = rule.fractions(t, rule.error_vector(load_error))[0]
        return (kw + fractions * np.where(fractions > 0, up, down)).rename("power_kw")

    def validate(
        self, samples: int = 1000, seed: int = 0, *, executor: Any = None, progress: Callable[[str], None] | None = None
    ) -> Validation:
        """Check the result in EPANET and in the feeder's own power flow, which share no physics with the optimiser.

        It replays the schedule, both extremes, the worst corners, `samples` random load and demand errors, and a fifth
        as many random paths of pump power. `executor` is a Dask Client or one from concurrent.futures to share the
        samples out; the outcome is the same. `progress` is called with a line of text after each batch.
        The export must follow the schedule. With triggers, it runs in closed loop on days up to the surge, and under
        each call from each start. Whatever in it is notably worse than the model's own controls gives a warning.
        """
        count, seed = sampling(samples, seed)
        margins = margins_of(self, count, seed, executor, progress)
        own = self._own_day if self._schedule.own_day is None else own_day(self._schedule)
        measured = replace(self._schedule, demand_headroom=self.demand_headroom, own_day=own)
        measured = replace(measured, audit=self._audit)
        warnings = *measured.warnings, *measured.findings
        validation = Validation(margins, count, seed, warnings, measured.operation.clock_start)
        object.__setattr__(self, "_validation", validation)
        return validation

    def write_inpfile(self, path: str | os.PathLike[str], case: str = "scheduled") -> None:
        """Write a plain .inp that runs the schedule; `case` "lower" or "upper" runs the least or most power."""
        write_atomically(path, scheduled_inp(self._schedule, case))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, for `load_result`."""
        write_atomically(path, encode(replace(self._schedule, totals=self.comparison, own_day=self._own_day), path))

    def summary(self, *, units: str = "si") -> str:
        """The result in a few lines of text. With `units` "model", water is in the units of the model's file."""
        return summary(in_units(compared(self), units))

    def plot(self, *, units: str = "si") -> Figure:
        """Pump power, tank levels, pressure and voltages, with their bands and limits. `units` is as in `summary`."""
        from .report.plots import overview

        return overview(in_units(self._schedule, units))

    def to_html(
        self, path: str | os.PathLike[str] | None = None, *, validation: Validation | None = None, units: str = "si"
    ) -> str:
        """A report in one HTML file that works offline; it is also written to `path`, if given.

        It shows `validation`, by default the latest from this result's `validate`. It never runs one. `units` is
        as in `summary`.
        """
        from .report.page import page

        if not isinstance(validation, Validation | None):
            raise InputError(f"validation must be what result.validate() returned, not {validation!r}.")
        text = page(in_units(compared(self), units), self._validation if validation is None else validation)
        if path is not None:
            write_atomically(path, text)
        return text

    def _repr_html_(self) -> str:
        from .report.page import result_view

        return result_view(compared(self), self._validation)

    def __repr__(self) -> str:
        horizon = self._schedule.operation.horizon
        return f"<Result for {clock(horizon.start)}-{clock(horizon.end)}: cost {self.cost:.2f}>"


def _outputs(source: Outputs) -> dict[str, Any]:
    return {item.name: getattr(source, item.name) for item in fields(Outputs)}


def result_of(schedule: Schedule, prepared: Prepared | None = None) -> Result:
    return Result(**_outputs(schedule), _schedule=schedule, _prepared=prepared)


def parts_of(result: Result) -> tuple[Schedule, Prepared | None]:
    """The inverse of `result_of`."""
    return result._schedule, result._prepared


def sampling(samples: Any, seed: Any) -> tuple[int, int]:
    return whole("samples", number("samples", samples, 0, MAX_SAMPLES)), whole("seed", seed)


def margins_of(
    result: Result, samples: int, seed: int, executor: Any = None, progress: Callable[[str], None] | None = None
) -> tuple[Margin, ...]:
    """All that decides whether it passes, without the runs that only the warnings of `validate` need."""
    schedule = result._schedule
    margins = [*validate(schedule, samples, seed, executor, progress), *export_margins(schedule, result._exported)]
    if schedule.operation.triggers is not None:
        margins += [*surge_margins(schedule, result._exported, samples, seed), *calls_tried(schedule)]
    return worst_of_each_kind(margins)


def compared(result: Result) -> Schedule:
    """Its schedule, with all that is measured only when a report needs it."""
    measured = replace(result._schedule, totals=result.comparison, demand_headroom=result.demand_headroom)
    return replace(measured, own_day=result._own_day, audit=result._audit)


def _present_kw(present_kw: Mapping[str, float] | None, kw: pd.Series) -> Floats:
    """In the order of the scheduled `kw`, which is the default."""
    if present_kw is None:
        return kw.to_numpy()
    present = {str(name): value for name, value in dict(present_kw).items()}
    if present.keys() != set(kw.index):
        raise InputError(f"present_kw must give the power of exactly the connected pumps: {', '.join(kw.index)}.")
    return np.array([number(f"present_kw[{name!r}]", present[name]) for name in kw.index])


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote. Only `validate` needs the feeder's files."""
    return result_of(decode(path))
