"""`sweep`: many variants of one model, solved and validated, as one table."""

import copy
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd
from wntr.network import WaterNetworkModel

from ..errors import InputError, listing
from ..io.inp.writer import plain_inp
from ..result import sampling
from ..settings import choice
from ..solving.prepared import METHODS
from .cases import check_keys, expand, other_feeder, variant
from .executors import runner
from .job import NUMBERS, Job, Row, failure, pack, run
from .seasons import SEASON_NUMBERS, is_backtest
from .store import Store

SAMPLES = 20


def sweep(
    wn: WaterNetworkModel,
    cases: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]],
    executor: Any = None,
    *,
    folder: str | os.PathLike[str] | None = None,
    samples: int = SAMPLES,
    seed: int = 0,
    progress: bool | Callable[[str], None] | None = True,
    **solve_options: Any,
) -> pd.DataFrame:
    """Solve and validate variants of a model that has voltage support. The model is not changed.

    Parameters
    ----------
    cases
        A grid, ``{"sigma": [0.01, 0.02], "policy": ["affine", "curtail"]}``, or a list of mappings. Keys are the
        arguments of `add_voltage_support` and `solve`, `load_scale`, `load_shape`, `pump_bus` and `tank_formulation`.
        With `demand` and `start_date`, and perhaps `days`, `holidays` and `foresight`, a case is a backtest.
    executor
        None for a local process on each core, a number of such processes, ``"serial"`` for this process, a Dask
        Client, or an executor from concurrent.futures. The table is the same. A case that kills its local worker is
        tried three times, and one that Dask gives up on once more, alone.
    folder
        Where each finished case is kept. Running the study again solves only the cases that are not there.
    samples, seed
        For each case's `validate`.
    progress
        True prints a line to stderr for each case; a function is called with that line.
    **solve_options
        Any of the same keys, for every case that does not set it.

    Returns
    -------
    DataFrame
        A row for each case, in order: its values, `status`, costs, reserves, margins and `cause`. Unless `status`
        is ``"ok"``, `cost` is NaN and `cause` says why. docs/studies.md describes the columns.
    """
    listed, execute, tell = expand(cases), runner(executor), _teller(progress)
    samples, seed = sampling(samples, seed)
    wn = _base(wn, solve_options, listed)
    store = None if folder is None else Store(folder, plain_inp(wn))
    rows: dict[int, Row] = {}
    jobs: dict[int, Job] = {}

    def finish(k: int, row: Row) -> None:
        rows[k] = row
        values = listing((f"{key}={value!s}" for key, value in listed[k].items() if np.isscalar(value)), 4)
        cost = f", cost {row['cost']:.2f}" if "cost" in row else ""
        tell(f"{len(rows)} of {len(listed)} done: case {k}{f' ({values})' if values else ''} {row['status']}{cost}")

    for k, case in enumerate(listed):
        try:
            jobs[k] = Job(variant(wn, solve_options | case), samples, seed)
        except InputError as error:
            finish(k, failure(error))
    if store and (kept := {k: row for k, job in jobs.items() if (row := store.kept(job))}):
        rows |= kept
        tell(f"{len(rows)} of {len(listed)} done: {len(kept)} found in {folder}")
    if pending := {k: job for k, job in jobs.items() if k not in rows}:
        tell(f"solving {len(pending)} of {len(listed)} cases")
        shared, packed = pack(wn, list(pending.values()))
        with closing(execute(run, shared, dict(zip(pending, packed)))) as outcomes:
            for k, outcome in outcomes:
                row = failure(outcome) if isinstance(outcome, BaseException) else outcome
                if store:
                    store.save(store.key(jobs[k]), row)
                finish(k, row)
    kinds = (SEASON_NUMBERS if is_backtest(solve_options | case) else NUMBERS for case in listed)
    return _table(listed, [rows[k] for k in range(len(listed))], [name for kind in kinds for name in kind])


def _base(wn: WaterNetworkModel, common: dict[str, Any], cases: Sequence[Mapping[str, Any]]) -> WaterNetworkModel:
    """A copy of the model with its feeder read. What is wrong for every case is raised here, before any work."""
    if not isinstance(wn, WaterNetworkModel):
        raise InputError(f"sweep needs a WaterNetworkModel, not {wn!r}; open a file with wv.read_inpfile(path).")
    if wn.voltage_support is None:
        raise InputError("The model has no voltage support; call wn.add_voltage_support(feeder, pumps) first.")
    check_keys(common)
    for key in common.keys() & METHODS:
        choice(key, common[key], METHODS[key])
    wn = copy.deepcopy(wn)
    if "feeder" in common:
        wn.voltage_support.feeder = other_feeder(wn.voltage_support, common.pop("feeder"))
    if not all("feeder" in case for case in cases):
        wn.voltage_support.feeder = wn.voltage_support.feeder
    return wn


def _teller(progress: Any) -> Callable[[str], None]:
    if progress is None or isinstance(progress, bool):
        return lambda line: print(line, file=sys.stderr, flush=True) if progress else None
    if not callable(progress):
        raise InputError(f"progress must be True, False or a function that takes a line of text, not {progress!r}.")
    return progress


def _table(cases: Sequence[Mapping[str, Any]], rows: Sequence[Row], numbers: Sequence[str]) -> pd.DataFrame:
    keys = dict.fromkeys(key for case in cases for key in case)
    columns: dict[str, Any] = {key: pd.Series([_cell(case.get(key)) for case in cases]) for key in keys}
    columns["status"] = [row["status"] for row in rows]
    columns |= {name: [row.get(name, np.nan) for row in rows] for name in dict.fromkeys(numbers)}
    columns["cause"] = [row["cause"] for row in rows]
    return pd.DataFrame(columns).rename_axis("case")


def _cell(value: Any) -> Any:
    """A case's value in a form that compares with ``==``."""
    if isinstance(value, Mapping | pd.DataFrame) or (
        isinstance(value, pd.Series) and any(isinstance(key, str) for key in value.index)
    ):
        return {key: _cell(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Series):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(map(_cell, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value
