"""Numbers as spreadsheets show them."""

import math
import re

from ...errors import InputError
from .cells import GAPS
from .grid import Column

_DRESS = re.compile(r"[$€£¥%()]|^\s+|\s+$|(?<=\d)[\s'\u2019](?=\d{3}\b)")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.I)


def to_numbers(columns: list[Column], lines: list[int], separator: str | None, gaps: bool = False) -> list[list[float]]:
    """The values of each column. One decimal mark holds for all of them. With `gaps`, a blank cell is NaN."""
    bare = [[_DRESS.sub("", cell.replace("\u2212", "-")).strip() for cell in column.cells] for column in columns]
    decimal = _decimal_mark([(line, cell) for cells in bare for line, cell in zip(lines, cells)], separator)
    return [
        [
            math.nan if gaps and is_blank(cell) else _number(text, cell, decimal, line, column.name)
            for text, cell, line in zip(cells, column.cells, lines)
        ]
        for column, cells in zip(columns, bare)
    ]


def is_blank(cell: str) -> bool:
    return not cell or cell.lower() in GAPS


def no_number(cell: str, line: int, name: str | None, decimal: str = ".") -> InputError:
    where = f"Line {line}" + (f", column {name!r}," if name else "")
    if not cell:
        return InputError(f"{where} is empty; give every row a value.")
    return InputError(f"{where} has {cell!r}; write a number such as 0{decimal}12, or remove it.")


def _decimal_mark(cells: list[tuple[int, str]], separator: str | None) -> str:
    doubtful = None
    for line, cell in cells:
        mark = cell[max(cell.rfind("."), cell.rfind(","))] if "." in cell or "," in cell else None
        if mark is None:
            continue
        if not _GROUPED[mark].fullmatch(cell):
            return mark
        if cell.count(mark) > 1:
            return "," if mark == "." else "."
        # A file with semicolons probably comes from where a point groups thousands.
        if doubtful is None and (mark == "," or separator == ";"):
            doubtful = line, cell, mark
    if doubtful is not None:
        line, cell, mark = doubtful
        raise InputError(
            f"Line {line} has {cell!r}, which may be {cell.replace(mark, '')} or {cell.replace(mark, '.')}. "
            "Save the numbers without thousands separators, and with more or fewer than three decimals."
        )
    return "."


def _number(text: str, cell: str, decimal: str, line: int, name: str | None) -> float:
    group = "," if decimal == "." else "."
    whole, mark, fraction = text.partition(decimal)
    if _GROUPED[group].fullmatch(whole):
        whole = whole.replace(group, "")
    plain = whole + ("." if mark else "") + fraction
    if group in whole or not _PLAIN.fullmatch(plain) or not math.isfinite(float(plain)):
        raise no_number(cell, line, name, decimal)
    return float(plain) * (-1 if cell.startswith("(") else 1) / (100 if "%" in cell else 1)
