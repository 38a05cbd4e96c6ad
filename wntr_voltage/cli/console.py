"""What the command tells its caller: text on the two streams, and an exit code."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import TextIO

from tqdm import tqdm

from ..progress import Count


class Exit(IntEnum):
    """The exit codes. Python itself exits with 1 on a fault of ours."""

    OK = 0
    BAD_INPUT = 2
    INFEASIBLE = 3
    FAILED_VALIDATION = 4
    SOLVER_FAILED = 5
    INTERRUPTED = 130


def say(text: str) -> None:
    """The answer, on stdout."""
    _write(text, sys.stdout)


def tell(text: str) -> None:
    """Progress, warnings and errors, on stderr."""
    _write(text, sys.stderr)


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:
        # The reader has had enough, as `head` does. The work goes on, and Python's last flush must not fail.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def progress_display(quiet: bool) -> Iterator[Callable[[str], None] | None]:
    """Lines on stderr. On a terminal the first stays, and the others share one line with a bar or the time taken."""
    if quiet or not sys.stderr.isatty():
        yield None if quiet else tell
        return
    with tqdm(bar_format="{desc} [{elapsed}]", leave=False, file=sys.stderr) as bar:

        def show(line: str) -> None:
            if not bar.desc:
                bar.write(line, file=sys.stderr)
            if isinstance(line, Count) and line.total:
                bar.bar_format, bar.total, bar.n = "{desc} {percentage:3.0f}%|{bar}|", line.total, line.done
            else:
                bar.bar_format = "{desc} [{elapsed}]"
            bar.set_description_str(line)

        yield show
