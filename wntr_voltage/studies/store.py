"""Finished rows on disk, each in a file named by a hash of all that decides it; docs/studies.md has the format."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..io.atomic import content_key, store_folder, write_atomically
from ..result import Result, parts_of
from ..saved import encode
from ..settings import PumpConnection, Settings
from .job import NUMBERS, Job, Row
from .seasons import SEASON_NUMBERS, dated_prices, is_backtest

FORMAT = "wntr_voltage study case"
VERSION = 1
# The other outcomes, and a search that was cut short, can be due to the machine,
# so a resumed study tries them again.
_FINAL = ("ok", "infeasible", "failed_validation")


class Store:
    """The folder of a study of the model whose text is `inp`."""

    def __init__(self, folder: str | os.PathLike[str], inp: str) -> None:
        self._folder = store_folder(folder, "the study")
        self._model = hashlib.sha256(inp.encode()).hexdigest()

    def key(self, job: Job) -> str:
        """The same wherever the files lie, and in every release: a setting counts only if it is not the default."""
        settings = _without_origins(job).to_dict()
        usual = Settings({"": PumpConnection("bus")}).to_dict()
        pumps = {name: _changed(how, usual["pumps"][""] | {"bus": None}) for name, how in settings["pumps"].items()}
        return self._hash(self._model, job, _changed(settings, usual) | {"pumps": pumps})

    def kept(self, job: Job) -> Row | None:
        """The job's row if there is one, also under the key of release 0.1.0, which had its number in it."""
        return self.load(self.key(job)) or self.load(
            self._hash(["0.1.0", self._model], job, _without_origins(job).to_dict(default_speeds=True))
        )

    def _hash(self, model: object, job: Job, settings: dict[str, Any]) -> str:
        variant = job.variant
        feeder: list[object] = []
        if variant.feeder is not None:
            reference = variant.feeder.reference
            feeder = [reference.digest, reference.load_scale, reference.load_shape, variant.feeder._shape_step]
            feeder += reference.added.items()
        case = [settings, variant.formulations, sorted(variant.options.items())]
        if is_backtest(variant.options):
            case.append(dated_prices(variant.settings))
        return content_key([model, feeder, case, job.samples, job.seed], _plain)

    def load(self, key: str) -> Row | None:
        """None if the file is missing, damaged or of another version."""
        try:
            data = json.loads((self._folder / f"{key}.json").read_bytes())
            row = data["row"]
            if (data["format"], data["version"], data["key"]) != (FORMAT, VERSION, key) or row["status"] not in _FINAL:
                return None
            numbers = {name: float(row[name]) for name in (*NUMBERS, *SEASON_NUMBERS) if name in row}
            return numbers | {"status": row["status"], "cause": str(row["cause"])}
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def save(self, key: str, row: Row) -> None:
        if row["status"] in _FINAL and not (row["status"] == "ok" and row["cause"]):
            data = {"format": FORMAT, "version": VERSION, "key": key, "row": row}
            write_atomically(self._folder / f"{key}.json", json.dumps(data, indent=1) + "\n")


def _changed(values: dict[str, Any], usual: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name not in usual or value != usual[name]}


def _plain(value: Any) -> Any:
    """A solve option that JSON does not know. One of any other type is refused by `solve`, and so never stored."""
    if isinstance(value, Result):
        return encode(parts_of(value)[0], os.curdir)
    if isinstance(value, Mapping | pd.Series):
        return [[str(key), item] for key, item in value.items()]
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else repr(value)


def _without_origins(job: Job) -> Settings:
    """Prices count by their values, wherever they came from."""
    return replace(job.variant.settings, _fitted=())
