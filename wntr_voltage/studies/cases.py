"""The cases of a study: what they may change, and a model with those changes."""

import itertools
import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from wntr.network import WaterNetworkModel

from ..errors import InputError, listing, unknown_name
from ..power.feeder import Feeder
from ..power.reading import read_feeder, rescaled
from ..season.options import HOW_TO_SOLVE
from ..settings import FORMULATIONS, Settings, choice
from ..settings.declaration import declarations
from ..support import VoltageSupport, changed_settings
from .seasons import BACKTEST_OPTIONS

MAX_CASES = 100_000
SETTINGS = tuple(name for name in declarations(Settings) if name != "policy")
_REPLANNING = ("start", "duration", "running", "tank_levels", "warm_start")
SOLVE_OPTIONS = (*HOW_TO_SOLVE, *_REPLANNING)
_READING = ("load_scale", "load_shape", "day", "line_to_line")
KEYS = (*SETTINGS, "feeder", *_READING, "pump_bus", "tank_formulation", *SOLVE_OPTIONS, *BACKTEST_OPTIONS)


@dataclass(frozen=True)
class Variant:
    """All that a case needs besides the water network. Files have been read, so it can go to any machine."""

    feeder: Feeder | None
    settings: Settings
    formulations: dict[str, str]
    options: dict[str, Any]

    def attach(self, wn: WaterNetworkModel) -> VoltageSupport:
        """Change `wn` into this variant; solve it with `options`."""
        for name, formulation in self.formulations.items():
            wn.get_node(name).formulation = formulation
        wn._voltage_support = VoltageSupport(wn, self.feeder, self.settings)
        return wn._voltage_support


def expand(cases: Any) -> list[dict[str, Any]]:
    """A grid, in which the last key changes fastest, or a list of cases, as a list."""
    if isinstance(cases, Mapping):
        check_keys(cases)
        axes = [_axis(key, values) for key, values in cases.items()]
        _check_count(math.prod(map(len, axes)) if axes else 0)
        return [dict(zip(cases, values)) for values in itertools.product(*axes)]
    listed = list(itertools.islice(cases, MAX_CASES + 1)) if isinstance(cases, Iterable) else [cases]
    if not all(isinstance(case, Mapping) for case in listed):
        raise InputError(
            "cases must be a grid, such as {'sigma': [0.01, 0.02]}, or a list, such as [{'sigma': 0.01}, ...]."
        )
    _check_count(len(listed))
    check_keys(key for case in listed for key in case)
    return [dict(case) for case in listed]


def check_keys(keys: Iterable[Any]) -> None:
    for key in keys:
        if key not in KEYS:
            raise unknown_name("setting", str(key), KEYS)


def _axis(key: str, values: Any) -> list[Any]:
    if isinstance(values, str | Mapping | Set | pd.DataFrame) or not isinstance(values, Iterable):
        raise InputError(f"In a grid, {key!r} needs a list of its values, in order, not {values!r}. Put it in [ ].")
    listed = list(itertools.islice(values, MAX_CASES + 1))
    if not listed:
        raise InputError(f"The grid has no value for {key!r}; give at least one, or leave it out.")
    return listed


def _check_count(count: int) -> None:
    if not count:
        raise InputError("There are no cases; give at least one, such as {'sigma': [0.02]}.")
    if count > MAX_CASES:
        raise InputError(f"There are more cases than the limit of {MAX_CASES}; split the study.")


def variant(wn: WaterNetworkModel, changes: Mapping[str, Any]) -> Variant:
    """The model's own voltage support with `changes`, whose keys are among `KEYS`."""
    support = wn.voltage_support
    settings = changed_settings(wn, support._settings, {key: changes[key] for key in SETTINGS if key in changes})
    if "pump_bus" in changes:
        settings = _moved(settings, changes["pump_bus"])
    feeder = other_feeder(support, changes["feeder"]) if "feeder" in changes else support.feeder
    reading = {key: changes[key] for key in _READING if key in changes}
    if feeder is None and reading:
        raise InputError(f"{next(iter(reading))} needs a feeder. Give one, or leave it out.")
    return Variant(
        feeder and rescaled(feeder, **reading),
        settings,
        formulations(wn, changes.get("tank_formulation", {})),
        {key: changes[key] for key in (*SOLVE_OPTIONS, *BACKTEST_OPTIONS) if key in changes},
    )


def other_feeder(support: VoltageSupport, source: Any) -> Feeder | None:
    """A `Feeder` as it is; anything else is read with the load scale and shape of the support's own."""
    if isinstance(source, Feeder | None):
        return source
    if support._reference is None:
        return read_feeder(source)
    feeder = read_feeder(
        source, support._reference.load_scale, support._reference.load_shape, **support._reference.added
    )
    return replace(feeder, _shape_step=getattr(support._feeder, "_shape_step", None))


def _moved(settings: Settings, buses: Any) -> Settings:
    """The pumps at other buses, with the rest of their connections as they are."""
    pumps = settings.pumps
    if not isinstance(buses, Mapping):
        if len(pumps) != 1:
            raise InputError(
                f"pump_bus={buses!r} needs exactly one connected pump, and there are {len(pumps)}"
                f"{f' ({listing(pumps)})' if pumps else ''}. Map each pump to its bus, as in {{'9': '671'}}."
            )
        buses = dict.fromkeys(pumps, buses)
    moved = {
        str(name): replace(pumps[str(name)], bus=bus) if str(name) in pumps else bus for name, bus in buses.items()
    }
    return replace(settings, pumps=pumps | moved)


def formulations(wn: WaterNetworkModel, given: Any) -> dict[str, str]:
    tanks = {name: tank.formulation for name, tank in wn.tanks()}
    for name, value in (given if isinstance(given, Mapping) else dict.fromkeys(tanks, given)).items():
        if str(name) not in tanks:
            raise unknown_name("tank", str(name), tanks)
        tanks[str(name)] = choice("tank_formulation", value, FORMULATIONS)
    return tanks
