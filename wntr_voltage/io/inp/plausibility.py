"""Catches a model that WNTR's own reader misread, or accepted although it is wrong."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
from wntr.epanet.io import InpFile
from wntr.network import WaterNetworkModel
from wntr.network.controls import SimTimeCondition

from ...errors import InputError
from ...settings.units import DAY
from .option_reader import time_entry
from .premises import SystemDemandCondition
from .source import Row
from .units import SI_FLOWS, conditions, hms, own_units, to_hours, uses_pressure

_CURE = "Open the file with wv.read_inpfile(path), which reads it as EPANET does."
_NUMBERS = {
    "junctions": ("elevation", "emitter_coefficient"),
    "reservoirs": ("base_head",),
    "tanks": ("elevation", "init_level", "min_level", "max_level", "diameter", "min_vol"),
    "pipes": ("length", "diameter", "roughness", "minor_loss"),
    "pumps": ("base_speed", "initial_setting", "energy_price"),
    "power_pumps": ("power",),
    "valves": ("diameter", "minor_loss", "initial_setting"),
}


def check_plausible(wn: WaterNetworkModel) -> None:
    """Raise an InputError that names the first such fault."""
    _check_numbers(wn)
    _check_patterns(wn)
    check_volume_curves(wn)
    _check_ids(wn)
    _check_times(wn)
    _check_control_times(wn)
    _check_options(wn)


def check_volume_curves(wn: WaterNetworkModel) -> None:
    """EPANET runs a tank whose volume falls as its level rises, and gives nonsense."""
    for name, tank in wn.tanks():
        points = tank.vol_curve.points if tank.vol_curve is not None else ()
        for k, (lower, upper) in enumerate(pairwise(points), 1):
            if upper[0] <= lower[0] or upper[1] < lower[1]:
                raise InputError(
                    f"The volume curve {tank.vol_curve_name!r} of tank {name!r} decreases from point {k} to point "
                    f"{k + 1}. Correct it so that both level and volume rise."
                )


def _not_finite(what: str) -> InputError:
    return InputError(f"{what} is NaN or infinite; give a finite number.")


def _check_numbers(wn: WaterNetworkModel) -> None:
    for kind, attributes in _NUMBERS.items():
        for name, element in getattr(wn, kind)():
            for attribute in attributes:
                if isinstance(value := getattr(element, attribute), float) and not math.isfinite(value):
                    raise _not_finite(f"The {attribute} of {kind[:-1].replace('_', ' ')} {name!r}")
    for name, pattern in wn.patterns():
        if not np.isfinite(pattern.multipliers).all():
            raise _not_finite(f"A multiplier of pattern {name!r}")
    for name, curve in wn.curves():
        if not np.isfinite(curve.points).all():
            raise _not_finite(f"A point of curve {name!r}")
    for group in ("hydraulic", "time", "energy"):
        for name, value in vars(getattr(wn.options, group)).items():
            if isinstance(value, float) and not math.isfinite(value):
                raise _not_finite(f"wn.options.{group}.{name}")


def _check_patterns(wn: WaterNetworkModel) -> None:
    known = {*wn.pattern_name_list, wn.options.hydraulic.pattern, "1", "", None}
    uses = [("Reservoir", name, node.head_pattern_name) for name, node in wn.reservoirs()]
    uses += [("Pump", name, pump.speed_pattern_name) for name, pump in wn.pumps()]
    for name, junction in wn.junctions():
        for demand in junction.demand_timeseries_list._list:
            if not math.isfinite(demand.base_value):
                raise _not_finite(f"The demand of junction {name!r}")
            if demand.base_value:
                uses.append(("Junction", name, demand.pattern_name))
    for kind, name, pattern in uses:
        if pattern not in known:
            raise InputError(f"{kind} {name!r} follows pattern {pattern!r}, which the model lacks; add the pattern.")


def _rows(wn: WaterNetworkModel, section: str) -> Iterator[Row]:
    """The rows of the file, which WNTR's reader leaves with the model."""
    lines = () if wn._inpfile is None else wn._inpfile.sections[f"[{section}]"]
    return (row for line, text in lines if (row := Row.of(line, text)).words)


def _misread(row: Row, how: str) -> InputError:
    return InputError(f"WNTR misread line {row.line} of the model's file ({' '.join(row.words)}) {how}. {_CURE}")


def _check_ids(wn: WaterNetworkModel) -> None:
    nodes, links = ("JUNCTIONS", "RESERVOIRS", "TANKS"), ("PIPES", "PUMPS", "VALVES")
    for kind, sections, elements in (("node", nodes, wn.nodes._data), ("link", links, wn.links._data)):
        for name in elements:
            if ";" in name or name.startswith(('"', "[")):
                raise InputError(f"EPANET cannot read the {kind} ID {name!r}; rename it. {_CURE}")
        lines = [] if wn._inpfile is None else [wn._inpfile.sections[f"[{section}]"] for section in sections]
        for name, count in Counter(text.split(None, 1)[0] for each in lines for _, text in each).items():
            if count > 1 and name in elements:
                raise InputError(
                    f"The model's file has the duplicate {kind} ID {name!r}, and WNTR kept only the last. "
                    f"Give each {kind} its own ID. wv.read_inpfile(path) names the line."
                )


def _check_times(wn: WaterNetworkModel) -> None:
    """A time is misread if WNTR and EPANET differ on its row, and the model still has WNTR's value."""
    scratch = InpFile()
    scratch.wn, scratch.sections["[TIMES]"] = WaterNetworkModel(), [(row.line, row.text) for row in _rows(wn, "TIMES")]
    scratch._read_times()
    entries = {}
    for row in _rows(wn, "TIMES"):
        with suppress(InputError):
            name, value = time_entry(row)
            entries[name] = row, value
    for name, (row, value) in entries.items():
        held = getattr(wn.options.time, name, None)
        if (
            isinstance(value, int)
            and value
            and held == getattr(scratch.wn.options.time, name)
            and abs(held - value) > 1
        ):
            raise _misread(row, f"as {hms(held)}")
    if (step := wn.options.time.hydraulic_timestep) > DAY:
        raise InputError(f"The hydraulic time step is {step / 3600:g} hours; WNTR reads minutes as hours. {_CURE}")


def _check_control_times(wn: WaterNetworkModel) -> None:
    def holds(control: Any, seconds: float) -> bool:
        parts = conditions(control._condition) if control is not None else ()
        return any(abs(getattr(part, "_threshold", math.inf) - seconds) <= 1 for part in parts)

    for k, row in enumerate(_rows(wn, "CONTROLS"), 1):
        control = wn._controls.get(f"control {k}")
        if control is not None and row.words[-1].upper() == "DISABLED":
            raise _misread(row, "as enabled")
        if row.key(4) == "TIME" and row.key(6):
            read, meant = (3600 * to_hours(row.words[5], unit) for unit in ("", row.key(6)))
            if abs(read - meant) > 1 and holds(control, read):
                raise _misread(row, f"as {hms(read)}")
    rule = None
    for row in _rows(wn, "RULES"):
        if row.key(0) == "RULE":
            rule = wn._controls.get(row.words[1])
        elif rule is not None and (row.key(0) == "DISABLED" or _lacks_system_demand(rule, row)):
            raise _misread(row, "and left it out")
        elif row.key(1) == "SYSTEM" and len(row.words) == 6:
            read = SimTimeCondition(None, "=", " ".join(row.words[4:]))._threshold
            if abs(read - 3600 * to_hours(row.words[4], row.words[5])) > 1 and holds(rule, read):
                raise _misread(row, f"as {hms(read)}")


def _lacks_system_demand(rule: Any, row: Row) -> bool:
    """WNTR drops that premise from a file that it reads before the plugin is imported."""
    if (row.key(1), row.key(2)) != ("SYSTEM", "DEMAND"):
        return False
    return not any(isinstance(part, SystemDemandCondition) for part in conditions(rule._condition))


def _check_options(wn: WaterNetworkModel) -> None:
    unit = wn.options.hydraulic.inpfile_pressure_units
    if unit == "KPA" and own_units(wn).name in SI_FLOWS and uses_pressure(wn):
        raise InputError(f"The model's pressures are in kPa, which WNTR takes for metres. {_CURE}")
    if wn.options.time.pattern_interpolation:
        raise InputError("EPANET cannot interpolate patterns; set wn.options.time.pattern_interpolation to False.")
