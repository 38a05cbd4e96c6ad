"""A solved schedule as plain data: all that validation, export and reports work from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from .arrays import Flags, Floats
from .billing.meters import consumers_with
from .policies.rule import Rule
from .power.feeder import Feeder, PumpSite
from .power.reading import open_reference
from .power.reference import FeederReference
from .power.study import FeederStudy
from .problem.data import Limits
from .problem.demand import demand_sigmas
from .problem.dispatch import Dispatch
from .problem.limit import Violation
from .problem.power_cap import Site, site_caps
from .problem.tariff import Tariff
from .problem.triggers import Triggers
from .problem.volumes import VolumeLimit
from .settings import Settings
from .water.tank_rule import TankRule
from .water.timetable import Horizon, Timetable

CASES = ("scheduled", "lower", "upper")
COST_FIELDS = ("cost", "energy_cost", "reserve_cost", "demand_cost")
# Demand headroom below the first is less than an ordinary day's error, and above the second is not sought.
_THIN_HEADROOM, MOST_HEADROOM = 0.02, 1.0


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """Tables indexed by seconds, with a column for each element and a row for each period.

    In the scheduled case, pump values are means over the period, and pressures are those at its start. In `lower`
    and `upper` each table is that quantity's bound over the period and over every response.

    Attributes
    ----------
    pump_power_kw, pump_flow, pump_speed
        Of every pump: kW over all phases, m3/s, and relative speed.
    tank_level
        Metres above the floor, at the start of each period and at the last instant.
    pressure
        Metres, at every junction.
    voltage_pu
        At every watched node.
    """

    pump_power_kw: pd.DataFrame
    pump_flow: pd.DataFrame
    pump_speed: pd.DataFrame
    tank_level: pd.DataFrame
    pressure: pd.DataFrame
    voltage_pu: pd.DataFrame

    def __repr__(self) -> str:
        tables = ", ".join(f"{name} {len(table)}x{table.shape[1]}" for name, table in vars(self).items())
        return f"<Case: {tables}>"


class Stop(NamedTuple):
    """Seconds within a pump's run in which a full tank leaves it no flow, and it is stopped; and the levels then."""

    pump: str
    start: int
    end: int
    start_levels: list[float]
    end_levels: list[float]


@dataclass(frozen=True, eq=False)
class OwnVoltages:
    """Today's pumping in the feeder's own time series, which validation/voltage_today.py measures.

    `limits` is (days, lower or upper, nodes): the worst that it reaches, or the user's limit if it keeps that.
    `kw` is (least or most, periods since time 0, drives): what its pumps draw under each period's loads.
    """

    limits: Floats
    kw: Floats


@dataclass(frozen=True)
class Operation:
    """How the water network is run, and against which limits.

    `inp` is the model's text and `timetable` covers every link but the connected pumps. Arrays by drive follow
    `Settings.pumps`; those by junction and tank follow the tables' columns. `on` and `holds_power` are (periods,
    drives). `history` is `on` for the time before the horizon, after a first row for the state in which the model
    starts. Valve and booster tanks follow the `tank_rule`, or among floating ones the `tank_flow`, which is (periods,
    tanks). The links in `kept` stay on their own controls. Under no_worse, each tank may be empty for its
    `empty_seconds`, and `voltage_limits` are by side and node. `water` is (periods since time 0, `reservoirs` + 1):
    the m3 that each supplies, net, and last what pressure-driven demands get.
    `operating_levels` is (least or most, periods, tanks), as the schedule keeps them, if the user has set any.
    `triggers` are by the periods of the horizon.
    """

    inp: str
    horizon: Horizon
    clock_start: int
    timetable: Timetable
    holds_power: Flags
    speed_range: Floats
    on: Flags
    history: Flags
    formulations: tuple[str, ...]
    limits: Limits
    tariff: Tariff
    tank_rule: TankRule | None
    tank_flow: Floats | None
    design_flow: Floats
    kept: tuple[str, ...]
    name: str
    empty_seconds: Floats
    voltage_limits: Floats | None
    reservoirs: tuple[str, ...]
    water: Floats
    volume_limits: tuple[VolumeLimit, ...]
    stops: tuple[Stop, ...] = ()
    operating_levels: Floats | None = None
    triggers: Triggers | None = None
    own_voltages: OwnVoltages | None = None

    @property
    def level_limits(self) -> Floats:
        """(least or most, periods, tanks), with the tanks' own."""
        all_day = np.array([self.limits.min_level, self.limits.max_level])[:, None].repeat(self.horizon.periods, axis=1)
        if self.operating_levels is None:
            return all_day
        return np.array([np.fmax(all_day[0], self.operating_levels[0]), np.fmin(all_day[1], self.operating_levels[1])])


@dataclass(frozen=True)
class OwnDay:
    """What the feeder's own time series shows, in words. `warnings` must stand next to the verdict."""

    loading: str = ""
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Audit:
    """EPANET's run of the export beside the own run. `totals` has a column for each, in SI units.

    The next two are the m3 that each reservoir supplies, net. `findings` are what is notably worse than today, and
    `dearer` says why today's controls are cheaper, if they are.
    """

    totals: pd.DataFrame
    own_supplied: pd.Series
    supplied: pd.Series
    findings: tuple[str, ...]
    dearer: str


class ShownUnits(NamedTuple):
    """The SI value and the name of each unit in a report, and the decimals of a flow."""

    flow: float = 0.001
    flow_name: str = "L/s"
    flow_digits: int = 1
    length: float = 1.0
    length_name: str = "m"
    pressure: float = 1.0
    pressure_name: str = "m"
    volume: float = 1.0
    volume_name: str = "m3"


@dataclass(frozen=True, eq=False, repr=False)
class Outputs:
    """The public fields of a `Result`, which documents them."""

    cost: float
    energy_cost: float
    reserve_cost: float
    demand_cost: float
    relaxed_cost: float
    reserve_up_kw: pd.DataFrame
    reserve_down_kw: pd.DataFrame
    scheduled: Case
    lower: Case
    upper: Case
    booster_energy_kwh: pd.DataFrame
    replaced_controls: tuple[str, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Schedule(Outputs):
    """A `Result` as the package sees it.

    `costs` has each of the recipe's by name, and `bill` is `Result.bill`.
    `totals` compares the schedule with the model's own controls, and `own_kw` is the mean, least and most power of the
    connected pumps under those controls, as (3, periods, drives). `cut_short` says why the search ended early.
    `cautions` are the notes that stand next to the verdict. `demand_headroom`, `own_day` and `audit` are empty until
    they are measured.
    """

    costs: dict[str, float]
    method: dict[str, str]
    settings: Settings
    feeder: Feeder | FeederReference | None
    operation: Operation
    rule: Rule
    binding: tuple[Violation, ...]
    totals: pd.DataFrame
    own_kw: Floats
    bill: pd.DataFrame
    cut_short: str = ""
    cautions: tuple[str, ...] = ()
    demand_headroom: float = math.nan
    own_day: OwnDay | None = None
    audit: Audit | None = None
    units: ShownUnits = field(default_factory=ShownUnits)

    @property
    def connected(self) -> list[str]:
        return list(self.settings.pumps)

    @property
    def cases(self) -> tuple[Case, Case, Case]:
        """In the order of `CASES`."""
        return self.scheduled, self.lower, self.upper

    @property
    def consumers(self) -> list[str]:
        """All that a tariff's meters count."""
        return consumers_with(list(self.scheduled.pump_power_kw), self.operation.formulations)

    def running_share(self, pump: str) -> Floats:
        """Of each period, for a connected pump."""
        horizon = self.operation.horizon
        share = self.operation.on[:, self.connected.index(pump)].astype(float)
        for stop in (stop for stop in self.operation.stops if stop.pump == pump):
            share -= np.diff(horizon.boundaries.clip(stop.start, stop.end)) / horizon.period
        return share

    def first_to_fire(self, sign: int) -> Floats:
        """(periods, tanks): the triggers' floor for a `sign` of 1, else their ceiling; infinite if there is none."""
        triggers = self.operation.triggers or Triggers((), (), ())
        return triggers.first_to_fire(sign, list(self.scheduled.tank_level), self.operation.horizon.periods)

    @property
    def power_tables(self) -> list[pd.DataFrame]:
        """The connected pumps' scheduled kW, and their reserves down and up."""
        return [self.scheduled.pump_power_kw[self.connected], self.reserve_down_kw, self.reserve_up_kw]

    @property
    def rule_table(self) -> pd.DataFrame:
        kw, down, up = (table.to_numpy() for table in self.power_tables)
        return self.rule.table(
            self.operation.horizon.times.tolist(), self.connected, Dispatch(kw, down, up, 0 * kw, 0 * kw)
        )

    @cached_property
    def demand_sigma(self) -> Floats:
        """(periods, junctions)."""
        horizon, junctions = self.operation.horizon, list(self.scheduled.pressure)
        sigma = demand_sigmas(self.settings, junctions, horizon)
        return np.broadcast_to(sigma[-horizon.periods :], (horizon.periods, len(junctions)))

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that must stand next to the verdict."""
        thin = (
            f"Demand only {100 * self.demand_headroom:.1f} % above its forecast can empty a tank or break a minimum "
            "pressure, and day-ahead forecasts miss by 3 to 8 %. Set demand_sigma to cover that."
        )
        warnings = [*self.cautions, *(self.own_day or OwnDay()).warnings]
        if self.audit is not None and self.audit.dearer:
            warnings.insert(0, self.audit.dearer)
        if self.demand_headroom < _THIN_HEADROOM and not self.settings.demand_surge:
            warnings.append(thin)
        return tuple(warnings)

    @property
    def findings(self) -> tuple[str, ...]:
        """All that must stand next to the saving."""
        return () if self.audit is None else self.audit.findings

    @property
    def reference(self) -> FeederReference | None:
        return self.feeder.reference if isinstance(self.feeder, Feeder) else self.feeder

    @property
    def sites(self) -> list[Site]:
        return site_caps(self.settings, self.operation.horizon)

    def with_cautions(self, cautions: Sequence[str]) -> Self:
        """With these before its own cautions, and so before its notes too."""
        return replace(self, cautions=(*cautions, *self.cautions), notes=(*cautions, *self.notes))

    def opened_feeder(self) -> Feeder | None:
        """Reads it again if the result was loaded from a file."""
        return open_reference(self.feeder) if isinstance(self.feeder, FeederReference) else self.feeder

    def feeder_study(self) -> FeederStudy | None:
        if (feeder := self.opened_feeder()) is None:
            return None
        return feeder_study(feeder, self.settings, self.operation.horizon, self.operation.voltage_limits)


def feeder_study(feeder: Feeder, settings: Settings, horizon: Horizon, own_limits: Floats | None = None) -> FeederStudy:
    sites = tuple(
        PumpSite(name, how.bus, how.power_factor, how.wiring) for name, how in settings.pumps.items() if how.bus
    )
    times, total = tuple(horizon.times.tolist()), horizon.end // horizon.period
    question = settings.sigma, settings.voltage_limits, settings.monitor, times, horizon.period, total, horizon.clock
    more = settings.feeder_controls == "live", settings.source_error_pu, settings.meter_error_pu, settings.max_loading
    return FeederStudy(feeder._on(settings.date), sites, *question, *more, own_limits)
