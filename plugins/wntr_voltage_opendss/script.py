"""Turn a tree of OpenDSS scripts into one that only builds the circuit, and needs none of the user's files.

OpenDSS still parses every element. This module follows Redirect and Compile, copies data files, and lets through
only commands that define the circuit: nothing that shows, writes, runs a program or changes folder.
"""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from wntr_voltage.errors import InputError, listing

from .files import MAX_BYTES, decode, find

MAX_DEPTH = 100


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_BUILDING = _words(
    """new edit more m ~ select enable disable open close reset calcvoltagebases setkvbase buildy init allocateloads
    makebuslist makeposseq reduce interpolate rotate reconductor setloadandgenkv setbusxy batchedit reprocessbuses
    var remove _initsnap _solvenocontrol _samplecontrols _docontrolactions _solvedirect _solvepflow"""
)
_SKIPPED_OPTIONS = _words(
    """editor tracecontrol demandinterval diverbose casename log recorder overloadreport voltexceptionreport showexport
    querylog registryupdate dssvisualizationtool showreports numcpus numcores numactors activeactor cpu actorprogress
    parallel concatenatereports numanodes number stepsize h hour sec time loadshapeclass eventlogdefault"""
)
_VALUE = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|[^\s,=]+"""
_PARAMETER = re.compile(rf"(?:([^\s,=\"'(\[{{]+)\s*=\s*)?({_VALUE})")
_UP_TO_COMMENT = re.compile(r"""(?:[^!/"']+|(?<![\w.])(?:"[^"]*"|'[^']*')|["']|/(?!/))*""")
_FIRST_WORD = re.compile(r"(~|[^\s,=]+)\s*(=?)")
_DATA_FILE = re.compile(
    r"""(?i)(?:(?<=[(\[{"'])\s*(file|sngfile|dblfile)|(?<![\w.])(?:\w+\.[^\s=]+\.)?(csv\w*|pqcsv\w*|sng\w*|dbl\w*))"""
    r"""\s*=\s*("[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|[^\s,)\]}"']+)"""
)
_LIBRARY = re.compile(r"(?i)\b(user(?:m\w*)?|shaft(?:m\w*)?|dynad(?:ll?)?)\s*=\s*(?!none\b|\"\"|'')\S")
_MAPPED = re.compile(r"(?i)(?<![\w.])mem[a-z]*\s*=\s*[\"']?(?:y|t)\w*[\"']?")
_WRITES = re.compile(r"""(?i)(?<=\s)(?:debug\w*\s*=\s*\S+|act\w*\s*=\s*["'(\[]?(?:dbl|sng)\S*)""")


@dataclass(frozen=True)
class Script:
    """Commands, the place in the user's files of each, and the data files that they name."""

    commands: tuple[str, ...]
    origins: tuple[tuple[str, int], ...]
    files: dict[str, bytes]
    notes: tuple[str, ...]

    def digest(self) -> str:
        """A hash that ignores comments, line ends, encodings and where the files are."""
        digest = hashlib.sha256("\n".join(self.commands).encode())
        for content in self.files.values():
            digest.update(hashlib.sha256(content).digest())
        return digest.hexdigest()[:16]


def flatten(path: Path, commands: Sequence[str], options: Sequence[str]) -> Script:
    """The script at `path`. `commands` and `options` are OpenDSS's own lists, which settle abbreviations."""
    reader = _Reader(tuple(map(str.lower, commands)), tuple(map(str.lower, options)), path.parent)
    reader.include(path, ())
    notes = list(dict.fromkeys(reader.notes))
    if reader.skipped:
        notes.append(f"Commands that do not define the circuit were skipped: {listing(sorted(reader.skipped), 20)}.")
    return Script(tuple(reader.commands), tuple(reader.origins), reader.files, tuple(notes))


@cache
def _spelled_out(word: str, names: tuple[str, ...]) -> str | None:
    return word if word in names else next((name for name in names if name.startswith(word)), None)


def _unquoted(value: str) -> str:
    return value[1:].rstrip("\"')]}").strip() if value[:1] in "\"'([{" else value


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines without comments. As in OpenDSS, a block comment takes whole lines."""
    in_block = False
    for number, line in enumerate(text.replace("\0", " ").split("\n"), 1):
        line = line.strip()
        if in_block or line.startswith("/*"):
            in_block = "*/" not in line
            continue
        if ("!" in line or "//" in line) and (code := _UP_TO_COMMENT.match(line)):
            line = code.group().rstrip()
        if line:
            yield number, line


class _Reader:
    def __init__(self, known_commands: tuple[str, ...], known_options: tuple[str, ...], folder: Path) -> None:
        self.commands: list[str] = []
        self.origins: list[tuple[str, int]] = []
        self.files: dict[str, bytes] = {}
        self.notes: list[str] = []
        self.skipped: set[str] = set()
        self._known_commands, self._known_options = known_commands, known_options
        self._folder = folder
        self._variables: dict[str, str] = {}
        self._origin = ("", 0)
        self._bytes = 0
        self._snapshot_mode = True

    def include(self, path: Path, parents: tuple[Path, ...]) -> None:
        real = path.resolve()
        if real in parents or len(parents) > MAX_DEPTH:
            chain = " -> ".join(file.name for file in (*parents, real))
            raise self._error(f"the files redirect to each other in a loop ({chain}). Remove one Redirect")
        text, guessed = decode(self._read(path))
        if not parents and "\0" in text[:200]:
            raise InputError(f"{path} is not a text file. Give the feeder's OpenDSS script.")
        self._folder = path.parent
        name = path.name
        for number, line in _statements(text):
            self._origin = (name, number)
            if guessed and not line.isascii():
                self.notes.append(f"{name} is not UTF-8, and was read as Windows-1252.")
            self._statement(line, (*parents, real))

    def _statement(self, line: str, parents: tuple[Path, ...]) -> None:
        first = _FIRST_WORD.match(line)
        if first is not None and first[2]:
            self._emit(self._definition(line))
            return
        command = _spelled_out(first[1].lower(), self._known_commands) if first else None
        if first is None or command is None:
            raise self._error(f"OpenDSS has no command {line.split()[0][:40]!r}. Correct it, or put ! before it")
        rest = line[first.end() :]
        if command in _BUILDING:
            if command == "var":
                self._variables |= {name.lower(): _unquoted(value) for name, value in _PARAMETER.findall(rest)}
            self._emit(f"{command} {self._definition(rest)}")
        elif command in ("redirect", "compile"):
            folder = self._folder
            self.include(self._existing(rest, ".dss"), parents)
            if command == "redirect":
                self._folder = folder
        elif command in ("set", "solve"):
            self._options(command, rest)
        elif command in ("clear", "clearall"):
            if any(re.match(r"(?i)new\s+(object\s*=\s*)?\"?circuit\.", earlier) for earlier in self.commands):
                self.notes.append("The script builds more than one circuit; the last one is used.")
            self._snapshot_mode = True
            self._emit("clear")
        elif command in ("buscoords", "latlongcoords"):
            if (path := self._find(rest)) is None or not path.is_file():
                self.notes.append(f"The coordinates file {rest} is missing, so the map may be schematic.")
            else:
                self._emit(f"{command} {self._store(path, binary=False)}")
        elif command == "cd":
            self._change_folder(rest)
        elif command in ("rephase", "distribute", "estimate", "capacity", "obfuscate", "next", "variable"):
            raise self._error(f"{command} is not supported. Run it in OpenDSS, use Save Circuit, and read the result")
        else:
            self.skipped.add(command)

    def _options(self, command: str, rest: str) -> None:
        kept, position = [], -1
        for name, value in _PARAMETER.findall(rest):
            following = self._known_options[min(position + 1, len(self._known_options) - 1)]
            option = _spelled_out(name.lower(), self._known_options) if name else following
            if option is None:
                raise self._error(f"OpenDSS has no option {name!r}. Correct it, or remove it")
            position = self._known_options.index(option)
            if option == "datapath":
                self._change_folder(value)
            elif option == "mode":
                self._snapshot_mode = "snapshot".startswith(_unquoted(value).lower())
                if not self._snapshot_mode:
                    self.skipped.add(f"mode={value} and its solves")
            elif option in _SKIPPED_OPTIONS:
                self.skipped.add(f"set {option}")
            else:
                kept.append(f"{option}={value}")
        if kept:
            self._emit(f"set {self._definition(' '.join(kept))}")
        if command == "solve" and self._snapshot_mode:
            self._emit("solve")

    def _definition(self, text: str) -> str:
        """`text` with its data files copied, and without the properties that write files."""
        lower = text.lower()
        if "mem" in lower:
            # A mapped shape is the same numbers, but OpenDSS does not hand those out.
            text = _MAPPED.sub("", text)
        if ("user" in lower or "shaft" in lower or "dynad" in lower) and (library := _LIBRARY.search(text)):
            raise self._error(f"{library[1]} loads a program library, which is never done here. Use a built-in model")
        if "file" in lower or "csv" in lower or "sng" in lower or "dbl" in lower or "debug" in lower:
            text, count = _WRITES.subn("", f" {text}")
            if count:
                self.skipped.add("traces and saved shapes")
            text = _DATA_FILE.sub(self._data_file, text).strip()
        return text

    def _data_file(self, match: re.Match[str]) -> str:
        binary = (match[1] or match[2]).lower().startswith(("sng", "dbl"))
        return match.string[match.start() : match.start(3)] + self._store(self._existing(match[3]), binary)

    def _store(self, path: Path, binary: bool) -> str:
        data = self._read(path)
        name = f"data{len(self.files)}"
        self.files[name] = data if binary else decode(data)[0].strip().encode() + b"\n"
        return name

    def _change_folder(self, argument: str) -> None:
        folder = self._find(argument)
        if folder is not None and folder.is_dir():
            self._folder = folder
        else:
            self.notes.append(f"The folder {argument} does not exist here; files were sought beside the script.")

    def _find(self, argument: str, suffix: str = "") -> Path | None:
        """The file that an argument names. An unquoted name may hold spaces, and may lack its `suffix`."""
        first = _PARAMETER.match(argument)
        if first is None:
            return None
        for name in (argument[first.start(2) :], _unquoted(first[2])):
            name = re.sub(r"@\w+", lambda match: self._variables.get(match[0].lower(), match[0]), name)
            try:
                path = find(name, self._folder)
                if suffix and (path is None or path.is_dir()):
                    path = find(name + suffix, self._folder)
            except OSError:
                continue
            if path is not None:
                if re.match(r"[A-Za-z]:", name) and not os.path.exists(name):
                    self.notes.append(f"{name} does not exist here; {path.name} below the script's folder was read.")
                return path
        return None

    def _existing(self, argument: str, suffix: str = "") -> Path:
        path = self._find(argument, suffix)
        if path is None or not path.is_file():
            raise self._error(f"there is no file {argument} in {self._folder}. Copy it there, or correct the name")
        return path

    def _read(self, path: Path) -> bytes:
        try:
            # Each file counts for at least a block, so that small files cannot be included without end.
            self._bytes += max(path.stat().st_size, 4096)
            if self._bytes > MAX_BYTES:
                raise InputError(f"With {path.name} the feeder's files exceed the limit of {MAX_BYTES // 10**6} MB.")
            return path.read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None

    def _emit(self, command: str) -> None:
        self.commands.append(command)
        self.origins.append(self._origin)

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._origin[0]}, line {self._origin[1]}: {problem}.")
