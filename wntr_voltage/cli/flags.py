"""The flags that describe a case. `solve` and `sweep` share them, and ``--vary`` takes their names and values."""

from dataclasses import replace

from ..settings import Settings, readers
from ..settings.declaration import Flag, FlagGroup, declarations

_OF_SETTINGS = [replace(declared.flag, key=name) for name, declared in declarations(Settings).items() if declared.flag]
# These say how to read the feeder, to model the tanks and to solve, which `Settings` does not hold.
_OTHERS = [
    Flag(
        "day",
        readers.real,
        "N",
        "follow the feeder's yearly shapes from this day, the first being 1 (daily shapes)",
        FlagGroup.FEEDER,
    ),
    Flag(
        "line-to-line",
        readers.yes,
        "",
        "watch voltages between phases at buses with no load to neutral",
        FlagGroup.FEEDER,
    ),
    Flag("load-scale", readers.real, "FACTOR", "multiplies every load (1)", FlagGroup.FEEDER),
    Flag("load-shape", str, "CSV", "a load multiplier for each period (the feeder's daily shapes)", FlagGroup.FEEDER),
    Flag(
        "tank-formulation",
        readers.by_name(str),
        "KIND",
        "floating, valve, booster or TANK=KIND,... (floating)",
        FlagGroup.WATER,
    ),
    Flag("power-flow", str, "NAME", "ac, or lin3distflow, which is not guaranteed in AC (ac)", FlagGroup.METHOD),
    Flag("head-loss", str, "NAME", "exact, or convex for valve and booster tanks (exact)", FlagGroup.METHOD),
    Flag("solver", str, "NAME", "auto, or ipopt as a cross-check on small networks (auto)", FlagGroup.METHOD),
    Flag(
        "time-limit",
        readers.seconds,
        "TIME",
        "for solving, such as 10min; the best so far is kept (none)",
        FlagGroup.METHOD,
    ),
    Flag(
        "start",
        readers.seconds,
        "TIME",
        "plan from this time since the model's start, such as 6h (0)",
        FlagGroup.REPLANNING,
    ),
    Flag("duration", readers.seconds, "TIME", "plan for so long, also past the horizon's end", FlagGroup.REPLANNING),
    Flag("running", readers.running, "ID,...", "the pumps that run at that time, or none", FlagGroup.REPLANNING),
    Flag(
        "tank-levels",
        readers.mapping(readers.length),
        "TANK=METRES,...",
        "levels measured at that time",
        FlagGroup.REPLANNING,
    ),
    Flag("warm-start", str, "RESULT", "the result.json of the earlier plan", FlagGroup.REPLANNING),
]

FLAGS = {flag.name: flag for flag in _OF_SETTINGS + _OTHERS}
# It alone is repeated, and adds to its setting where the others replace theirs.
PUMP = FLAGS.pop("pump")
