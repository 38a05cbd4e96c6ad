"""The settings of a whole model: the arguments of ``add_voltage_support``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from . import argument_checks, calls, checks, rates, readers, sources
from .calls import Call
from .checks import Cap, Price, Series
from .connection import PumpConnection, with_defaults
from .declaration import Flag, FlagGroup, check_fields, declarations, declare, stored_form
from .fitted import DATED_PRICES, FittedPrice, restored_days, stored_days
from .pumps import PUMP_HELP, connections, default_options, read_pump, read_pump_defaults, restored_pump, stored_pump
from .rates import PaidPeaks, Rates
from .sources import SourceLimit
from .total_demand import TotalDemand, check_total_demand, read_total_demand

FORMULATIONS = ("floating", "valve", "booster")
MAX_PERIODS = 2000


@dataclass(frozen=True)
class Settings:
    """The arguments of ``add_voltage_support`` other than the feeder; docs/reference.md gives their meaning.

    Each of `pumps` has `pump_defaults` filled in. `_fitted` says which prices came from a table.
    """

    pumps: dict[str, PumpConnection] = field(
        default_factory=dict,
        metadata=declare(
            connections, flag=Flag("pump", read_pump, "ID=BUS[,OPTION=VALUE...]", PUMP_HELP, FlagGroup.PUMPS)
        ),
    )
    sigma: Series | dict[str, float] = field(
        default=0.0,
        metadata=declare(
            argument_checks.sigma,
            flag=Flag(
                "sigma",
                readers.by_name(readers.fraction),
                "FRACTION",
                "largest load error: 0.03, 3% or LOAD=0.03,... (0)",
                FlagGroup.FEEDER,
            ),
            needs_feeder=True,
        ),
    )
    voltage_limits: tuple[float, float] = field(
        default=(0.95, 1.05),
        metadata=declare(
            partial(checks.interval, least=0, most=2),
            flag=Flag("voltage-limits", readers.pair, "LOW:HIGH", "in pu (0.95:1.05)", FlagGroup.FEEDER),
            unit="pu",
        ),
    )
    monitor: tuple[str, ...] | None = field(
        default=None,
        metadata=declare(
            argument_checks.monitor,
            flag=Flag(
                "monitor",
                readers.names,
                "BUS,...",
                "where the voltage limits apply (buses with a load or pump)",
                FlagGroup.FEEDER,
            ),
            needs_feeder=True,
        ),
    )
    min_pressure: float | dict[str, float] | None = field(
        default=None,
        metadata=declare(
            partial(checks.by_name, check=checks.number),
            flag=Flag(
                "min-pressure",
                readers.by_name(readers.pressure),
                "PRESSURE",
                "in m, or as 35psi or JUNCTION=30,... (20, or the model's own lowest)",
                FlagGroup.WATER,
            ),
        ),
    )
    max_pressure: float | dict[str, float] | None = field(
        default=None,
        metadata=declare(
            partial(checks.by_name, check=checks.number),
            flag=Flag(
                "max-pressure",
                readers.by_name(readers.pressure),
                "PRESSURE",
                "in the same forms (none)",
                FlagGroup.WATER,
            ),
        ),
    )
    final_level: str | dict[str, float] = field(
        default="initial",
        metadata=declare(
            argument_checks.final_level,
            flag=Flag(
                "final-level",
                readers.by_name(readers.length, str),
                "LEVEL",
                "initial, baseline or TANK=METRES,... (initial)",
                FlagGroup.WATER,
            ),
        ),
    )
    tank_margin: float = field(
        default=0.0,
        metadata=declare(
            partial(checks.number, least=0),
            flag=Flag(
                "tank-margin",
                readers.length,
                "LENGTH",
                "in m, or as 2ft: kept free at both ends of each tank (0)",
                FlagGroup.WATER,
            ),
        ),
    )
    energy_price_per_kwh: Price | None = field(
        default=None,
        metadata=declare(
            checks.price,
            flag=Flag(
                "energy-price",
                readers.price,
                "PRICE",
                "per kWh: a number, PUMP=0.1,... or a CSV or .xlsx file (the model's, else 0.1)",
                FlagGroup.PRICES_AND_TIME,
            ),
            by_period=True,
        ),
    )
    reserve_price_per_kwh: Price = field(
        default=0.01,
        metadata=declare(
            partial(checks.price, least=0),
            flag=Flag(
                "reserve-price",
                readers.price,
                "PRICE",
                "per kW of range and hour, in the same forms (0.01)",
                FlagGroup.PRICES_AND_TIME,
            ),
            by_period=True,
        ),
    )
    demand_charge_per_kw: float | None = field(
        default=None,
        metadata=declare(
            partial(checks.number, least=0),
            flag=Flag(
                "demand-charge", readers.real, "PRICE", "per kW of peak power (the model's)", FlagGroup.PRICES_AND_TIME
            ),
        ),
    )
    horizon: int | None = field(
        default=None,
        metadata=declare(
            partial(checks.whole, least=60),
            flag=Flag(
                "horizon",
                readers.seconds,
                "TIME",
                "such as 24h or 7d (the model's duration)",
                FlagGroup.PRICES_AND_TIME,
            ),
            unit="seconds",
        ),
    )
    period: int = field(
        default=3600,
        metadata=declare(
            partial(checks.whole, least=60),
            flag=Flag("period", readers.seconds, "TIME", "such as 30min (1h)", FlagGroup.PRICES_AND_TIME),
            unit="seconds",
        ),
    )
    demand_sigma: Price = field(
        default=0.0,
        metadata=declare(
            argument_checks.demand_sigma,
            flag=Flag(
                "demand-sigma",
                readers.by_name(readers.fraction, readers.series(readers.fraction)),
                "FRACTION",
                "largest demand error: 4%, one for each period, or JUNCTION=4%,... (0)",
                FlagGroup.WATER,
            ),
            added=True,
            by_period=True,
        ),
    )
    controls: str = field(
        default="timetable",
        metadata=declare(
            partial(checks.choice, options=("timetable", "keep")),
            flag=Flag(
                "controls",
                str,
                "HOW",
                "timetable, or keep to leave other links on their own controls (timetable)",
                FlagGroup.WATER,
            ),
            added=True,
        ),
    )
    feeder_controls: str = field(
        default="hold",
        metadata=declare(
            partial(checks.choice, options=("hold", "live")),
            flag=Flag(
                "feeder-controls",
                str,
                "HOW",
                "hold, or live for taps and capacitors that act all day (hold)",
                FlagGroup.FEEDER,
            ),
            added=True,
        ),
    )
    source_error_pu: float = field(
        default=0.0,
        metadata=declare(
            partial(checks.number, least=0, most=0.2),
            flag=Flag(
                "source-error-pu", readers.real, "PU", "largest error of the source's voltage (0)", FlagGroup.FEEDER
            ),
            added=True,
            needs_feeder=True,
        ),
    )
    meter_error_pu: float = field(
        default=0.0,
        metadata=declare(
            partial(checks.number, least=0, most=0.05),
            flag=Flag("meter-error-pu", readers.real, "PU", "largest error of a voltage reading (0)", FlagGroup.FEEDER),
            added=True,
            needs_feeder=True,
        ),
    )
    max_loading: float | None = field(
        default=None,
        metadata=declare(
            partial(checks.number, least=0, most=10),
            flag=Flag(
                "max-loading",
                readers.fraction,
                "SHARE",
                "of the normal rating of lines and transformers: 1 or 100% (none)",
                FlagGroup.FEEDER,
            ),
            unit="1 is the rating",
            added=True,
            needs_feeder=True,
        ),
    )
    no_worse: bool = field(
        default=False,
        metadata=declare(
            checks.switch,
            flag=Flag(
                "no-worse",
                readers.yes,
                "",
                "ask of a limit that the model's own operation breaks only that it gets no worse",
                FlagGroup.WATER,
            ),
            added=True,
        ),
    )
    max_power_kw: Cap | dict[str, Cap] = field(
        default=None,
        metadata=declare(
            checks.cap,
            flag=Flag(
                "max-power-kw",
                readers.by_name(readers.cap, readers.series(readers.cap)),
                "KW",
                "cap on the pumps together: 70, one for each period such as 70,none,..., or SITE=70,... (none)",
                FlagGroup.PRICES_AND_TIME,
            ),
            added=True,
            by_period=True,
        ),
    )
    policy: str = field(
        default="affine",
        metadata=declare(
            argument_checks.policy,
            flag=Flag(
                "policy",
                str,
                "NAME",
                "affine answers each load's error, curtail a few voltages (the stored one, else affine)",
                FlagGroup.METHOD,
            ),
            added=True,
        ),
    )
    currency: str | None = field(
        default=None,
        metadata=declare(
            checks.text,
            flag=Flag("currency", str, "NAME", "for the report (that of the price file)", FlagGroup.PRICES_AND_TIME),
            added=True,
        ),
    )
    valves: tuple[str, ...] | None = field(
        default=None,
        metadata=declare(
            checks.names,
            flag=Flag(
                "valves", readers.names, "ID,...", "valves or pipes to open and shut as well (none)", FlagGroup.WATER
            ),
            added=True,
        ),
    )
    source_limits: str | dict[str, SourceLimit] | None = field(
        default=None,
        metadata=declare(
            sources.source_limits,
            flag=Flag(
                "source-limits",
                readers.by_name(sources.read_source_limit),
                "LIMITS",
                "m3 that reservoirs supply: RESERVOIR=100:500,..., or today to keep their shares (none)",
                FlagGroup.WATER,
            ),
            added=True,
        ),
    )
    water_price_per_m3: float | dict[str, float] | None = field(
        default=None,
        metadata=declare(
            partial(checks.by_name, check=checks.number),
            flag=Flag(
                "water-price",
                readers.by_name(readers.real),
                "PRICE",
                "per m3 that a reservoir supplies: RESERVOIR=0.5,... (0)",
                FlagGroup.PRICES_AND_TIME,
            ),
            added=True,
        ),
    )
    pump_defaults: dict[str, Any] | None = field(
        default=None,
        metadata=declare(
            default_options,
            flag=Flag(
                "all-pumps",
                read_pump_defaults,
                "OPTION=VALUE,...",
                "options of --pump for every scheduled pump that does not set them itself",
                FlagGroup.PUMPS,
            ),
            added=True,
        ),
    )
    min_level: Price | None = field(
        default=None,
        metadata=declare(
            checks.price,
            flag=Flag(
                "min-level",
                readers.by_name(readers.length, readers.series(readers.length)),
                "LEVEL",
                "operating level: TANK=2.5,..., or for every tank one level or one for each period (the tank's own)",
                FlagGroup.WATER,
            ),
            added=True,
            by_period=True,
        ),
    )
    max_level: Price | None = field(
        default=None,
        metadata=declare(
            checks.price,
            flag=Flag(
                "max-level",
                readers.by_name(readers.length, readers.series(readers.length)),
                "LEVEL",
                "in the same forms (the tank's own)",
                FlagGroup.WATER,
            ),
            added=True,
            by_period=True,
        ),
    )
    demand_surge: float = field(
        default=0.0,
        metadata=declare(
            argument_checks.demand_surge,
            flag=Flag(
                "demand-surge",
                readers.fraction,
                "FRACTION",
                "add trigger levels that cope with demand so far above its forecast: 20% (0, no triggers)",
                FlagGroup.WATER,
            ),
            added=True,
        ),
    )
    on_call: tuple[Call, ...] | None = field(
        default=None,
        metadata=declare(
            calls.on_call,
            flag=Flag(
                "on-call",
                calls.read_calls,
                "FROM:TO:DURATION:KW",
                "stand ready to be capped with no notice: 16h:21h:3h:0, and more after a + (none)",
                FlagGroup.PRICES_AND_TIME,
            ),
            added=True,
            repeat=calls.repeated_calls,
        ),
    )
    date: str | None = field(
        default=None,
        metadata=declare(
            checks.day,
            flag=Flag("date", str, "DAY", "of the model's start, such as 2026-12-21 (none)", FlagGroup.PRICES_AND_TIME),
            added=True,
        ),
    )
    tariff: Rates | dict[str, Rates] | None = field(
        default=None,
        metadata=declare(
            rates.tariff,
            flag=Flag(
                "tariff",
                rates.read_tariff_flag,
                "FILE",
                "the whole bill, in place of energy price and demand charge: CSV, BOOK.xlsx#SHEET or SITE=FILE,...",
                FlagGroup.PRICES_AND_TIME,
            ),
            added=True,
        ),
    )
    peak_so_far_kw: PaidPeaks = field(
        default=0.0,
        metadata=declare(
            rates.peak_so_far,
            flag=Flag(
                "peak-so-far-kw",
                rates.read_peaks,
                "KW",
                "already paid for this month: 80, CHARGE=80,..., SITE=80,... or SITE:CHARGE=80,... (0)",
                FlagGroup.PRICES_AND_TIME,
            ),
            added=True,
        ),
    )
    total_demand: TotalDemand | None = field(
        default=None,
        metadata=declare(
            check_total_demand,
            flag=Flag(
                "total-demand",
                read_total_demand,
                "FLOW",
                "scale all demands to this sum: 70L/s, one for each period, or a file in m3/s (the model's)",
                FlagGroup.WATER,
            ),
            unit="m3/s",
            added=True,
        ),
    )
    _fitted: tuple[FittedPrice, ...] = field(default=(), compare=False, repr=False)

    def __post_init__(self) -> None:
        check_fields(self)
        current = tuple(fit for fit in self._fitted if fit.values == getattr(self, fit.setting))
        object.__setattr__(self, "_fitted", current)
        pumps = {name: with_defaults(how, self.pump_defaults or {}) for name, how in self.pumps.items()}
        object.__setattr__(self, "pumps", pumps)

    @property
    def on_feeder(self) -> list[bool]:
        """For each of `pumps`."""
        return [how.bus is not None for how in self.pumps.values()]

    @property
    def has_triggers(self) -> bool:
        return bool(self.demand_surge or self.on_call)

    def to_dict(self, default_speeds: bool = False, pins: bool = False) -> dict[str, Any]:
        """Every setting as plain values. A default speed_range is left out unless asked for, so that it stays one.

        With `pins`, or with `pump_defaults`, a pump's option that is set to its built-in default stays set.
        """
        pins = pins or self.pump_defaults is not None
        pumps = {name: stored_pump(how, pins, default_speeds) for name, how in self.pumps.items()}
        return stored_form(self) | {"pumps": pumps} | stored_days(self._fitted)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Settings:
        """The inverse of `to_dict`, also after a trip through JSON. Missing keys take their defaults."""
        pumps = {name: restored_pump(how) for name, how in data.get("pumps", {}).items()}
        given = {name: value for name, value in data.items() if name != DATED_PRICES}
        settings = cls(**{**given, "pumps": pumps})
        return replace(settings, _fitted=restored_days(data, settings))


FOR_A_FEEDER = tuple(name for name, declared in declarations(Settings).items() if declared.needs_feeder)
