"""The time limit, as the feeder's power flows see it. Cuts outlive a solve, so they cannot hold its deadline."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_CHECK: ContextVar[Callable[[], object] | None] = ContextVar("time limit", default=None)


@contextmanager
def heeding(check: Callable[[], object] | None) -> Iterator[None]:
    """Within this context `check` is called before each power flow. It raises once time is up."""
    token = _CHECK.set(check)
    try:
        yield
    finally:
        _CHECK.reset(token)


def heed_time_limit() -> None:
    if (check := _CHECK.get()) is not None:
        check()
