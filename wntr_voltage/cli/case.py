"""The model and the changes to it that the flags describe."""

import os
import re
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from wntr.network import WaterNetworkModel

from ..attach.reader import read_inpfile
from ..errors import InputError, unknown_name
from ..io.tables.series import read_prices
from ..power.reading import read_feeder
from ..result import load_result
from ..settings import PumpConnection
from ..settings.connection import with_options
from ..settings.declaration import Flag
from ..studies.cases import other_feeder
from .flags import FLAGS, PUMP
from .output import result_file

_FILE_FLAGS = ("energy-price", "reserve-price", "tariff", "load-shape", "warm-start", "total-demand")


def open_model(arguments: Namespace, horizon: int | None = None) -> WaterNetworkModel:
    """The model, with its feeder read and its pumps connected. `horizon` is for one with no stored settings."""
    wn = read_inpfile(arguments.model, arguments.encoding)
    support, time_grid = wn.voltage_support, {"horizon": horizon} | _time_grid(arguments)
    if arguments.feeder is not None and support is None:
        support = wn.add_voltage_support(read_feeder(arguments.feeder), **time_grid)
    elif arguments.feeder is not None:
        support.feeder = other_feeder(support, arguments.feeder)
    elif support is None:
        support = wn.add_voltage_support(None, [] if arguments.pump else None, **time_grid)
    elif support._reference is not None and not os.path.isfile(path := support._reference.path or ""):
        raise InputError(
            f"The model's feeder {path or 'never was a file, and'} cannot be found. Give its file after the model."
        )
    for name in arguments.disconnect:
        support.disconnect(name)
    support.pumps = connected(wn, arguments.pump)
    return wn


def _time_grid(arguments: Namespace) -> dict[str, Any]:
    """Attaching a feeder checks the horizon, which may be valid only with these flags."""
    given = {name: getattr(arguments, name) for name in ("horizon", "period")}
    given |= {name: texts[0] for name, *texts in getattr(arguments, "vary", ()) if name in given and texts}
    return {name: FLAGS[name].value(text) for name, text in given.items() if text is not None}


def connected(wn: WaterNetworkModel, texts: Iterable[str]) -> dict[str, PumpConnection]:
    """The model's connections after some values of --pump. A connection keeps the options that they do not name."""
    pumps = wn.voltage_support.pumps
    for name, options in map(PUMP.value, texts):
        if name not in wn.pump_name_list:
            raise unknown_name("pump", name, wn.pump_name_list)
        if name not in pumps and "bus" not in options and wn.voltage_support._reference is not None:
            raise InputError(
                f"--pump: pump {name!r} is not connected yet; give its bus, as in {name}=671, or {name}=none."
            )
        pumps[name] = with_options(pumps.get(name, PumpConnection(None)), options)
    return pumps


def changes(arguments: Namespace) -> dict[str, Any]:
    """The flags that were given, by the library's names."""
    given = {flag: getattr(arguments, name) for name, flag in FLAGS.items()}
    return {flag.setting: _value(flag, text, arguments) for flag, text in given.items() if text is not None}


def grid(wn: WaterNetworkModel, arguments: Namespace) -> dict[str, list[Any]]:
    """The values of each --vary, by the library's names."""
    flags, axes = {PUMP.name: PUMP, **FLAGS}, {}
    for name, *texts in arguments.vary:
        if (flag := flags.get(name.replace("_", "-"))) is None:
            raise unknown_name("flag after --vary,", name, flags)
        if not texts or flag.setting in axes:
            raise InputError(f"Give --vary {name} once, followed by all its values.")
        axes[flag.setting] = [
            connected(wn, [text]) if flag is PUMP else _value(flag, text, arguments) for text in texts
        ]
    return axes


def input_files(wn: WaterNetworkModel, arguments: Namespace) -> list[str]:
    """Every argument that may be the path of a file to read."""
    feeder = wn.voltage_support._reference
    return [*named_files(arguments), *([feeder.path] if feeder and feeder.path else [])]


def named_files(arguments: Namespace, but: str = "") -> list[str]:
    """The same without the feeder that the model names, and without one flag."""
    texts = [
        arguments.model,
        arguments.feeder,
        *_readings(arguments),
    ]
    texts += [getattr(arguments, name) for name in _FILE_FLAGS if name != but]
    texts += [text for _, *values in getattr(arguments, "vary", ()) for text in values]
    texts += [re.sub(r"(?i)(\.xls[xm])#.*", r"\1", part) for part in re.split("[,=]", arguments.tariff or "")]
    return [text for text in texts if text]


def _readings(arguments: Namespace) -> list[str | None]:
    return [getattr(arguments, name, None) for name in ("measured", "demand_history")]


def _value(flag: Flag, text: str, arguments: Namespace) -> Any:
    if flag.name == "warm-start":
        return load_result(result_file(text))
    value = flag.value(text)
    how = (arguments.price_column, arguments.price_unit, arguments.timezone, arguments.price_time_column)
    if flag.name != "energy-price" or not (any(how) or arguments.price_where):
        return value
    if not isinstance(value, str):
        is_for_the_readings = any(_readings(arguments)) and not (any(how[:2]) or how[3])
        if is_for_the_readings and not arguments.price_where:
            return value
        raise InputError("The --price- flags and --timezone are for a file; give one with --energy-price.")
    table = read_prices(value, *how, where=dict(map(_column_and_value, arguments.price_where)))
    return table if table.shape[1] > 1 else table.iloc[:, 0]


def _column_and_value(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--price-where: {text!r} must have the form COLUMN=VALUE.")
    return column, value
