"""Finished days on disk, each named by a hash of all that decides it; docs/season.md has the format."""

import json
import os
from dataclasses import asdict
from typing import Any

import numpy as np

from ..io.atomic import content_key, store_folder, write_atomically
from ..water.timetable import Timetable
from .record import DayRecord, DayRun, Voltages

FORMAT = "wntr_voltage backtest day"
VERSION = 1


def key_of(*causes: Any) -> str:
    return content_key(causes, _plain)


class DayStore:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = store_folder(folder, "the days")

    def save(self, key: str, record: DayRecord) -> None:
        day = asdict(record)
        data = {"format": FORMAT, "version": VERSION, "key": key, "check": key_of(day), "day": day}
        write_atomically(self._folder / f"{key}.json", json.dumps(data, default=_plain) + "\n")

    def load(self, key: str) -> DayRecord | None:
        """None if the file is missing, damaged or of another version."""
        try:
            data = json.loads((self._folder / f"{key}.json").read_bytes())
            day = data["day"]
            if (data["format"], data["version"], data["key"], data["check"]) != (FORMAT, VERSION, key, key_of(day)):
                return None
            runs = {name: _run(day[name]) for name in ("run", "own")}
            return DayRecord(**day | runs | {"cautions": tuple(day["cautions"])})
        except (OSError, ValueError, KeyError, TypeError):
            return None


def _run(data: dict[str, Any]) -> DayRun:
    moves, voltages = data["moves"], data["voltages"]
    restored: dict[str, Any] = {
        name: np.array(data[name], dtype=float) for name in ("kw", "level", "supplied_m3", "stored_m3")
    }
    timetable = Timetable(tuple(moves["links"]), *(np.array(moves[name]) for name in ("times", "status", "setting")))
    restored |= {"moves": timetable, "voltages": voltages and Voltages(**voltages)}
    return DayRun(**data | restored)


def _plain(value: Any) -> Any:
    return value.tolist()
