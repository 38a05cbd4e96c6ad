"""A solved schedule as plain data: all that validation, export and reports work from."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from .arrays import Flags, Floats
from .power.feeder import Feeder, PumpSite
from .power.reading import open_reference
from .power.reference import FeederReference
from .power.study import FeederStudy
from .robust.problem import Miss
from .robust.voltage.rule import Rule
from .settings import Settings
from .tariff import Tariff
from .water.limits import Limits
from .water.tank_rule import TankRule
from .water.timetable import Horizon, Timetable

CASES = ("scheduled", "lower", "upper")


@dataclass(frozen=True, eq=False)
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


@dataclass(frozen=True)
class Operation:
    """How the water network is run, and against which limits.

    `inp` is the model's text and `timetable` covers every link but the connected pumps. Arrays by drive follow
    `Settings.pumps`; those by junction and tank follow the tables' columns. `on` and `holds_power` are (periods,
    drives). `history` is `on` for the time before the horizon, after a first row for the state in which the model
    starts.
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


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """The data of a `Result`, which documents the public fields.

    `_totals` compares the schedule with the model's own controls in all but voltage, and `_own_kw` is the mean,
    least and most power of the connected pumps under those controls, as (3, periods, drives).
    """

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
    _method: dict[str, str]
    _settings: Settings
    _feeder: Feeder | FeederReference
    _operation: Operation
    _rule: Rule
    _binding: tuple[Miss, ...]
    _totals: pd.DataFrame
    _own_kw: Floats = field(repr=False)

    @property
    def _connected(self) -> list[str]:
        return list(self._settings.pumps)

    def _feeder_study(self) -> FeederStudy:
        """Reads the feeder again if the result was loaded from a file."""
        feeder = self._feeder if isinstance(self._feeder, Feeder) else open_reference(self._feeder)
        return feeder_study(feeder, self._settings, self._operation.horizon, self._operation.clock_start)


def feeder_study(feeder: Feeder, settings: Settings, horizon: Horizon, clock_start: int) -> FeederStudy:
    sites = tuple(PumpSite(name, how.bus, how.power_factor, how.wiring) for name, how in settings.pumps.items())
    times, total = tuple(horizon.times.tolist()), horizon.end // horizon.period
    limits = settings.voltage_limits
    return FeederStudy(
        feeder, sites, settings.sigma, limits, settings.monitor, times, horizon.period, total, clock_start
    )
