"""The flags that describe a case. `solve` and `sweep` share them, and ``--vary`` takes their names and values."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from . import values
from .values import Reader, by_name, real


@dataclass(frozen=True)
class Flag:
    """`key` is the setting's name in the library, if that is not the flag's own. A switch has no `metavar`."""

    name: str
    read: Reader
    metavar: str
    help: str
    key: str = ""

    @property
    def setting(self) -> str:
        return self.key or self.name.replace("-", "_")

    def value(self, text: str) -> Any:
        try:
            return self.read(text)
        except InputError as error:
            raise InputError(f"--{self.name}: {error}") from None


PUMP = Flag(
    "pump",
    values.pump,
    "ID=BUS[,OPTION=VALUE...]",
    "schedule a pump; repeat it for more. BUS is none, or left out with no feeder. Options: site=NAME, "
    "drive=variable|fixed, power_factor=0.95, speed_range=0.5:1, "
    "max_starts=3, min_run=2h, min_rest=1h, wiring=delta|wye, flow_range=LOW:HIGH (m3/s)|preferred, "
    "power_law=KW:KW_PER_M3S, unavailable=2h:5h+20h:24h",
    "pumps",
)

GROUPS = {
    "feeder": (
        Flag("sigma", by_name(values.fraction), "FRACTION", "largest load error: 0.03, 3%% or LOAD=0.03,... (0)"),
        Flag("voltage-limits", values.pair, "LOW:HIGH", "in pu (0.95:1.05)"),
        Flag("monitor", values.names, "BUS,...", "where the voltage limits apply (buses with a load or pump)"),
        Flag("feeder-controls", str, "HOW", "hold, or live for taps and capacitors that act all day (hold)"),
        Flag("source-error-pu", real, "PU", "largest error of the source's voltage (0)"),
        Flag("meter-error-pu", real, "PU", "largest error of a voltage reading (0)"),
        Flag(
            "max-loading", values.fraction, "SHARE", "of the normal rating of lines and transformers: 1 or 100%% (none)"
        ),
        Flag("day", real, "N", "follow the feeder's yearly shapes from this day, the first being 1 (daily shapes)"),
        Flag("line-to-line", values.yes, "", "watch voltages between phases at buses with no load to neutral"),
        Flag("load-scale", real, "FACTOR", "multiplies every load (1)"),
        Flag("load-shape", str, "CSV", "a load multiplier for each period (the feeder's daily shapes)"),
    ),
    "water": (
        Flag(
            "no-worse",
            values.yes,
            "",
            "ask of a limit that the model's own operation breaks only that it gets no worse",
        ),
        Flag(
            "demand-sigma",
            by_name(values.fraction, values.series(values.fraction)),
            "FRACTION",
            "largest demand error: 4%%, one for each period, or JUNCTION=4%%,... (0)",
        ),
        Flag("controls", str, "HOW", "timetable, or keep to leave other links on their own controls (timetable)"),
        Flag(
            "min-pressure",
            by_name(values.pressure),
            "PRESSURE",
            "in m, or as 35psi or JUNCTION=30,... (20, or the model's own lowest)",
        ),
        Flag("max-pressure", by_name(values.pressure), "PRESSURE", "in the same forms (none)"),
        Flag("final-level", by_name(values.length, str), "LEVEL", "initial, baseline or TANK=METRES,... (initial)"),
        Flag("tank-margin", values.length, "LENGTH", "in m, or as 2ft: kept free at both ends of each tank (0)"),
        Flag("tank-formulation", by_name(str), "KIND", "floating, valve, booster or TANK=KIND,... (floating)"),
    ),
    "prices and time": (
        Flag(
            "energy-price",
            values.price,
            "PRICE",
            "per kWh: a number, PUMP=0.1,... or a CSV or .xlsx file (the model's, else 0.1)",
            "energy_price_per_kwh",
        ),
        Flag(
            "reserve-price",
            values.price,
            "PRICE",
            "per kW of range and hour, in the same forms (0.01)",
            "reserve_price_per_kwh",
        ),
        Flag(
            "max-power-kw",
            by_name(values.cap, values.series(values.cap)),
            "KW",
            "cap on the pumps together: 70, one for each period such as 70,none,..., or SITE=70,... (none)",
        ),
        Flag("currency", str, "NAME", "for the report (that of the price file)"),
        Flag("demand-charge", real, "PRICE", "per kW of peak power (the model's)", "demand_charge_per_kw"),
        Flag("horizon", values.seconds, "TIME", "such as 24h or 7d (the model's duration)"),
        Flag("period", values.seconds, "TIME", "such as 30min (1h)"),
    ),
    "method": (
        Flag(
            "policy",
            str,
            "NAME",
            "affine answers each load's error, curtail a few voltages (the stored one, else affine)",
        ),
        Flag("power-flow", str, "NAME", "ac, or lin3distflow, which is not guaranteed in AC (ac)"),
        Flag("head-loss", str, "NAME", "exact, or convex for valve and booster tanks (exact)"),
        Flag("solver", str, "NAME", "auto, or ipopt as a cross-check on small networks (auto)"),
        Flag("time-limit", values.seconds, "TIME", "for solving, such as 10min; the best so far is kept (none)"),
    ),
    "replanning": (
        Flag("start", values.seconds, "TIME", "plan from this time since the model's start, such as 6h (0)"),
        Flag("tank-levels", values.mapping(values.length), "TANK=METRES,...", "levels measured at that time"),
        Flag("warm-start", str, "RESULT", "the result.json of the earlier plan"),
    ),
}
FLAGS = {flag.name: flag for flags in GROUPS.values() for flag in flags}
