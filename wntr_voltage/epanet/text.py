"""The text of an .inp file, edited section by section. It expects one element a line, as `plain_inp` writes."""

import re
from collections.abc import Iterable

from ..io.inp.units import Units, hms

_HEADER = re.compile(r"^[ \t]*\[([A-Za-z]+)\].*\n?", re.MULTILINE)


class InpText:
    """A mutable copy of an .inp file's text, and the units in which it speaks."""

    def __init__(self, text: str) -> None:
        parts = _HEADER.split(text)
        self._sections: dict[str, str] = {}
        for name, body in zip(parts[1::2], parts[2::2]):
            self._sections[name.upper()] = self._sections.get(name.upper(), "") + body.rstrip() + "\n"
        self._sections.pop("END", None)
        self.units = Units.of(self.option("OPTIONS", "UNITS"))

    def __str__(self) -> str:
        return "".join(f"[{name}]\n{body}\n" for name, body in self._sections.items()) + "[END]\n"

    def conditioned(self, accuracy: float | None = None) -> str:
        """The text for a run of our own. A higher floor on slopes keeps EPANET from error 110 behind shut links."""
        return (
            str(self).removesuffix("[END]\n") + "[OPTIONS]\n RQTOL 1e-4\n" + f" ACCURACY {accuracy}\n" * bool(accuracy)
        )

    def names(self, *sections: str) -> set[str]:
        return {row[0] for section in sections for row in self.rows(section)}

    def add_short_pipe(self, name: str, start: str, end: str, status: str = "Open") -> str:
        """A pipe that loses next to no head. Returns the name that it got."""
        name, roughness = fresh_name(name, self.names("PIPES", "PUMPS", "VALVES")), self.rows("PIPES")[0][5]
        self.extend("PIPES", [[name, start, end, 1, 1 / self.units.diameter, roughness, 0, status]])
        return name

    def valve_kinds(self) -> dict[str, str]:
        return {row[0]: row[4].upper() for row in self.rows("VALVES")}

    def tank_ends(self) -> dict[str, tuple[float, float]]:
        """Each tank's minimum and maximum level, in metres."""
        metres = self.units.length
        return {row[0]: (float(row[3]) * metres, float(row[4]) * metres) for row in self.rows("TANKS")}

    @property
    def specific_gravity(self) -> float:
        return float(self.option("OPTIONS", "SPECIFIC GRAVITY") or 1)

    def power_pumps(self) -> list[str]:
        return [row[0] for row in self.rows("PUMPS") if row[3].upper() == "POWER"]

    def rows(self, section: str) -> list[list[str]]:
        """The words of each line, without comments."""
        lines = self._sections.get(section, "").splitlines()
        return [words for line in lines if (words := line.split(";")[0].split())]

    def replace(self, section: str, rows: Iterable[Iterable[object]]) -> None:
        self._sections[section] = ""
        self.extend(section, rows)

    def extend(self, section: str, rows: Iterable[Iterable[object]]) -> None:
        lines = (" ".join(f"{word:.12g}" if isinstance(word, float) else str(word) for word in row) for row in rows)
        self._sections[section] = self._sections.get(section, "") + "".join(f" {line}\n" for line in lines)

    def option(self, section: str, key: str) -> str:
        """The value of a keyword of [OPTIONS] or [TIMES]; empty if it is absent."""
        words = key.split()
        values = [row[len(words) :] for row in self.rows(section) if _starts(row, words)]
        return " ".join(values[-1]) if values else ""

    def set_option(self, section: str, key: str, value: object | None) -> None:
        """Set a keyword of [OPTIONS] or [TIMES], or remove it if `value` is None."""
        kept: list[list[object]] = [list(row) for row in self.rows(section) if not _starts(row, key.split())]
        self.replace(section, kept if value is None else [*kept, [key, value]])

    def set_time(self, key: str, seconds: int) -> None:
        self.set_option("TIMES", key, hms(seconds))

    def set_grid(self, duration: int, step: int) -> None:
        """Run for `duration` and solve at every multiple of `step`, which only a report step can force."""
        self.set_time("DURATION", duration)
        self.set_time("HYDRAULIC TIMESTEP", step)
        self.set_time("REPORT TIMESTEP", step)
        self.set_time("REPORT START", 0)
        self.set_option("TIMES", "STATISTIC", "NONE")
        self.set_option("OPTIONS", "HYDRAULICS", None)


def fresh_name(stem: str, taken: set[str]) -> str:
    """An ID that EPANET accepts and that is not in `taken`, to which it is added."""
    stem = stem.encode()[:26].decode(errors="ignore")
    name = next(name for k in range(len(taken) + 1) if (name := f"{stem}{k or ''}") not in taken)
    taken.add(name)
    return name


def _starts(row: list[str], words: list[str]) -> bool:
    return [word.upper() for word in row[: len(words)]] == words
