"""A sweep from the command: where it runs, and its table."""

import itertools
import textwrap
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
from wntr.network import WaterNetworkModel

from ..errors import InputError, listing
from ..report import spreadsheet
from ..settings import whole
from ..studies.sweep import sweep
from .console import Exit, say, tell
from .in_flags import in_flags
from .output import Output

SWEEP = "sweep.csv"


def swept(
    wn: WaterNetworkModel,
    cases: Any,
    common: dict[str, Any],
    shown: Sequence[str],
    arguments: Namespace,
    out: Output | None,
) -> Exit:
    """`cases` are those of --vary, in its order. `shown` are the numbers to print."""
    options = {"samples": arguments.samples, "seed": arguments.seed, "progress": None if arguments.quiet else tell}
    with _executor(arguments) as executor:
        table = sweep(wn, cases, executor, folder=out.folder / "cases" if out else None, **options, **common)
    typed = pd.DataFrame(
        itertools.product(*(texts for _, *texts in arguments.vary)), table.index, [name for name, *_ in arguments.vary]
    )
    table = typed.join(table.loc[:, "status":])
    formats = {name: f"{{:z.{4 if name.endswith('_pu') else 2}f}}".format for name in shown}
    say(table[[*typed, "status", *shown]].to_string(formatters=formats, na_rep="", index_names=False))
    for cause, failed in table[table["status"] != "ok"].groupby("cause", sort=False):
        say(f"\nCase {listing(map(str, failed.index))}:\n{textwrap.indent(in_flags(cause), '  ')}")
    if out is not None:
        out.write({SWEEP: spreadsheet.as_csv(table)})
        say(f"\nThe table is {out.folder / SWEEP}")
    status = "ok" if (table["status"] == "ok").any() else table["status"].iloc[0]
    return Exit.__members__.get(status.upper(), Exit.SOLVER_FAILED)


@contextmanager
def _executor(arguments: Namespace) -> Iterator[Any]:
    if arguments.scheduler is None:
        yield None if arguments.workers is None else whole("--workers", arguments.workers) or "serial"
        return
    try:
        from distributed import Client

        client = Client(arguments.scheduler, set_as_default=False)
    except ImportError:
        raise InputError("--scheduler needs Dask; install it with: pip install distributed") from None
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {arguments.scheduler} ({error}).") from None
    with client:
        yield client
