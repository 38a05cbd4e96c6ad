"""The text of a flag as the value that the library takes. The library then checks its range."""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from ..errors import InputError
from .units import DAY, FOOT, HOUR, PSI

Reader = Callable[[str], Any]

_SECONDS = {"s": 1, "min": 60, "h": HOUR, "d": DAY}


def real(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{text!r} is not a number; write one such as 0.5, with a decimal point.") from None


def measured(units: dict[str, float]) -> Reader:
    """A number in SI units, or with one of `units` after it."""

    def read(text: str) -> float:
        number, unit = re.findall(r"^(.*?)\s*((?![eE]\d)[a-zA-Z][a-zA-Z3/]*)?$", text.strip())[0]
        if unit and (not number or unit.lower() not in units):
            raise InputError(
                f"{text!r} is not a number with a known unit; use {', '.join(units)}, as in 2.5{next(iter(units))}."
            )
        return real(number) * units.get(unit.lower(), 1.0)

    return read


length = measured({"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": FOOT, "in": 0.0254})
pressure = measured({"m": 1.0, "ft": FOOT, "psi": PSI, "kpa": PSI / 6.895, "bar": PSI / 0.06895})
flow = measured(
    {"m3/s": 1.0, "m3/h": 1 / 3600, "l/s": 0.001, "lps": 0.001, "gpm": 6.30902e-5, "mgd": 0.0438126, "cfs": 0.0283168}
)
kilowatts = measured({"kw": 1.0, "mw": 1000.0, "hp": 0.7457})


def cap(text: str) -> float | None:
    return None if text == "none" else kilowatts(text)


def yes(text: str) -> bool:
    """The value of a switch, which only --vary spells out."""
    if text not in ("yes", "no"):
        raise InputError(f"{text!r} must be yes or no.")
    return text == "yes"


def fraction(text: str) -> float:
    """'0.03' or '3%'."""
    return float(Decimal(repr(real(text[:-1]))) / 100) if text.endswith("%") else real(text)


def seconds(text: str) -> float:
    """'90min' or '1.5h'. A bare number could mean either hours or seconds."""
    match = re.fullmatch(r"([\d.]+) *(s|min|h|d)", "0s" if text == "0" else text)
    if match is None:
        raise InputError(f"{text!r} is not a length of time; give a unit, as in 24h, 30min, 900s or 7d.")
    return round(real(match[1]) * _SECONDS[match[2]], 6)


def pair(text: str, read: Reader = real) -> tuple[float, float]:
    """'0.95:1.05'."""
    if text.count(":") != 1:
        raise InputError(f"{text!r} is not a pair of numbers; join two with a colon, as in 0.95:1.05.")
    first, second = map(read, text.split(":"))
    return first, second


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def running(text: str) -> list[str]:
    return [] if text == "none" else names(text)


def series(read: Reader) -> Reader:
    """One value, or '1,2,3'."""
    return lambda text: [read(item) for item in names(text)] if "," in text else read(text)


def spans(text: str) -> list[tuple[float, ...]]:
    """'2h:5h+20h:24h'."""
    return [tuple(map(seconds, span.split(":"))) for span in text.split("+")]


def mapping(read: Reader) -> Reader:
    """'a=1,b=2'."""
    return lambda text: {name: read(value) for name, value in map(assignment, names(text))}


def by_name(read: Reader, plain: Reader | None = None) -> Reader:
    """A `mapping`, or else one value for all."""
    return lambda text: mapping(read)(text) if "=" in text else (plain or read)(text)


def price(text: str) -> Any:
    """A number, numbers by pump, or else the path of a file."""
    if re.fullmatch(r"[-+\d.,]+(e[-+]?\d+)?|.*=[-+\d.]+", text):
        return by_name(real)(text)
    return text


def flow_range(text: str) -> tuple[float, float] | str:
    """A pair of flows, or a word."""
    return text if text.isalpha() else pair(text, flow)


def assignment(text: str) -> tuple[str, str]:
    name, equals, value = (part.strip() for part in text.rpartition("="))
    if not (name and equals and value):
        raise InputError(f"{text!r} must have the form NAME=VALUE.")
    return name, value
