"""Feeder files as users have them."""

import copy
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from feeder_tools import PAPER, PAPER_PUMP, random_feeder, solved, stock, study_of

from wntr_voltage.errors import InputError
from wntr_voltage.power.feeder import PumpSite
from wntr_voltage.power.reading import open_reference, read_feeder, rescaled
from wntr_voltage.power.study import check_study

CIRCUIT = "New Circuit.c bus1=src basekv=4.16\nNew Line.l bus1=src bus2=Süd r1=0.5 x1=0.5 r0=0.5 x0=0.5\n"
LOAD = "New Load.Mühle bus1=Süd kv=4.16 kw=600 pf=0.9\n"
BASES = "Set VoltageBases=[4.16]\nCalcVoltageBases\n"


def voltages(feeder, t=0, periods=None):
    study = study_of(feeder, [], 0.0, periods=periods)
    engine = study.start_engine()
    try:
        assert engine.settle(study.forecast(t), np.zeros(0), 1e-8) is not None
        return engine.solve(np.zeros((1, len(feeder.loads))), np.zeros((1, 0)), 1e-8)[0]
    finally:
        engine.close()


def written(tmp_path, text, name="master.dss", encoding="utf-8"):
    path = tmp_path / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


@pytest.fixture
def plain(tmp_path):
    return read_feeder(written(tmp_path, CIRCUIT + LOAD + BASES, "plain/plain.dss"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(tmp_path, plain, encoding, end):
    feeder = read_feeder(written(tmp_path, (CIRCUIT + LOAD + BASES).replace("\n", end), encoding=encoding))
    assert feeder.buses == ("src", "süd") and feeder.loads == ("mühle",)
    assert feeder.reference.digest == plain.reference.digest
    assert any("Windows-1252" in note for note in feeder.notes) == (encoding == "cp1252")
    np.testing.assert_allclose(voltages(feeder), voltages(plain))


@pytest.mark.parametrize(
    "line",
    [
        r'Redirect "SUB folder\loads.DSS" ! the loads',
        r"redirect (sub folder\..\Sub Folder\LOADS.dss)",
        r"Redir Sub Folder/Loads.dss",
        r"Redirect 'C:\Users\someone\Feeder\Sub Folder\Loads.dss'",
        'var @where="Sub Folder/Loads.dss"\nRedirect @where',
        'cd "sub folder"\nRedirect loads',
        'Set DataPath="Sub Folder"\nCompile Loads.dss',
        '/* Redirect gone.dss\nRedirect gone.dss */\nRedirect file="Sub Folder/Loads.dss" // here',
    ],
)
def test_windows_paths(tmp_path, plain, line):
    written(tmp_path, LOAD, "Sub Folder/Loads.dss")
    feeder = read_feeder(written(tmp_path, f"{CIRCUIT}{line}\n{BASES}"))
    np.testing.assert_allclose(voltages(feeder), voltages(plain))


def test_a_run_script_starts_nothing_and_writes_nothing(tmp_path, plain, monkeypatch):
    work, scratch = tmp_path / "work", tmp_path / "scratch"
    work.mkdir()
    scratch.mkdir()
    monkeypatch.chdir(work)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    written(tmp_path, CIRCUIT + LOAD + BASES)
    script = written(
        tmp_path,
        "Compile master.dss\nNew Monitor.m Line.l\nNew EnergyMeter.e Line.l\n"
        "New Loadshape.s npts=2 mult=[1 2] action=dblsave\nSet DemandInterval=true recorder=yes log=yes\nSolve\n"
        f'Show Voltages\nsho curr\nPlot Profile\nExport Voltages "{tmp_path}/v.csv"\n'
        f'Save Circuit dir="{tmp_path}/saved"\n'
        f'DOScmd touch "{tmp_path}/ran"\nFileEdit master.dss\nSolve mode=yearly number=8760\nSolve\n',
        "run.dss",
    )
    before = sorted(tmp_path.rglob("*"))
    feeder = read_feeder(script)
    np.testing.assert_allclose(voltages(feeder), voltages(plain))
    assert sorted(tmp_path.rglob("*")) == before and os.getcwd() == str(work)
    assert all(word in feeder.notes[0] for word in ("doscmd", "export", "plot", "show", "mode=yearly"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Redirect other.dss", r"loop \(master.dss -> other.dss -> master.dss\)"),
        (CIRCUIT + "\nRedirect gone.dss", r"master.dss, line 4: there is no file gone.dss"),
        (CIRCUIT + "solve\n! a note\nNew Load.x bus1=src colour=red\n" + BASES, r"master.dss, line 5: .*colour"),
        (CIRCUIT + "New Line.m bus1=src bus2=b linecode=none_such\n" + BASES, r"line 3: .*none_such"),
        (CIRCUIT + "Frobnicate all", "line 3: OpenDSS has no command 'Frobnicate'"),
        (CIRCUIT + LOAD, "no base voltage at bus süd.*CalcVoltageBases"),
        (CIRCUIT + "New Generator.g bus1=src model=3\n" + BASES, "generator.g has model=3"),
        (CIRCUIT + "New Generator.g bus1=src UserModel=mine.dll\n" + BASES, "line 3: UserModel loads a program"),
        (CIRCUIT + "New IndMach012.m bus1=src\n" + BASES, "indmach012.m is not supported"),
        (CIRCUIT + "New Load.x bus1=src kw=nan\n" + BASES, "(?i)load.x"),
        ("! nothing", "defines no circuit"),
        (LOAD, "line 1"),
        ("\x01\x02\0\0" * 2 + "binary" * 40, "not a text file"),
    ],
)
def test_bad_files_are_named(tmp_path, plain, text, message):
    written(tmp_path, "Redirect MASTER.dss", "other.dss")
    with pytest.raises(InputError, match=message):
        read_feeder(written(tmp_path, text))
    assert voltages(plain).min() > 0.9


def test_bad_arguments_are_named(tmp_path, monkeypatch):
    for source, message in [
        (tmp_path / "gone.dss", "does not exist"),
        (tmp_path, "is a folder"),
        (written(tmp_path, "", "net.inp"), "No feeder back end reads"),
        (3, "No feeder back end reads"),
    ]:
        with pytest.raises(InputError, match=message):
            read_feeder(source)
    for options in ({"load_scale": -1}, {"load_shape": [1, float("nan")]}, {"load_shape": []}, {"load_shape": 1.0}):
        with pytest.raises(InputError, match=next(iter(options))):
            read_feeder(PAPER, **options)
    monkeypatch.setattr("wntr_voltage_opendss.describe.MAX_NODES", 10)
    with pytest.raises(InputError, match="the limit is 10"):
        read_feeder(PAPER)
    monkeypatch.setattr("wntr_voltage_opendss.script.MAX_BYTES", 1000)
    with pytest.raises(InputError, match="exceed the limit"):
        read_feeder(PAPER)


def test_bad_studies_are_named():
    feeder = read_feeder(PAPER)
    for site, message in [
        (PumpSite("9", "6711"), "Did you mean '671'"),
        (PumpSite("9", "611"), "as in '611.3'"),
        (PumpSite("9", "611.1"), "bus 611 has the phases 3"),
        (PumpSite("9", "611.3", wiring="delta"), "cannot be delta"),
    ]:
        with pytest.raises(InputError, match=message):
            check_study(study_of(feeder, [site], 0.04))
    study = study_of(feeder, [PAPER_PUMP], 0.04)
    half_hours = pd.Series([1.0, 0.9], pd.Index([0, 1800], name="time"))
    for change, message in [
        ({"sigma": (0.1, 0.2)}, "2 values.*17 loads"),
        ({"sigma": {"611x": 0.1}}, "Did you mean '611c'"),
        ({"sigma": {"611c": 0.1, "Load.611C": 0.2}}, "twice"),
        ({"monitor": ("nowhere",)}, "Unknown bus"),
        ({"feeder": rescaled(feeder, load_shape=[1, 1])}, "2 multipliers.*1 periods"),
        ({"feeder": rescaled(feeder, load_shape=half_hours), "total_periods": 2}, "every 1800 s"),
    ]:
        with pytest.raises(InputError, match=message):
            check_study(replace(study, **change))


def test_shapes(tmp_path):
    written(tmp_path, "\r\n".join(str(k / 100) for k in range(48)), "Shapes/Half Hours.CSV", "utf-16")
    np.array([300, 150], dtype=np.float32).tofile(tmp_path / "kw.sng")
    feeder = read_feeder(
        written(
            tmp_path,
            CIRCUIT + 'New Loadshape.a npts=48 minterval=30 mult=(file="shapes\\half hours.csv")\n'
            "New Loadshape.b npts=2 interval=12 sngfile=KW.sng useactual=yes\n"
            "New Loadshape.c npts=2 interval=12 mult=[0 1] qmult=[0.5 0.5]\n"
            "New Load.a bus1=Süd kv=4.16 kw=100 daily=a\nNew Load.b bus1=Süd kv=4.16 kw=100 daily=b\n"
            "New Load.fixed bus1=Süd kv=4.16 kw=100 daily=a status=fixed\n"
            "New Generator.a bus1=Süd kv=4.16 kw=50 daily=c\n" + BASES,
        ),
        load_scale=2,
    )
    assert feeder.loads == ("a", "b", "fixed", "generator.a")
    study = replace(study_of(feeder, [], 0.0, periods=24), clock_start=11 * 3600)
    kw = np.array([load.kw for load in study.circuit.loads])
    np.testing.assert_allclose(study.forecast(0)[0] * kw, [2 * 22.5, 600, 200, 0])
    np.testing.assert_allclose(study.forecast(1)[0] * kw, [2 * 24.5, 300, 200, -50])
    np.testing.assert_allclose(study.forecast(13)[:, [0, 3]], [[0.01, 0], [0.01, 0.5]])
    shaped = rescaled(feeder, 1, written(tmp_path, "0.25\n0.5\n", "day.csv"))
    later = replace(study, feeder=shaped, times=(3600,), total_periods=2)
    np.testing.assert_allclose(later.forecast(0)[0], [0.5, 0.5, 0.5, 1])


def test_a_pump_load_is_replaced_only_by_its_own_pump(tmp_path):
    extra = (
        "new load.Pump_Well bus1=b5 kv=4.16 kw=200 pf=0.95 vminpu=0.7\nnew load.pump_2 bus1=b4.3 phases=1 kv=2.4 kw=0"
    )
    feeder = read_feeder(random_feeder(tmp_path / "f.dss", 0, extra=extra))
    assert feeder.pump_loads == {"well": "b5", "2": "b4.3"} and len(feeder.loads) == 6
    for flow in ("ac", "lin3distflow"):
        own, other = (
            solved(
                study_of(feeder, [PumpSite(name, "b5", wiring="wye")], 0, (0.8, 1.2)), flow, "affine", [400], mean=[kw]
            )[1]
            for name, kw in (("WELL", 300), ("other", 100))
        )
        np.testing.assert_allclose(own.scheduled_pu, other.scheduled_pu, atol=1e-7)
        assert "pump_well" in other.notes[-1] and "pump_well" not in own.notes[-1]


@pytest.mark.ci
def test_a_feeder_travels_without_its_files(tmp_path):
    path = shutil.copy(PAPER, tmp_path / "copy.dss")
    feeder = read_feeder(path, 0.9)
    assert open_reference(feeder.reference) == feeder == copy.deepcopy(feeder)
    path.write_text(PAPER.read_text().replace("kW=255", "kW=256"))
    with pytest.warns(UserWarning, match="has changed"):
        open_reference(feeder.reference)
    path.unlink()
    with pytest.raises(InputError, match="does not exist"):
        open_reference(feeder.reference)
    code = (
        "import pickle, sys, numpy as np; study = pickle.load(sys.stdin.buffer)\n"
        "assert not {'dss', 'opendssdirect'} & set(sys.modules)\n"
        "engine = study.start_engine(); engine.settle(study.forecast(0), np.zeros(0), 1e-8)\n"
        "print(engine.solve(np.zeros((1, 17)), np.zeros((1, 0)), 1e-8).min()); engine.close()"
    )
    data = pickle.dumps(study_of(feeder, [], 0.0))
    output = subprocess.run([sys.executable, "-c", code], input=data, capture_output=True, check=True).stdout
    assert float(output) == pytest.approx(voltages(feeder).min())


def test_threads_do_not_disturb_each_other(tmp_path):
    paths = [random_feeder(tmp_path / f"{seed}.dss", seed, buses=30, loads=20, load_kw=(20, 60)) for seed in range(4)]

    def work(path):
        study = study_of(read_feeder(path), [PumpSite("p", "b9")], 0.05, (0.8, 1.2))
        return solved(study, "ac", "affine", [200], mean=[100])[1].lower_pu

    expected = [work(path) for path in paths]
    with ThreadPoolExecutor(4) as pool:
        for found, wanted in zip(pool.map(work, paths * 2), expected * 2):
            np.testing.assert_allclose(found, wanted, atol=1e-9)


def test_one_feeder_s_settings_do_not_reach_the_next(tmp_path):
    geometry = (
        "New WireData.w gmr=0.03 diam=0.9 rac=0.2 runits=mi radunits=in gmrunits=ft\n"
        "New LineGeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=9 units=m\n"
        "New Line.g bus1=Süd.1 bus2=far.1 geometry=g length=2 units=km\nNew Load.far bus1=far.1 phases=1 kv=2.4 kw=80\n"
    )
    path = written(tmp_path, CIRCUIT + geometry + BASES)
    before = voltages(read_feeder(path))
    other = f"Set DefaultBaseFrequency=50\n{CIRCUIT}Set EarthModel=Carson LoadMult=0.5\n{geometry}{BASES}"
    assert abs(voltages(read_feeder(written(tmp_path, other, "other.dss"))) - before).max() > 1e-3
    np.testing.assert_allclose(voltages(read_feeder(path)), before, atol=1e-12)


def test_layout(tmp_path):
    places, edges = read_feeder(random_feeder(tmp_path / "f.dss", 0, buses=20)).layout()
    assert len(set(places.values())) == 20 and len(edges) == 19
    assert all(places[far][0] == places[near][0] + 1 for near, far in edges)
    written(tmp_path, "b0, 5, 6\r\nb1, 7, 8\r\n", "XY.csv")
    path = random_feeder(tmp_path / "g.dss", 0)
    path.write_text(path.read_text() + "BusCoords xy.CSV")
    places, _ = read_feeder(path).layout()
    assert places["b0"] == (5, 6) and places["b5"] == (7, 8)


def test_a_stock_run_script():
    feeder = read_feeder(stock("ieee123/Run_IEEE123Bus.DSS"))
    assert len(feeder.loads) == 91 and "more than one circuit" in feeder.notes[0]
