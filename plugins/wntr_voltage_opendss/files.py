"""Find and decode a feeder's files as Windows would."""

import codecs
import re
from pathlib import Path, PureWindowsPath

from wntr_voltage.errors import InputError, listing

MAX_BYTES = 500_000_000


def find(name: str, folder: Path) -> Path | None:
    """The file or folder that `name` means from `folder`, with either slash and in any letter case.

    A Windows path with a drive is matched by the longest tail of it that exists below `folder`.
    """
    windows = PureWindowsPath(name)
    direct = folder / name.replace("\\", "/")
    if direct.exists():
        return direct
    if windows.drive:
        tails = (_walk(folder, windows.parts[first:]) for first in range(1, len(windows.parts)))
        return next((path for path in tails if path is not None), None)
    return _walk(Path(direct.anchor), windows.parts[1:]) if windows.root else _walk(folder, windows.parts)


def _walk(path: Path, parts: tuple[str, ...]) -> Path | None:
    for part in parts:
        if (path / part).exists():
            path /= part
            continue
        matches = [entry for entry in path.iterdir() if entry.name.lower() == part.lower()] if path.is_dir() else []
        if len(matches) > 1:
            names = listing(sorted(entry.name for entry in matches))
            raise InputError(f"{part!r} could mean any of {names} in {path}. Spell it as the file is spelled.")
        if not matches:
            return None
        path = matches[0]
    return path


def decode(data: bytes) -> tuple[str, bool]:
    """The text with plain line ends, and whether Windows-1252 had to be assumed."""
    guessed = False
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = data.decode("utf-32", "replace")
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    elif data[:200].count(0) > len(data[:200]) / 3:
        text = data.decode("utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be", "replace")
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text, guessed = data.decode("cp1252", "replace"), True
    text = text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a\0")
    return re.sub(r"\r\n?", "\n", text), guessed
