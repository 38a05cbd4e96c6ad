"""The units in which prices are written: per kWh or MWh, in a currency or in its hundredths."""

import re

from ...errors import InputError

_MINOR = r"p|pence|c|cts?|cents?|\u00a2|[\u00f6\u00f8]re"
_CODES = "USD EUR GBP CAD AUD NZD CHF SEK NOK DKK PLN CZK HUF JPY CNY INR BRL ZAR MXN"
_CURRENCY = rf"[$€£¥]|(?<![a-z])(?:{_CODES.replace(' ', '|')})(?![a-z])"
_PER = r"\s*(?:/|per|pro|par|je)\s*"
_DRESSED = re.compile(
    rf"(?P<before>(?:{_CURRENCY})?)\s*(?P<number>[-+\u2212]?[.,]?\d[\d.,]*)\s*"
    rf"(?P<after>(?:{_CURRENCY}|{_MINOR})?(?:{_PER}[km]whr?)?)",
    re.I,
)


def split_unit(cell: str) -> tuple[str, str]:
    """A cell such as '21.5p/kWh' as its number and its unit. Any other cell is left whole."""
    match = _DRESSED.fullmatch(cell)
    return (match["number"], match["before"] + match["after"]) if match else (cell, "")


def per_kwh(text: str, whole: bool = False) -> float | None:
    """What turns a price in the unit that `text` names into currency per kWh; None if it names none.

    A lone 'p' or 'c' counts only if the `whole` text is a unit, or stands in brackets.
    """
    text = text.lower().replace("_", " ")
    ends = rf"(?:{_PER}|\s+)[km]wh|\s*[)\]]" + "|$" * whole
    minor = (
        re.search(rf"(?<![a-z])(?:(?:{_MINOR})(?:{ends})|pence|(?:euro ?)?cents?\b)", text) and "per cent" not in text
    )
    energy = {unit for unit in ("kwh", "mwh") if unit in text}
    if len(energy) > 1:
        raise InputError(f"It speaks of both kWh and MWh ({text.strip()[:60]!r}); keep one, or pass unit=.")
    return (0.01 if minor else 1.0) * (0.001 if "mwh" in energy else 1.0) if minor or energy else None


def currency_in(text: str) -> str | None:
    found = re.search(_CURRENCY, text.replace("_", " "), re.I)
    return found[0].upper() if found else "£" if re.search(r"(?i)(?<![a-z])(p/|pence)", text) else None
