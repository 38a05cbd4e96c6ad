"""Prices by weekday or season, which one series cannot hold."""

import re

from ...errors import InputError, listing
from .grid import Column, Sheet

_DAY = (
    r"(?:mon|tue|wed|thu|fri|sat|sun)(?:s|r|rs|day|sday|nesday|rsday|urday)?s?|mo|tu|we|th|fr|sa|su|di|mi|do|so"
    r"|week ?(?:day|end)s?|(?:work|working|business) ?days?|holidays?|summer|winter"
    r"|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
)
_DAYS = re.compile(rf"(?:{_DAY})\.?(?:(?:\W+|\s(?:to|and)\s)(?:{_DAY})\.?)*", re.I)
_WHOLE_WEEK = re.compile(r"mon?(day)?\s*(?:[-\u2013]|to)\s*s[uo]n?(day)?|jan\s*[-\u2013]\s*dec", re.I)
TO_TARIFF = "Prices by weekday or season are a tariff: give the file to tariff= in place of the energy price."


def names_days(text: str) -> bool:
    """Whether it names some days or months, and not all."""
    return _DAYS.fullmatch(text) is not None and _WHOLE_WEEK.fullmatch(text) is None


def is_of_days(column: Column) -> bool:
    """Some of its cells may say 'All'. Two letters may be a country, and so need a fitting header."""
    is_headed = re.search(r"(?i)day|tag|season|month", column.name or "") is not None
    return any(names_days(cell) and (is_headed or len(cell) > 2) for cell in set(column.cells))


def days_in(sheet: Sheet) -> list[str]:
    """What a table names of weekdays and seasons, in its rows or as columns of a tariff."""
    cells = [cell for column in sheet.labels if is_of_days(column) for cell in column.cells if cell]
    names = (column.name or "" for column in sheet.columns)
    heads = [name for name in names if re.fullmatch(r"(?i)(weekday|month)_(start|end)", name)]
    return list(dict.fromkeys(cells + heads))


def needs_a_tariff(days: list[str]) -> InputError:
    return InputError(f"Its rows are for certain days ({listing(days)}). {TO_TARIFF}")
