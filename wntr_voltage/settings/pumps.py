"""The checks, the flags and the stored form of `pumps` and `pump_defaults`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ..errors import InputError, unknown_name
from . import readers
from .connection import PUMP_OPTIONS, PumpConnection, built_in_options, unset_options, with_defaults, with_options
from .declaration import stored_form

_EXAMPLES = ", ".join(f"{name}={option.example}" for name, option in PUMP_OPTIONS.items())
PUMP_HELP = f"schedule a pump; repeat it for more. BUS is none, or left out with no feeder. Options: {_EXAMPLES}"


def connections(name: str, pumps: Any) -> dict[str, PumpConnection]:
    if isinstance(pumps, list | tuple) and all(isinstance(pump, str | int) for pump in pumps):
        pumps = dict.fromkeys(pumps)
    if not isinstance(pumps, Mapping):
        raise InputError(f"{name} must map pump names to buses, such as {{'9': '671'}}, not {pumps!r}.")
    return {str(pump): to if isinstance(to, PumpConnection) else PumpConnection(to) for pump, to in pumps.items()}


def default_options(name: str, options: Any) -> dict[str, Any]:
    """The options as a `PumpConnection` holds them, and in its order."""
    if not isinstance(options, Mapping):
        raise InputError(f"{name} must map pump options to values, such as {{'drive': 'fixed'}}, not {options!r}.")
    if "bus" in options:
        raise InputError(f"{name} cannot hold a bus. Leave it out, and give each pump its own.")
    known = built_in_options()
    for option in options:
        if option not in known:
            raise unknown_name(f"pump option in {name},", str(option), known)
    try:
        checked = PumpConnection(None, **options)
    except InputError as error:
        raise InputError(f"In {name}, {error}") from None
    return {option: getattr(checked, option) for option in known if option in options}


def read_pump(text: str) -> tuple[str, dict[str, Any]]:
    """'9=671,drive=fixed' as the pump's name and arguments of `PumpConnection`. The bus may be left out."""
    first, *rest = text.split(",")
    name, _, bus = (part.strip() for part in first.partition("="))
    options = _read_options(rest)
    if bus:
        options["bus"] = None if bus == "none" else bus
    if not name:
        raise InputError(f"{text!r} must name a pump and its bus, as in 9=671.")
    return name, options


def read_pump_defaults(text: str) -> dict[str, Any]:
    """'drive=fixed,max_starts=4'."""
    assignments = readers.names(text)
    if "bus" in dict(map(readers.assignment, assignments)):
        raise InputError("a bus is no default. Give each pump its own, as in --pump 9=671.")
    return _read_options(assignments)


def _read_options(assignments: Iterable[str]) -> dict[str, Any]:
    options = {}
    for key, value in map(readers.assignment, assignments):
        key = key.replace("-", "_")
        if key not in PUMP_OPTIONS:
            raise unknown_name("pump option", key, PUMP_OPTIONS)
        options[key] = PUMP_OPTIONS[key].read(value)
    return options


def stored_pump(how: PumpConnection, pins: bool, default_speeds: bool) -> dict[str, Any]:
    """The pump without what it takes from `pump_defaults`.

    A stored value that equals the built-in default counts as not set, unless "pinned" lists it. The keys of studies
    must not change, so that is written only with `pins`.
    """
    own = with_defaults(how, {})
    stored = stored_form(own)
    if own._default_speeds and not default_speeds:
        del stored["speed_range"]
    unset = unset_options(own)
    pinned = [name for name, value in built_in_options().items() if name not in unset and getattr(own, name) == value]
    if pins and pinned:
        stored["pinned"] = pinned
    return stored


def restored_pump(stored: Mapping[str, Any]) -> PumpConnection:
    """The inverse of `stored_pump`."""
    values = {**stored}
    pinned = values.pop("pinned", ())
    how = replace(PumpConnection(values.pop("bus")), **values)
    return with_options(how, {name: getattr(how, name) for name in pinned})
