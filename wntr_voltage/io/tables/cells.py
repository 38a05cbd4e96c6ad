"""The rows and cells of a CSV file or a workbook, whatever separates them."""

import csv
import os
import re
import zipfile
import zlib

from ...errors import InputError, listing
from ..text import lines_of, read_lines
from .workbook import is_workbook, workbook_lines

CLOCK = r"(\d{1,4}):([0-5]\d)(?::([0-5]\d)(?:\.\d+|,0+|,\d{3})?)?\s*(?:([ap])\.?m\.?)?|(\d{1,2})\s*([ap])\.?m\.?"
UNTIL = r"-|\u2013|\u2014|to|bis|until"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? )?"
    rf"(?:\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}|{_DAY}[-/ ]{_MONTH}[-/ ]\d{{2,4}}|{_MONTH} {_DAY},? \d{{4}}"
    r"|20\d\d[01]\d[0-3]\d(?=[ T]\d))"
)
VALUE = re.compile(rf"(?:{DATE}|{CLOCK}).*|[-+\u2212($€£¥\s]*[.,]?\d[\d.,'\u2019\s]*(e[-+]?\d+)?[%)$€£¥\s]*", re.I)
# What stands in place of a value that there is not.
GAPS = {"nan", "na", "n/a", "n/e", "#n/a", "null", "none", "inf", "-inf", "-", "--", "#value!", "#div/0!", "#ref!"}
_MOST_COLUMNS = 2000
# Rows above the header.
MOST_TITLES = 20

Rows = list[tuple[int, list[str]]]
"""Each with its line in the file."""


def file_lines(path: str | os.PathLike[str], most_bytes: int, encoding: str | None) -> list[str]:
    """Of a text file, a workbook, or a zip that holds one CSV file, as some markets give."""
    if not isinstance(path, str | os.PathLike) or not is_workbook(path):
        return read_lines(path, most_bytes, encoding)[0]
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".csv")]
            if len(names) == 1:
                with archive.open(names[0]) as file:
                    return lines_of(file.read(most_bytes + 1), path, most_bytes, encoding)[0]
    except (zipfile.BadZipFile, zlib.error, RuntimeError, OSError) as error:
        raise InputError(f"Cannot unpack {os.fspath(path)} ({error}); download it again, or save it as CSV.") from None
    if names:
        raise InputError(f"{os.fspath(path)} holds several files ({listing(names)}); unpack it and give one.")
    return workbook_lines(path)


def split_rows(text: list[str]) -> tuple[Rows, str | None]:
    """The rows but for comments and empty ones, and the separator, which is None for a single column."""
    lines = [(k, line) for k, line in enumerate(text, 1) if line.strip(' \t;,|"\xa0') and not _is_comment(line)]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0][1], re.I | re.S)):
        separator, lines = declared[1], lines[1:]
    else:
        separator = _separator([line.strip(" ") for _, line in lines])
    rows = [(k, cells) for k, line in lines if any(cells := _split(k, line, separator))]
    margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows[-3:]), default=0)
    if not any(any(cells[:margin]) for _, cells in rows if len(cells) > margin):
        rows = [(k, cells[margin:] or cells) for k, cells in rows]
    return rows, separator


def cell_at(cells: list[str], k: int) -> str:
    """Rows end at their last cell that is not empty."""
    return cells[k] if k < len(cells) else ""


def check_width(rows: Rows, width: int) -> None:
    for line, cells in rows:
        if len(cells) > width:
            raise InputError(
                f"Line {line} has {len(cells)} cells ({' | '.join(cells[:6])}) where {width} are expected. "
                "If its numbers have decimal commas, separate the columns with semicolons."
            )


def name_words(name: str | None) -> set[str]:
    """Those of a column's name, also where it runs them together, as 'HourEnding' and 'INTERVALENDTIME' do."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name or "").lower()
    spaced = re.sub(
        r"(interval|settlement|gmt|utc|start(?=time|date)|end(?=time|date)|hour(?=end|beg))", r" \1 ", spaced
    )
    return set(re.findall(r"[a-z]+", spaced))


def unit_in_brackets(name: str) -> str | None:
    """The last that a column's name has."""
    found = re.findall(r"[(\[]([^()\[\]]+)[)\]]", name)
    return found[-1] if found else None


def _is_comment(line: str) -> bool:
    return re.match(r'\s*"?#(?![A-Z/0]+[!?]|N/A)', line) is not None


def _separator(lines: list[str]) -> str | None:
    bare = [re.sub(r'"[^"]*"', "0", line) for line in lines[-50:]]
    for mark in "\t;":
        if 2 * sum(mark in line for line in bare) > len(bare):
            return mark
    # A bar among many commas is part of a name, such as BZN|FR.
    if 2 * sum("|" in line and line.count(",") <= line.count("|") + 1 for line in bare) > len(bare):
        return "|"
    if lines and re.search(r'",\s*[^\s,]|[^\s,],\s*"', lines[-1]):
        return ","
    data = [line for line in bare if re.search(r"\d", line) and not re.match(r"\W*[^\W\d]{4}", line)]
    if data and all(re.fullmatch(r"[-+\u2212$€£]?\s?\d+(,\d+)?([eE][-+]?\d+)?\s?[%$€£]?", line) for line in data):
        return "," if _is_two_columns(lines, data) else None
    if data and all(
        re.search(r"[\d:]\s+[-+]?\d+(,\d+)?$", line) and not re.search(r",\s|:\d+,", line) for line in data
    ):
        return " "
    if any("," in line for line in data or bare):
        return ","
    spaced = (" " in line and (not VALUE.fullmatch(line) or re.search(r"\d\s+\S*\.", line)) for line in data)
    return " " if any(spaced) else None


def _is_two_columns(lines: list[str], data: list[str]) -> bool:
    """Whether "7,25" is two whole numbers: so if the header names two columns, or the first counts the rows."""
    if not all("," in line for line in data):
        return False
    above = [line for line in lines[:20] if not VALUE.fullmatch(line.replace('"', ""))]
    if above and len(_split(0, above[-1], ",")) == 2:
        return True
    firsts = [line.partition(",")[0] for line in data]
    return len(data) > 3 and all(map(str.isdigit, firsts)) and len({int(n) - k for k, n in enumerate(firsts)}) == 1


def _split(number: int, line: str, separator: str | None) -> list[str]:
    if separator == " ":
        # A date, its clock time and AM or PM stay together.
        cells = re.findall(rf'"[^"]*"|(?:(?:{DATE}) )?\d+:[\d:]+(?: [AaPp][Mm])?(?!\S)|\S+', line)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator or "\x1f", skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"Line {number} is not CSV ({error}); save the sheet as CSV again.") from None
    cells = [cell.strip().removeprefix("=").strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) > _MOST_COLUMNS:
        raise InputError(f"Line {number} has more than {_MOST_COLUMNS} cells; put each series in a column.")
    return cells
