"""The rows of a tariff as rates."""

import re
from collections import Counter
from collections.abc import Callable

from ...errors import InputError
from ...settings.rates import CUSTOMER, DAY, DEMAND, ENERGY, MONTHS, NOT_BILLED, UNNAMED, WEEKDAYS, Rate
from ..tables.grid import Column
from ..tables.numbers import to_numbers
from ..tables.price_units import per_kwh
from . import windows
from .columns import TariffTable

Row = dict[str, str]
_KINDS = {"energy": ENERGY, "demand": DEMAND, "customer": CUSTOMER, "fixed": CUSTOMER, "standing": CUSTOMER}
_NOT_ELECTRICITY = ("gas", "natural gas", "water", "steam")
_PRICE = re.compile(
    r"(?P<before>[$€£¥]|[A-Z]{3} )?\s*(?P<number>[-+\u2212]?[$€£¥]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?)(.*)"
)
# What a price may be per, for each kind of charge.
_PER = {ENERGY: r"[km]whr?", DEMAND: r"[km]w( (day|month|mo))?", CUSTOMER: r"(meter )?(day|month|mo)"}
_QUANTITY = re.compile(
    r"(?<![a-z])([km]whr?|[km]w|[km]va\w*|hp|therms?|meter|day|week|month|mo|quarter|year|yr|annum)\b"
)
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
        if match is None or (match[3] and not per_kwh(match[3], whole=True) and not _is_unit(match[3])):
            raise InputError(f"{_place(line, row)} has the price {row['price']!r}; write a number such as 0.12.")
        prices.append(match["number"])
        units.append(match[3])
    columns = [Column(table.header["price"], prices)]
    columns.append(Column(table.header.get("above"), [row.get("above") or "0" for row in rows.values()]))
    values, above = to_numbers(columns, list(rows), table.separator)
    return dict(zip(rows, zip(values, units, above)))


def _is_unit(text: str) -> bool:
    return bool(re.fullmatch(r"\s*([$€£¥]|[A-Z]{3})?\s*((/|per )\D*)?", text))


def _rates(row: Row, price: float, beside: str, above: float, table: TariffTable) -> list[Rate]:
    if table.is_eeco and row["utility"].lower() not in ("electric", "electricity"):
        raise InputError(f"the utility {row['utility']!r} is not known; write electric or gas.")
    units = [beside, row.get("units", ""), table.header["price"], *table.remarks]
    per = next(filter(None, map(_quantity, units[:3])), "")
    kind = _kind(row.get("type", ""), per)
    assessed = row.get("assessed", "").lower()
    if assessed not in ("", "monthly", "daily") or (kind == ENERGY and above and assessed == "daily"):
        raise InputError(f"a charge that is assessed {assessed!r} is not billed; write monthly, or daily for demand.")
    if above < 0 or (above and kind == CUSTOMER):
        raise InputError(f"it has a tier from {above:g}; only energy and demand have tiers, from 0 up.")
    if kind == DEMAND and price < 0:
        raise InputError("a demand charge cannot be negative; take a credit off the charge that it reduces.")
    daily = per.endswith("day") or (kind == DEMAND and assessed == "daily")
    first, last = (windows.day_in(row.get(key, "")) for key in ("first", "last"))
    if first and last and first > last:
        raise InputError(f"it ends on {last}, before it begins on {first}.")
    price = float(f"{price * _scale(units, kind):.12g}")
    rate = Rate(kind, row.get("name", "").lower(), price, above=above, daily=daily, first=first, last=last)
    if kind == CUSTOMER:
        row = {key: cell for key, cell in row.items() if cell}
    rate = rate._replace(months=_months(row), weekdays=_weekdays(row))
    return [rate._replace(start=start, end=end) for start, end in _spans(row, table)]


def _quantity(unit: str) -> str:
    """What a price is per: 'kw month' for '$/kW-month'."""
    return " ".join(_QUANTITY.findall(unit.lower().replace("_", " ")))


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


def _scale(units: list[str], kind: str) -> float:
    """To whole currency, and to kWh or kW. The unit nearest to the number counts; a title speaks for energy only."""
    for k, unit in enumerate(units if kind == ENERGY else units[:3]):
        as_energy = re.sub(r"(?i)(?<![a-z])(day|month|mo|meter)\b", "", unit)
        as_energy = (
            re.sub(r"(?i)([km]w)\b", r"\1h", as_energy) if kind != CUSTOMER else re.sub(r"/|per ", "/kwh ", unit)
        )
        if (scale := per_kwh(as_energy, whole=k < 2)) is not None:
            return scale
        if k < 2 and unit:
            return 1.0
    return 1.0


def _months(row: Row) -> tuple[int, ...]:
    if "months" not in row and "month_start" not in row and "season" in row:
        return windows.months_in(row["season"])
    if "months" in row:
        return windows.months_in(row["months"])
    return _range(row, "month", windows.month_number, MONTHS)


def _weekdays(row: Row) -> tuple[int, ...]:
    if "days" in row:
        return windows.weekdays_in(row["days"])
    return _range(row, "weekday", windows.weekday_number, WEEKDAYS)


def _range(row: Row, what: str, number: Callable[[str], int], cycle: tuple[int, ...]) -> tuple[int, ...]:
    first, last = row.get(f"{what}_start"), row.get(f"{what}_end")
    if first is None and last is None:
        return cycle
    if not first or not last:
        raise InputError(f"it needs both {what}_start and {what}_end.")
    return windows.through(number(first), number(last), cycle)


def _spans(row: Row, table: TariffTable) -> list[tuple[int, int]]:
    if not row.keys() & {"hours", "hour_start", "hour_end"}:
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
