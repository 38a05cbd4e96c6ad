"""The rows of a tariff as rates."""

import re
from collections import Counter
from collections.abc import Callable
from decimal import Decimal

from ...errors import InputError
from ...settings.rates import CUSTOMER, DEMAND, ENERGY, MONTHS, NOT_BILLED, UNNAMED, WEEKDAYS, Rate
from ...settings.units import DAY
from ..tables.grid import Column
from ..tables.numbers import to_numbers
from ..tables.price_units import currency_in
from . import windows
from .columns import TariffTable

Row = dict[str, str]
_KINDS = {"energy": ENERGY, "demand": DEMAND, "customer": CUSTOMER, "fixed": CUSTOMER, "standing": CUSTOMER}
_HOURS = {"hours", "hour_start", "hour_end"}
_NOT_ELECTRICITY = ("gas", "natural gas", "water", "steam")
_PRICE = re.compile(
    r"(?P<before>[$€£¥]|[A-Z]{3} )?\s*(?P<number>[-+\u2212]?[$€£¥]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?)(?P<after>.*)"
)
# What a price may be per, for each kind of charge.
_PER = {ENERGY: r"[km]whr?", DEMAND: r"[km]w( (day|month|mo))?", CUSTOMER: r"(meter )?(day|month|mo)"}
_QUANTITY = re.compile(
    r"(?<![a-z])([km]whr?|[km]w|[km]va\w*|hp|therms?|meter|day|week|month|mo|quarter|year|yr|annum)\b"
)
_CENTS = r"(?<![^\W\d_])(?:p|pence|c|cts?|(?:euro ?)?cents?|\u00a2|[\u00f6\u00f8]re|rp)(?![^\W_])"
_MINOR = re.compile(_CENTS, re.I)
_UNIT_IN_A_TITLE = re.compile(r"\S*\s*(?:/|\bper )\s*[km]wh\b|\bin (?:cents|pence)\b", re.I)
_MONEY = re.compile(r"[$€£¥]\s*\d|\d\s*(?:[$€£¥¢]|[a-z]*\s*(?:/|per )\s*(?:[km]w|day|month))", re.I)


def rates_in(table: TariffTable) -> dict[int, list[Rate]]:
    """By line. What is not billed comes last, as line 0."""
    for text in [*table.remarks, *(cell for row in table.rows.values() for cell in row.values())]:
        if re.search(r"(?<!no )ratchet", text, re.I):
            raise InputError(
                f"It has a ratchet ({text[:60]!r}), which is not billed. Remove that, and set peak_so_far_kw to the "
                "demand that the ratchet makes you pay for."
            )
    left_out = [f"the remark {remark[:80]!r}" for remark in table.remarks if _MONEY.search(remark)]
    billed = {}
    for line, row in table.rows.items():
        if reason := _not_billed(row):
            left_out.append(reason)
        else:
            billed[line] = row
    rates, numbers = {}, _numbers(billed, table)
    for line, row in billed.items():
        try:
            rates[line] = _rates(row, *numbers[line], table)
        except InputError as error:
            raise InputError(f"{_place(line, row)}: {error}") from None
    return _with_names(rates) | {0: [Rate(NOT_BILLED, name) for name in dict.fromkeys(left_out)]}


def _place(line: int, row: Row) -> str:
    words = " ".join(filter(None, (row.get(key) for key in ("type", "name", "days", "hours", "hour_start"))))
    return f"Line {line}" + (f" ({words})" if words else "")


def _not_billed(row: Row) -> str:
    if (utility := row.get("utility", "").lower()) in _NOT_ELECTRICITY:
        return f"the rows for {utility}"
    return "the rows for exported energy" if row.get("type", "").lower() == "export" else ""


def _numbers(rows: dict[int, Row], table: TariffTable) -> dict[int, tuple[float, str, float]]:
    """By line: the price, the unit that stands beside it, and where its tier begins."""
    prices, units = [], []
    for line, row in rows.items():
        if not row["price"]:
            raise InputError(f"{_place(line, row)} has no price; give one, or 0 if it is free.")
        match = _PRICE.fullmatch(row["price"])
        if match is None or not _is_unit(match["after"]):
            raise InputError(f"{_place(line, row)} has the price {row['price']!r}; write a number such as 0.12.")
        prices.append(match["number"])
        units.append(f"{match['before'] or ''} {match['after']}")
    columns = [Column(table.header["price"], prices)]
    columns.append(Column(table.header.get("above"), [row.get("above") or "0" for row in rows.values()]))
    values, above = to_numbers(columns, list(rows), table.separator)
    return dict(zip(rows, zip(values, units, above)))


def _is_unit(text: str) -> bool:
    """Such as 'p/kWh', 'EUR' or nothing."""
    money, per = re.split(r"/|\bper\b|$", text, maxsplit=1, flags=re.I)
    is_money = _MINOR.fullmatch(money.strip()) or money.strip().upper() == (currency_in(money) or "")
    return bool(is_money) and not re.search(r"\d", per)


def _rates(row: Row, price: float, beside: str, above: float, table: TariffTable) -> list[Rate]:
    """The unit nearest to the number counts."""
    if table.is_eeco and row["utility"].lower() not in ("electric", "electricity"):
        raise InputError(f"the utility {row['utility']!r} is not known; write electric or gas.")
    titles = [match[0] for remark in table.remarks if (match := _UNIT_IN_A_TITLE.search(remark))]
    units = [beside, row.get("units", ""), table.header["price"]]
    if _kind(row.get("type", ""), _per(units)) == ENERGY:
        units += titles
    per = _per(units)
    kind = _kind(row.get("type", ""), per)
    if above < 0 or (above and kind == CUSTOMER):
        raise InputError(f"it has a tier from {above:g}; only energy and demand have tiers, from 0 up.")
    if above and _per([table.header["above"]]) not in ("", "kwh" if kind == ENERGY else "kw"):
        raise InputError("give its tier in kWh of the month for energy, and in kW for demand.")
    if kind == DEMAND and price < 0:
        raise InputError("a demand charge cannot be negative; take a credit off the charge that it reduces.")
    first, last = (windows.day_in(row.get(key, "")) for key in ("first", "last"))
    if first and last and first > last:
        raise InputError(f"it ends on {last}, before it begins on {first}.")
    divisor = (100 if _hundredths(units) else 1) * (1000 if per.startswith("mw") else 1)
    price = float(Decimal(repr(price)) / divisor)
    daily = _is_daily(kind, row.get("assessed", "").lower(), per, above)
    if kind == CUSTOMER:
        row = {key: cell for key, cell in row.items() if cell}
    elif kind == DEMAND and not table.is_eeco and not any(row.get(key) for key in _HOURS):
        row = {key: cell for key, cell in row.items() if key not in _HOURS}
    name, months, weekdays = row.get("name", "").lower(), _months(row), _weekdays(row, table)
    return [Rate(kind, name, price, months, weekdays, *span, above, daily, first, last) for span in _spans(row, table)]


def _is_daily(kind: str, assessed: str, per: str, above: float) -> bool:
    if assessed not in ("", "monthly", "daily") or (kind == ENERGY and above and assessed == "daily"):
        raise InputError(f"a charge that is assessed {assessed!r} is not billed; write monthly, or daily for demand.")
    if kind == DEMAND and per.endswith("day") and assessed != "daily":
        raise InputError(
            "a price per kW and day may be on each day's peak or on the month's. Write daily in a column named "
            "Assessed, or give the price for a month."
        )
    if kind == CUSTOMER and per:
        return per.endswith("day")
    return kind != ENERGY and assessed == "daily"


def _per(units: list[str]) -> str:
    """What a price is per, by the first of `units` that tells: 'kw month' for '$/kW-month'."""
    named = (" ".join(_QUANTITY.findall(unit.lower().replace("_", " "))) for unit in units)
    return next(filter(None, named), "")


def _kind(stated: str, per: str) -> str:
    by_unit = next((kind for kind, pattern in _PER.items() if re.fullmatch(pattern, per)), None)
    if per and by_unit is None:
        raise InputError(f"a price per {per} is not billed; give it per kWh, per kW, per month or per day.")
    if not stated:
        return by_unit or ENERGY
    if (kind := _KINDS.get(stated.lower().removesuffix(" charge"))) is None:
        raise InputError(f"the type {stated!r} is not billed; write energy, demand or customer.")
    if by_unit not in (None, kind):
        raise InputError(f"a {kind} charge cannot be per {per}. Give each row its unit, in a column named Units.")
    return kind


def _hundredths(units: list[str]) -> bool:
    """Whether the first of `units` that names any money names cents or pence."""
    for unit in units:
        if _MINOR.search(unit):
            return True
        if currency_in(unit):
            return False
    return False


def _months(row: Row) -> tuple[int, ...]:
    if "months" not in row and "month_start" not in row and "season" in row:
        return windows.months_in(row["season"])
    if "months" in row:
        return windows.months_in(row["months"])
    return _range(row, "month", windows.month_number, MONTHS)


def _weekdays(row: Row, table: TariffTable) -> tuple[int, ...]:
    if "days" in row:
        return windows.weekdays_in(row["days"])
    return _range(row, "weekday", windows.weekday_number if table.is_eeco else windows.weekday_named, WEEKDAYS)


def _range(row: Row, what: str, number: Callable[[str], int], cycle: tuple[int, ...]) -> tuple[int, ...]:
    first, last = row.get(f"{what}_start"), row.get(f"{what}_end")
    if first is None and last is None:
        return cycle
    if not first or not last:
        raise InputError(f"it needs both {what}_start and {what}_end.")
    return windows.through(number(first), number(last), cycle)


def _spans(row: Row, table: TariffTable) -> list[tuple[int, int]]:
    if not row.keys() & _HOURS:
        return [(0, DAY)]
    first, last = windows.clock_times(row.get("hour_start", row.get("hours", "")))
    last = row.get("hour_end") or last
    if not first or not last:
        raise InputError("it needs the times at which it begins and ends, under From and To.")
    start, end = (windows.second_of_day(text, table.is_eeco) for text in (first, last))
    if table.is_eeco and start == end:
        raise InputError("it begins and ends at the same hour; write 0 and 24 for a whole day, or remove it.")
    return windows.spans_of(start, end)


def _with_names(rates: dict[int, list[Rate]]) -> dict[int, list[Rate]]:
    """As in eeco, a demand row with no name bills a peak of its own. Its tiers are the rows with the same window."""
    seen: Counter[tuple[Rate, ...]] = Counter()
    charges: dict[int, tuple[tuple[Rate, ...], int]] = {}
    for line, parts in rates.items():
        if parts[0].kind == DEMAND and not parts[0].name:
            tier = tuple(part._replace(price=0.0) for part in parts)
            seen[tier] += 1
            charges[line] = tuple(part._replace(above=0.0) for part in tier), seen[tier]
    order = list(dict.fromkeys(charges.values()))
    named = {}
    for line, parts in rates.items():
        name = parts[0].name
        if line in charges:
            name = f"{UNNAMED} {order.index(charges[line]) + 1}"
        elif parts[0].kind == DEMAND and name in (ENERGY, CUSTOMER):
            raise InputError(f"Line {line}: {name!r} is another row of the bill; give this demand charge a new name.")
        named[line] = [part._replace(name=name) for part in parts]
    return named
