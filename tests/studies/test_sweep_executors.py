"""The same table wherever the cases run, and whatever dies on the way."""

import multiprocessing
import os
import shutil
import struct
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache
from importlib import import_module

import dask
import distributed
import pandas as pd
import psutil
import pytest
import wntr
from pandas.testing import assert_frame_equal

import wntr_voltage as wv
from wntr_voltage.studies import job, processes

CASES = {"sigma": [0.03, 0.04, 0.2, 0.035], "policy": ["affine", "curtail"]}
OPTIONS = {"head_loss": "convex", "power_flow": "lin3distflow", "samples": 5}
SCRIPT = f"""
import sys
import wntr_voltage as wv

def progress(line):
    print(line, flush=True)
    if line.startswith("3 of") and "case" in line:
        sys.stdin.read()

wn = wv.examples.paper_case(0.04, 1)
wn.voltage_support.solve(head_loss="convex", power_flow="lin3distflow").validate(0)
wv.sweep(wn, {CASES}, folder="study", progress=progress, **{OPTIONS})
"""


def model():
    return wv.examples.paper_case(0.04, 1)


@cache
def serial():
    table = wv.sweep(model(), CASES, "serial", progress=False, **OPTIONS)
    assert set(table["status"]) == {"ok", "infeasible"}
    return table


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = str(tmp_path_factory.mktemp("dask"))
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with (
        # A local cluster gives a worker up if it is down 15 s after any earlier death, and these tests kill it often.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(
            **options, local_directory=folder, scheduler_kwargs={"allowed_failures": 1}
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def sabotage(monkeypatch, flag, always=False):
    """Make the worker that gets sigma = 0.035 under curtail die: once, or every time. `flag` counts the deaths."""
    run = job.run

    def dying(shared, own):
        if struct.pack(">d", 0.035) in own and b"curtail" in own and (always or not flag.exists()):
            with flag.open("a") as file:
                file.write("x")
            psutil.Process().kill()
        return run(shared, own)

    monkeypatch.setattr(import_module("wntr_voltage.studies.sweep"), "run", dying)


def assert_only_the_last_case_crashed(table):
    assert_frame_equal(table[:-1], serial()[:-1], check_exact=True)
    assert table["status"].iloc[-1] == "crashed"
    assert "worker process died" in table["cause"].iloc[-1]
    assert pd.isna(table["cost"].iloc[-1])


@pytest.mark.slow
def test_local_processes_survive_a_killed_worker_and_leave_nothing(monkeypatch, tmp_path):
    expected, wn = serial(), model()
    sabotage(monkeypatch, tmp_path / "deaths")
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    assert_frame_equal(wv.sweep(wn, CASES, **OPTIONS), expected, check_exact=True)
    assert (tmp_path / "deaths").read_text() == "x"
    assert not os.listdir(tmp_path / "temporary")
    assert not [child for child in multiprocessing.active_children() if "Loky" in child.name]


@pytest.mark.slow
def test_a_case_that_always_kills_its_local_worker_is_a_row(monkeypatch, tmp_path):
    serial()
    sabotage(monkeypatch, tmp_path / "deaths", always=True)
    monkeypatch.setattr(processes, "ATTEMPTS", 2)
    assert_only_the_last_case_crashed(wv.sweep(model(), CASES, 1, **OPTIONS))
    assert (tmp_path / "deaths").read_text() == "xx"


@pytest.mark.ci
def test_threads():
    with ThreadPoolExecutor(2) as pool:
        assert_frame_equal(wv.sweep(model(), CASES, pool, **OPTIONS), serial(), check_exact=True)


@pytest.mark.slow
def test_a_broken_pool_is_replaced():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=os._exit, initargs=(1,)) as pool:
        table = wv.sweep(model(), [{"sigma": 0.03, "policy": "affine"}], pool, **OPTIONS)
    assert_frame_equal(table, serial()[:1], check_exact=True)


@pytest.mark.slow
def test_a_script_without_a_guard_is_killed_and_resumed(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, **pipes) as script:
        try:
            next(line for line in script.stdout if line.startswith("3 of"))
            workers = [child for child in psutil.Process(script.pid).children() if "popen_loky" in str(child.cmdline())]
        finally:
            script.kill()
        script.wait()
        assert workers
        script.stdout.read()  # Ends when the last worker has gone, since each holds the pipe.
    lines = []
    table = wv.sweep(model(), CASES, "serial", folder=tmp_path / "study", progress=lines.append, **OPTIONS)
    assert "solving 5 of 8 cases" in lines
    assert_frame_equal(table, serial(), check_exact=True)


@pytest.mark.slow
def test_dask_needs_no_files_and_survives_a_killed_worker(client, monkeypatch, tmp_path):
    wn = model()
    wn.voltage_support.feeder = wv.read_feeder(
        shutil.copy(wn.voltage_support.feeder.reference.path, tmp_path / "f.dss")
    )
    wntr.network.write_inpfile(wn, str(tmp_path / "model.inp"))
    (tmp_path / "price.csv").write_text("time,price\n0:00,0.1\n12:00,0.3\n")
    stored = wv.read_inpfile(tmp_path / "model.inp")
    expected = wv.sweep(stored, CASES, "serial", progress=False, **OPTIONS)
    sabotage(monkeypatch, tmp_path / "deaths")

    def remove_files(line):
        for name in ("f.dss", "model.inp", "price.csv"):
            (tmp_path / name).unlink(missing_ok=True)

    table = wv.sweep(
        stored, CASES, client, progress=remove_files, energy_price_per_kwh=tmp_path / "price.csv", **OPTIONS
    )
    assert_frame_equal(table, expected, check_exact=True)
    assert not (tmp_path / "f.dss").exists()
    assert set(table["status"]) == {"ok", "infeasible"}
    assert (tmp_path / "deaths").read_text() == "x"


@pytest.mark.ci
def test_validation_on_dask_equals_the_serial_one(client):
    result = model().voltage_support.solve(head_loss="convex", power_flow="lin3distflow")
    assert result.validate(250, 4, executor=client) == result.validate(250, 4)


@pytest.mark.slow
def test_a_case_that_always_kills_its_dask_worker_is_a_row(client, monkeypatch, tmp_path):
    serial()
    sabotage(monkeypatch, tmp_path / "deaths", always=True)
    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)
    assert_only_the_last_case_crashed(wv.sweep(model(), CASES, client, **OPTIONS))
