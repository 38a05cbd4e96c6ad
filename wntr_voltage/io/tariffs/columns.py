"""Finds the header of a tariff, and what each of its columns means."""

import re
from dataclasses import dataclass

from ...errors import InputError, listing
from .cells import FORMATS, Lines

_FROM, _TO = r"(from|start|starts|begin|begins|first)", r"(to|end|ends|until|till|last)"
_DAY, _TIME = r"((week ?)?days?)", r"(times?|hours?)"
# By meaning, the names of a column in lower case, without punctuation and without what stands in brackets.
_NAMES = {
    "utility": r"utility",
    "type": r"(charge )?(type|kind)",
    "name": r"name|period|band|label|tariff|(band|charge|period|rate|tariff) name|(time|rate|tariff|tou) (band|period)",
    "season": r"seasons?",
    "assessed": r"assessed",
    "above": r"basic charge limit|above",
    "months": r"months?",
    "month_start": rf"months? {_FROM}|{_FROM} month",
    "month_end": rf"months? {_TO}|{_TO} month",
    "days": rf"{_DAY}|day type|days? of (the )?week",
    "weekday_start": rf"{_DAY} {_FROM}|{_FROM} {_DAY}",
    "weekday_end": rf"{_DAY} {_TO}|{_TO} {_DAY}",
    "hours": rf"{_TIME}|time of day",
    "hour_start": rf"{_FROM}|{_TIME} {_FROM}|{_FROM} {_TIME}",
    "hour_end": rf"{_TO}|{_TIME} {_TO}|{_TO} {_TIME}",
    "first": r"effective start date",
    "last": r"effective end date",
    "units": r"units?",
    "price": r"((unit|energy) )?(price|rate|charge|cost)s?( .*)?|(\w+ )?(per )?[km]wh",
    "notes": r"notes?( \d+)?|comments?|remarks?|description|source|url|unnamed \d+|index",
}
_OF_TIME = {"hours", "hour_start", "days", "months", "month_start", "weekday_start", "type"}


@dataclass(frozen=True)
class TariffTable:
    """`header` and each of `rows`, by line, have a text for each meaning. `remarks` are the lines around the table."""

    header: dict[str, str]
    rows: dict[int, dict[str, str]]
    remarks: list[str]
    separator: str | None

    @property
    def is_eeco(self) -> bool:
        return {"utility", "type"} <= self.header.keys()


def find_table(candidates: list[tuple[str | None, Lines]]) -> TariffTable:
    """Under the first separator that gives a header."""
    for separator, lines in candidates:
        filled = [(number, cells) for number, cells in lines if any(cells)]
        for at, (_, cells) in enumerate(filled):
            meanings = set(map(_meaning, cells))
            if "price" in meanings and meanings & _OF_TIME and not cells[0].startswith("#"):
                titles = [" ".join(filter(None, title)) for _, title in filled[:at]]
                return _table(cells, filled[at + 1 :], titles, separator)
    first = next((", ".join(filter(None, cells)) for _, cells in candidates[0][1] if any(cells)), "")
    begins = f"It begins {first[:80]!r}" if first else "It is empty"
    raise InputError(f"{begins}, and has no header that names a price and its times. Give {FORMATS}.")


def _meaning(name: str) -> str | None:
    words = " ".join(re.findall(r"[^\W_]+", re.sub(r"[(\[].*[)\]]", "", name.lower()) or name.lower()))
    return next((meaning for meaning, pattern in _NAMES.items() if re.fullmatch(pattern, words)), None)


def _table(names: list[str], lines: Lines, titles: list[str], separator: str | None) -> TariffTable:
    data, remarks = {}, list(titles)
    for number, cells in lines:
        filled = [cell for cell in cells if cell]
        if filled[0].startswith("#") or (len(filled) == 1 and " " in filled[0] and not _is_unsplit(filled[0], names)):
            remarks.append(" ".join(filled))
        elif cells != names:
            data[number] = cells
    width = max(k for k, name in enumerate(names) if name) + 1
    for number, cells in data.items():
        if any(cells[width:]):
            raise InputError(
                f"Line {number} has more cells than the header. If its numbers have decimal commas, separate the "
                "columns with semicolons."
            )
        data[number] = cells + [""] * width
    if not data:
        raise InputError("It has a header, but no rows.")
    columns = {k: [cells[k] for cells in data.values()] for k in range(width)}
    remarks += dict.fromkeys(cell for k in columns if _meaning(names[k]) == "notes" for cell in _ratchets(columns[k]))
    places = _places(names, columns)
    rows = {number: {meaning: cells[k] for meaning, k in places.items()} for number, cells in data.items()}
    return TariffTable({meaning: names[k] for meaning, k in places.items()}, rows, remarks, separator)


def _is_unsplit(cell: str, names: list[str]) -> bool:
    """Whether one cell holds a whole row, as when a line is quoted or has another separator."""
    return any(cell.count(mark) >= len(names) - 1 for mark in ",;|")


def _ratchets(notes: list[str]) -> list[str]:
    return [note for note in notes if "ratchet" in note.lower()]


def _places(names: list[str], columns: dict[int, list[str]]) -> dict[str, int]:
    """The column of each meaning. One that is not understood may change the bill, so it must be empty."""
    found: dict[str, list[int]] = {}
    for k, cells in columns.items():
        meaning = _meaning(names[k])
        counts_rows = k == 0 and not names[k] and all(map(str.isdigit, cells))
        if meaning is None and any(cells) and not counts_rows:
            raise InputError(
                f"Column {names[k] or k + 1!r} is not understood, and may change the bill. Remove it, or call it "
                f"Notes. A tariff is {FORMATS}."
            )
        if meaning not in (None, "notes"):
            found.setdefault(meaning, []).append(k)
    # Beside the prices, a column headed Charge or Rate may give each its name.
    labels = [k for k in found["price"] if any(columns[k]) and all(map(_is_label, filter(None, columns[k])))]
    if len(labels) == 1 and len(found["price"]) > 1:
        found["price"].remove(labels[0])
        found.setdefault("name", []).append(labels[0])
    for whole, part in (("months", "month"), ("days", "weekday"), ("hours", "hour")):
        if whole in found and found.keys() & {f"{part}_start", f"{part}_end"}:
            raise InputError(f"It gives its {whole} both in {names[found[whole][0]]!r} and by their ends; keep one.")
    return {meaning: _chosen(meaning, places, names, columns) for meaning, places in found.items()}


def _is_label(cell: str) -> bool:
    """It has a word and no decimals, as 'Tier 1' has and 'EUR 12' has not."""
    return re.match(r"[^\W\d][a-z]", cell) is not None and re.search(r"\d[.,]\d", cell) is None


def _chosen(meaning: str, places: list[int], names: list[str], columns: dict[int, list[str]]) -> int:
    """eeco gives numbers as metric and as imperial, which differ only for gas; and it prefers a name to a period."""
    filled = [k for k in places if any(columns[k])] or places[:1]
    preferred = [k for k in filled if "imperial" not in names[k].lower()] or filled
    if meaning == "name":
        return min(preferred, key=lambda k: names[k].lower() != "name")
    if len(preferred) > 1:
        raise InputError(
            f"The columns {listing(repr(names[k]) for k in preferred)} say the same kind of thing; keep one. Give "
            "each price a row of its own."
        )
    return preferred[0]
