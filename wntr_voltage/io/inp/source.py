"""An .inp file cut into sections, rows and words, and the errors that point at a row."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from wntr.epanet.io import _INP_SECTIONS

from ...errors import InputError, unknown_name
from .units import to_hours

T = TypeVar("T")
SECTIONS = (*(name.strip("[]") for name in _INP_SECTIONS), "LEAKAGE", "ROUGHNESS", "END")
_SPELLINGS = {spelling: name for name in SECTIONS for spelling in (name, name + "S", name.removesuffix("S"))}
_WORD = re.compile(r'"([^"]*)"?|(\S+)')
_TIME = re.compile(r"(\d+\.?\d*|\.\d+)(e[+-]?\d)?|\d+(:\d+){1,2}(\.\d*)?", re.IGNORECASE)
_MOST_WORDS = {"JUNCTIONS": 4, "TANKS": 9, "VALVES": 8, "DEMANDS": 3, "EMITTERS": 2, "CURVES": 4}
_LONGEST_ID = 31
_LONGEST_HOURS = 2**31 / 3600


@dataclass(slots=True)
class Row:
    """One line of data. `text` is what stands before its comment."""

    line: int
    text: str
    comment: str
    words: list[str]

    @classmethod
    def of(cls, line: int, content: str) -> Row:
        text, _, comment = content.partition(";")
        words = [quoted or bare for quoted, bare in _WORD.findall(text)] if '"' in text else text.split()
        return cls(line, text.strip(), comment.strip(), words)

    def word(self, at: int, what: str) -> str:
        if at >= len(self.words):
            raise InputError(f"The {what} is missing; add it.")
        return self.words[at]

    def key(self, at: int) -> str:
        """A word in upper case; empty beyond the end of the row."""
        return self.words[at].upper() if at < len(self.words) else ""

    def number(self, at: int, what: str, default: float | None = None, least: float = -math.inf) -> float:
        if default is not None and at >= len(self.words):
            return default
        word = self.word(at, what)
        if not is_number(word):
            raise InputError(f"The {what} is {word!r}; write a finite number, with a point for decimals.")
        if float(word) < least:
            raise InputError(f"The {what} is {word}; it must be at least {least:g}.")
        return float(word)

    def positive(self, at: int, what: str) -> float:
        if (value := self.number(at, what)) <= 0:
            raise InputError(f"The {what} is {value:g}; it must be above 0.")
        return value

    def pick(self, at: int, what: str, options: Mapping[str, T]) -> T:
        """The option whose key a word begins with, which is how EPANET matches keywords."""
        word = self.word(at, what).upper()
        for start, value in options.items():
            if word.startswith(start):
                return value
        raise InputError(f"The {what} is {self.words[at]!r}, which EPANET does not know; correct or remove it.")

    def keyword(self, at: int, what: str, options: Iterable[str]) -> str:
        return self.pick(at, what, {option: option for option in options})

    def known(self, at: int, kind: str, names: Collection[str]) -> str:
        """The name of an element that exists."""
        if (name := self.word(at, kind)) not in names:
            raise unknown_name(kind, name, names)
        return name

    def new_id(self, kind: str, taken: Collection[str] = ()) -> str:
        name = self.words[0]
        if name in taken:
            raise InputError(f"The {kind} ID {name!r} is a duplicate; give each {kind} its own.")
        if len(name) > _LONGEST_ID or len(name.split()) != 1:
            raise InputError(f"The {kind} ID {name!r} must have 1 to {_LONGEST_ID} characters and no space; rename it.")
        return name

    def hours(self, at: int) -> float:
        """A time, with the unit or AM or PM that may follow it."""
        value, unit = self.word(at, "time"), self.key(at + 1)
        if len(self.words) <= at + 2 and _TIME.fullmatch(value) and to_hours(value, unit) < _LONGEST_HOURS:
            if unit.startswith(("AM", "PM")):
                valid = to_hours(value) < 13
            else:
                valid = not unit or (":" not in value and unit.startswith(("SEC", "MIN", "HOU", "DAY")))
            if valid:
                return to_hours(value, unit)
        raise InputError(f"{' '.join(self.words[at:])[:40]!r} is no time; write 1.5, 1:30, 90 MIN or 1:30 PM.")

    def span(self, kind: str, names: Collection[str], first: int = 0) -> list[str]:
        """The elements that a row ending in one value names: one ID, or a range from one ID to another."""
        if len(self.words) <= first + 2:
            return [self.known(first, kind, names)]
        low, high = self.words[first : first + 2]
        if _leading_number(low) and _leading_number(high):
            return [name for name in names if _leading_number(low) <= _leading_number(name) <= _leading_number(high)]
        return [name for name in names if low <= name <= high]


def is_number(word: str) -> bool:
    try:
        return math.isfinite(float(word)) and "_" not in word
    except ValueError:
        return False


def _leading_number(name: str) -> int:
    return int(match[0]) if (match := re.match(r"[0-9]+", name)) else 0


class Source:
    """The rows of each section, and notes on what the model will not hold."""

    def __init__(self, lines: Iterable[str]) -> None:
        self.rows: dict[str, list[Row]] = {name: [] for name in SECTIONS}
        self.headings: set[str] = set()
        self.notes: list[str] = []
        section = None
        for line, content in enumerate(lines, 1):
            row = Row.of(line, content)
            if not row.text:
                continue
            if row.text.startswith("["):
                section = _SPELLINGS.get(row.text[1:].partition("]")[0].strip().upper())
                if section is None:
                    raise InputError(
                        f"Line {line}: {unknown_name('section', row.text[:40], map('[{}]'.format, SECTIONS))}"
                    )
                if section == "END":
                    break
                self.headings.add(section)
            elif section is None:
                self.note(row, "it stands before the first section")
            else:
                self.rows[section].append(row)

    def note(self, row: Row, why: str) -> None:
        self.notes.append(f"line {row.line} ({_shown(row)}) is left out, as {why}")

    def each(self, section: str, read: Callable[[Row], object]) -> None:
        """Read every row of a section. What we or WNTR refuse becomes an error that shows the row."""
        for row in self.rows[section]:
            if len(row.words) > (most := _MOST_WORDS.get(section, len(row.words))):
                self.notes.append(
                    f"the end of line {row.line} ({' '.join(row.words[most:])[:40]}) is ignored, as in EPANET"
                )
            try:
                read(row)
            except (ValueError, RuntimeError) as error:
                cause = " ".join(str(error).split())
                raise InputError(f"Line {row.line} in [{section}] ({_shown(row)}): {cause}") from None


def _shown(row: Row) -> str:
    text = " ".join(row.text.split())
    return text if len(text) <= 60 else text[:57] + "..."
