"""One case as a unit of work, from the bytes that travel to a worker to its row of the table."""

import io
import math
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from wntr.network import WaterNetworkModel

from ..errors import InfeasibleError, InputError, SolverError
from ..power.circuit import Circuit
from ..result import Result, margins_of, parts_of, result_of
from ..schedule import COST_FIELDS, Schedule
from ..validation.margin import Margin
from .cases import Variant
from .seasons import is_backtest, season_row

Row = dict[str, Any]

_MARGINS = {
    "voltage_margin_pu": ("voltage_low", "voltage_high"),
    "ac_voltage_margin_pu": ("ac_voltage_low", "ac_voltage_high"),
    "pressure_margin_m": ("pressure_low", "pressure_high"),
    "level_margin_m": ("tank_low", "tank_high"),
}
_RESERVES = ("reserve_down_kw", "reserve_up_kw")
NUMBERS = (*COST_FIELDS, "energy_kwh", *_RESERVES, *_MARGINS)
_STATUS = {InfeasibleError: "infeasible", InputError: "bad_input", SolverError: "solver_failed"}


@dataclass(frozen=True)
class Job:
    """A variant to solve, and how to validate it."""

    variant: Variant
    samples: int
    seed: int


def pack(wn: WaterNetworkModel, jobs: Sequence[Job]) -> tuple[bytes, list[bytes]]:
    """What all jobs share, which is the model and each distinct circuit, and the little that each has of its own."""
    circuits: dict[str, Circuit] = {}

    class Packer(pickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            return circuits.setdefault(value.digest, value).digest if isinstance(value, Circuit) else None

    packed = []
    for job in jobs:
        options = dict(job.variant.options)
        if isinstance(earlier := options.get("warm_start"), Result):
            options["warm_start"] = result_of(parts_of(earlier)[0])
        Packer(buffer := io.BytesIO()).dump(replace(job, variant=replace(job.variant, options=options)))
        packed.append(buffer.getvalue())
    return pickle.dumps((wn, circuits)), packed


def run(shared: bytes, own: bytes) -> Row:
    """Solve and validate one job of `pack`, on a model of its own. Whatever goes wrong becomes the row's cause."""
    wn, circuits = pickle.loads(shared)

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, digest: str) -> Circuit:
            return circuits[digest]

    job: Job = Unpacker(io.BytesIO(own)).load()
    try:
        if is_backtest(job.variant.options):
            return season_row(job.variant.attach(wn), job.variant.options, job.samples, job.seed)
        result = job.variant.attach(wn).solve(**job.variant.options)
        return _row(parts_of(result)[0], margins_of(result, job.samples, job.seed))
    except Exception as error:
        return failure(error)


def failure(error: BaseException) -> Row:
    status = next((status for kind, status in _STATUS.items() if isinstance(error, kind)), "crashed")
    return {"status": status, "cause": f"{type(error).__name__}: {error}" if status == "crashed" else str(error)}


def _row(schedule: Schedule, found: tuple[Margin, ...]) -> Row:
    """A number that does not apply is left out."""
    worst = {margin.kind: float(margin.value) for margin in found}
    if schedule.method["power_flow"] == "ac":
        worst |= {f"ac_{kind}": value for kind, value in worst.items()}
    margins = {name: min(worst.get(kind, math.inf) for kind in kinds) for name, kinds in _MARGINS.items()}
    row: Row = {name: value for name, value in margins.items() if math.isfinite(value)}
    if not all(margin.passed or margin.advisory for margin in found):
        cause = "; ".join(margin.describe(schedule.operation.clock_start) for margin in found if not margin.passed)
        return row | {"status": "failed_validation", "cause": cause}
    row |= {name: float(getattr(schedule, name)) for name in COST_FIELDS}
    row |= {name: float(getattr(schedule, name).sum(axis=1).max()) for name in _RESERVES}
    return row | {
        "energy_kwh": float(schedule.totals.at["energy_kwh", "schedule"]),
        "status": "ok",
        "cause": schedule.cut_short,
    }
