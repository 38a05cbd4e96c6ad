"""The lines of a text file, in whatever encoding it was saved."""

import codecs
import os
import re

from ..errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_lines(path: str | os.PathLike[str], most_bytes: int, encoding: str | None) -> tuple[list[str], bool]:
    """The file's lines, and whether Windows-1252 was assumed because they are neither marked nor UTF-8."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not {path!r}.")
    try:
        with open(path, "rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {os.fspath(path)}: {error.strerror}. Check the path.") from None
    return lines_of(data, path, most_bytes, encoding)


def lines_of(
    data: bytes, path: str | os.PathLike[str], most_bytes: int, encoding: str | None
) -> tuple[list[str], bool]:
    """As `read_lines`, of what has been read from `path`."""
    if len(data) > most_bytes:
        raise InputError(f"{os.fspath(path)} is larger than the limit of {most_bytes // 2**20} MB for such a file.")
    try:
        text, assumed = (data.decode(encoding), False) if encoding else _decode(data)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"Cannot decode {os.fspath(path)}: {error}. Save it as UTF-8, or pass its encoding.") from None
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(
            f"{os.fspath(path)} is not a text file. Export an EPANET project as .inp, and save a workbook as CSV."
        )
    return re.split(r"\r*\n|\r", text), assumed


def _decode(data: bytes) -> tuple[str, bool]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding), False
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    head = data[:2000]
    for zeros, others, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) <= len(others) / 20:
            return data.decode(encoding), False
    try:
        return data.decode(), False
    except UnicodeDecodeError:
        pass
    try:
        return data.decode("cp1252"), True
    except UnicodeDecodeError:
        return data.decode("latin-1"), True
