"""The metadata block: named JSON values as short lines that EPANET and WNTR carry unharmed. See docs/files.md."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote, unquote

from ..errors import InputError

MARK = "wntr_voltage"
VERSION = 1
_WIDTH = 100
_START = re.compile(rf"{MARK} v(\d+)\b")
_LINE = re.compile(rf"{MARK} v\d+ (\d+)/(\d+) (\S+)")


def is_block_line(text: str) -> bool:
    """Whether `text` belongs to a block of any version."""
    return _START.match(text) is not None


def encode(entries: Mapping[str, Any]) -> list[str]:
    """The lines of a block. They are ASCII, and hold neither a double quote nor a semicolon."""
    pieces = []
    for key, value in entries.items():
        plain = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
        text = f"{key}=" + quote(plain, safe='"{}[]:,/+', errors="surrogatepass").replace('"', "'")
        pieces += [("+" if at else "") + text[at : at + _WIDTH] for at in range(0, len(text), _WIDTH)]
    return [f"{MARK} v{VERSION} {k}/{len(pieces)} {piece}" for k, piece in enumerate(pieces, 1)]


def decode(lines: Sequence[str]) -> dict[str, Any]:
    """The inverse of `encode`, in whatever order the lines come."""
    texts: list[str] = []
    for piece in _pieces(lines):
        if piece.startswith("+") and texts:
            texts[-1] += piece[1:]
        else:
            texts.append(piece)
    entries = {}
    for text in texts:
        key, _, value = text.partition("=")
        try:
            entries[key] = json.loads(unquote(value.replace("'", '"'), errors="surrogatepass"))
        except (ValueError, RecursionError):
            raise InputError(f"The entry {key!r} is damaged.") from None
    return entries


def _pieces(lines: Sequence[str]) -> list[str]:
    pieces: dict[int, str] = {}
    totals = set()
    for line in lines:
        if (start := _START.match(line)) and int(start[1]) != VERSION:
            raise InputError(f"They are in format {start[1]} and this release reads {VERSION}; upgrade {MARK}.")
        if not (match := _LINE.fullmatch(line)):
            raise InputError(f"The line {line[:60]!r} is damaged.")
        totals.add(int(match[2]))
        if pieces.setdefault(int(match[1]), match[3]) != match[3] or len(totals) > 1:
            raise InputError("Two different blocks are mixed.")
    total = max(totals)
    for k in range(1, total + 1):
        if k not in pieces:
            raise InputError(f"Line {k} of {total} is missing.")
    if len(pieces) > total:
        raise InputError(f"There are {len(pieces)} lines where {total} are declared.")
    return [pieces[k] for k in range(1, total + 1)]
