"""How a local worker process is set up."""

import os
import signal
import sys
import tempfile
import threading
import time

import pytest

from wntr_voltage.studies.processes import on_processes


@pytest.mark.ci
@pytest.mark.filterwarnings("ignore:A worker (was restarted|stopped)")
def test_a_worker_that_loky_replaces_is_set_up_like_the_first():
    def work(shared, job):
        if job == b"grow":
            # loky looks once a second, and replaces a worker that has grown by 300 MB.
            sys.ballast = b"x" * 350_000_000
            time.sleep(1.1)
        return os.getpid(), (tempfile.gettempdir(), signal.getsignal(signal.SIGINT), threading.active_count())

    outcomes = dict(on_processes(work, b"", {0: b"", 1: b"grow", 2: b""}, 1))
    (first, first_setup), (last, last_setup) = outcomes[0], outcomes[2]
    assert first != last
    assert last_setup == first_setup
    folder, on_interrupt, threads = last_setup
    assert os.path.basename(folder).startswith("wntr_voltage_")
    assert on_interrupt == signal.SIG_IGN
    assert threads > 1


def test_a_worker_ignores_ctrl_c_before_it_spends_seconds_on_importing_the_package():
    def work(shared, job):
        return signal.getsignal(signal.SIGINT), "wntr_voltage" in sys.modules

    assert dict(on_processes(work, b"", {0: b""})) == {0: (signal.SIG_IGN, False)}
