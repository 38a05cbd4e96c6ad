"""This morning's levels and pumps, from the readings of a SCADA export."""

import datetime
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

from wntr.epanet.util import FlowUnits
from wntr.network import Tank, WaterNetworkModel

from ..errors import InputError, listing, unknown_name
from ..io.tables.readings import Reading
from ..settings import readers
from ..settings.units import FOOT
from ..solving.way_back import lowest_level

# A tank can move by a good part of its span in this time.
_STALE = datetime.timedelta(hours=1)
# The share of a tank's span by which a level may lie beyond its ends, as a gauge or the model may be a little off.
_BELOW_SHARE, _ABOVE_SHARE = 0.25, 0.05
_FASTEST = 2.0
# Words that may follow a name, and the kind of element that has each.
_SIGNALS = {"level": "tank", "status": "pump", "state": "pump", "speed": "pump"}
_STATES = dict.fromkeys(("on", "run", "running", "open", "started", "true", "yes"), 1.0)
_STATES |= dict.fromkeys(("off", "stop", "stopped", "closed", "idle", "false", "no"), 0.0)


@dataclass(frozen=True)
class Measurements:
    """Metres by tank, and speeds by pump, 0 being off."""

    levels: dict[str, float]
    speeds: dict[str, float]
    notes: tuple[str, ...]


def measurements(wn: WaterNetworkModel, readings: list[Reading], at: datetime.datetime, path: str) -> Measurements:
    """Each name's latest reading up to `at`."""
    levels, speeds = {}, {}
    notes: list[str] = []
    latest = _latest(wn, readings, at, path)
    for (kind, name), reading in latest.items():
        try:
            if kind == "pump":
                speeds[name] = _speed(name, reading.text)
            else:
                levels[name] = _level(wn, wn.get_node(name), reading, notes)
        except InputError as error:
            raise InputError(f"{path}, row {reading.row}: {error}") from None
    stale = {key: reading for key, reading in latest.items() if at - reading.time > _STALE}
    doubts = [
        f"The latest reading of {kind} {name} is stale: it is from {reading.time:%Y-%m-%d %H:%M}, "
        f"{(at - reading.time).total_seconds() / 3600:.1f} h before {at:%H:%M}."
        for (kind, name), reading in stale.items()
    ]
    if unread := [name for name in wn.tank_name_list if name not in levels]:
        doubts.append(f"{path} has no level of tank {listing(unread)} up to {at:%H:%M}, so a forecast stands in.")
    for doubt in (*doubts, *notes):
        warnings.warn(doubt, stacklevel=2)
    return Measurements(levels, speeds, (*doubts, *notes))


def _latest(
    wn: WaterNetworkModel, readings: list[Reading], at: datetime.datetime, path: str
) -> dict[tuple[str, str], Reading]:
    """By kind and name. Of two readings at one time, the later row counts."""
    latest = {}
    for reading in sorted(readings, key=lambda reading: (reading.time, reading.row)):
        try:
            element = _element(wn, reading)
        except InputError as error:
            raise InputError(f"{path}, row {reading.row}: {error}") from None
        if reading.time <= at:
            latest[element] = reading
    if not latest:
        first = f"; its first is from {min(reading.time for reading in readings):%Y-%m-%d %H:%M}" if readings else ""
        raise InputError(f"{path} has no reading up to {at:%Y-%m-%d %H:%M}{first}. Check --at and --timezone.")
    return latest


def _element(wn: WaterNetworkModel, reading: Reading) -> tuple[str, str]:
    """The kind and the name. A tank and a pump may share one, and are then told apart by a word."""
    kinds = {"tank": wn.tank_name_list, "pump": wn.pump_name_list}
    found = [(kind, name) for kind, names in kinds.items() for name in _matching(reading.name, names)]
    word, _, rest = reading.name.partition(" ")
    if not found and (kind := word.lower()) in kinds:
        found = [(kind, name) for name in _matching(rest.strip(), kinds[kind])]
    element, _, signal = reading.name.rpartition(" ")
    if not found and (kind := _SIGNALS.get(signal.lower(), "")):
        found = [(kind, name) for name in _matching(element.strip(), kinds[kind])]
    if len(found) > 1 and reading.text.lower() in _STATES:
        found = [pair for pair in found if pair[0] == "pump"]
    if not found:
        error = unknown_name("tank or pump", reading.name, [*wn.tank_name_list, *wn.pump_name_list])
        raise InputError(f"{error} Leave other signals out of the export.")
    if len(found) > 1:
        choices = " or ".join(f"'{kind} {name}'" for kind, name in found)
        raise InputError(f"{reading.name!r} names more than one element of the model; write {choices}.")
    return found[0]


def _matching(wanted: str, names: Iterable[str]) -> list[str]:
    alike = [name for name in names if name.casefold() == wanted.casefold()]
    return [wanted] if wanted in alike else alike


def _speed(name: str, text: str) -> float:
    if text.lower() in _STATES:
        return _STATES[text.lower()]
    try:
        speed = readers.fraction(text.replace(" ", ""))
    except InputError:
        speed = -1.0
    if not 0 <= speed <= _FASTEST:
        raise InputError(f"pump {name} reads {text!r}; write on, off, or a relative speed such as 0.9 or 90%.")
    return speed


def _level(wn: WaterNetworkModel, tank: Tank, reading: Reading, notes: list[str]) -> float:
    """In metres. One a little beyond what the model knows of the tank is moved there, with a note."""
    text, is_bare = reading.text, not reading.text[-1].isalpha()
    if text.endswith("%"):
        raise InputError(f"tank {tank.name} reads {text!r}; give its level as a length above its floor, such as 3.2.")
    if is_bare and reading.in_feet:
        text, is_bare = f"{text} ft", False
    level, span = readers.length(text), tank.max_level - tank.min_level
    low, high = tank.min_level - _BELOW_SHARE * span, tank.max_level + _ABOVE_SHARE * span
    if not low <= level <= high:
        cure = "Give metres above its floor."
        if is_bare and low <= level * FOOT <= high:
            cure = f"In feet it would fit: write {text}ft."
        elif low <= level - tank.elevation <= high:
            cure = f"As a head it would fit: give the level above its floor, which is at {tank.elevation:g} m."
        raise InputError(
            f"a level of {level:g} m is far outside tank {tank.name}, whose levels run from {tank.min_level:.2f} to "
            f"{tank.max_level:.2f} m. {cure}"
        )
    model_is_in_feet = FlowUnits[wn.options.hydraulic.inpfile_units.upper()].is_traditional
    if is_bare and model_is_in_feet and tank.min_level <= level * FOOT <= tank.max_level:
        notes.append(
            f"Tank {tank.name} reads {text}, which is taken as METRES, though the model is in feet and either would "
            "fit. Give the unit: m or ft."
        )
    inside = min(max(level, lowest_level(wn, tank.name)), tank.max_level)
    if inside != level:
        notes.append(f"Tank {tank.name} reads {level:.2f} m, beyond its end in the model, so {inside:.2f} m is used.")
    return float(inside)
