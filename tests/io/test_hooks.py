"""Voltage support and formulations through WNTR's own readers and writers."""

import copy
import inspect
import io
import json
import ntpath
import pickle
import random
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import wntr
from epanet_oracle import assert_same_run, run
from inp_samples import save, town
from wntr.network import WaterNetworkModel, read_json, write_inpfile, write_json

import wntr_voltage as wv
from wntr_voltage.attach import block, hooks
from wntr_voltage.power.reference import FeederReference, load_reference, store_reference
from wntr_voltage.settings import Settings
from wntr_voltage.support import VoltageSupport

ODD = """it's "a;b" 100%20 + é\\水\t😀=[x]"""
LABELS = ['1 2 "Hill top" T1', '3 4 "wntr_voltage is used here"']
MODEL = town("[LABELS]\n" + "\n".join(LABELS) + "\n[COORDINATES]\nJ1 10 20\nT1 50 90")
SETTINGS = Settings(
    pumps={"PU": wv.PumpConnection("611.3", 0.9, max_starts=3, interlocks={"P3": "closed"}), ODD: ODD},
    sigma={f"load {k}": k / 7000 for k in range(300)},
    monitor=("671", ODD),
    min_pressure={"J2": 21.5},
    energy_price_per_kwh={"PU": [k / 3 - 2 for k in range(168)]},
    horizon=7 * 86400,
)
FORMAT_1 = """[LABELS]
0 -1 "wntr_voltage v1 1/6 tanks={'T1':'booster'}"
0 -2 "wntr_voltage v1 2/6 feeder={'path':'../My%20Feeders/r%C3%A9seau.dss','digest':'0123abcd','load_sca"
0 -3 "wntr_voltage v1 3/6 +le':1.5,'load_shape':[0.5,1.0]}"
0 -4 "wntr_voltage v1 4/6 pumps={'PU':{'bus':'671','power_factor':0.9,'speed_range':[0.6,1.0]}}"
0 -5 "wntr_voltage v1 5/6 sigma=0.04"
0 -6 "wntr_voltage v1 6/6 energy_price_per_kwh=[0.1,-0.02]"
"""


@pytest.fixture
def wn(tmp_path):
    model = WaterNetworkModel(str(save(tmp_path, MODEL)))
    model.get_node("T1").formulation = "valve"
    reference = FeederReference(str(tmp_path / "Feeders; é" / "a b.dss"), "0123abcd", 1.25, (0.5, 1.0, 1 / 3))
    model._voltage_support = VoltageSupport(model, reference, SETTINGS)
    return model


def stored(model):
    support = model.voltage_support
    return model.get_node("T1").formulation, support._settings, support._reference


def written(model, path):
    write_inpfile(model, str(path))
    return path


def body(path):
    return path.read_bytes().partition(b"[TITLE]")[2]


def test_the_method_and_the_properties(wn):
    hooks.install()
    assert next(iter(inspect.signature(wn.add_voltage_support).parameters)) == "feeder"
    with pytest.raises(wv.InputError, match=r"tank 'T1' is 'Valve'; use 'floating'"):
        wn.get_node("T1").formulation = "Valve"
    with pytest.raises(wv.InputError, match="add_voltage_support"):
        wn.voltage_support = 1
    other = copy.deepcopy(wn)
    del wn.voltage_support
    other.voltage_support = None
    assert wn.voltage_support is other.voltage_support is WaterNetworkModel().voltage_support is None


def test_every_way_out_and_in(wn, tmp_path):
    inp, buffer = str(written(wn, tmp_path / "a.inp")), io.StringIO()
    write_json(wn, str(tmp_path / "a.json"), indent=1)
    write_json(wn, buffer)
    with_labels = [
        WaterNetworkModel(inp),
        wntr.network.read_inpfile(inp),
        wntr.epanet.InpFile().read([inp]),
        wv.read_inpfile(inp),
        copy.deepcopy(wn),
        pickle.loads(pickle.dumps(wn)),
    ]
    # WNTR's dictionaries have no place for labels.
    without_labels = [
        read_json(str(tmp_path / "a.json")),
        read_json(io.StringIO(buffer.getvalue())),
        wntr.network.from_dict(wn.to_dict()),
    ]
    for other in with_labels + without_labels:
        assert stored(other) == stored(wn)
        assert other._labels == (LABELS if other in with_labels else None)
        assert not vars(other.options.user)


def test_round_trips_do_not_grow_and_hydraulics_do_not_change(wn, tmp_path):
    first = written(wn, tmp_path / "1.inp")
    assert body(written(WaterNetworkModel(str(first)), tmp_path / "2.inp")) == body(first)
    assert max(map(len, body(first).partition(b"[LABELS]")[2].splitlines())) < 255
    assert wn._labels == LABELS
    for version in (2.2, 2.3):
        assert_same_run(run(first, version), run(MODEL, version))


@pytest.mark.ci
def test_wntr_without_the_plugin(wn, tmp_path):
    """It carries the metadata, and writes a model that has none exactly as we do."""
    written(wn, tmp_path / "a.inp")
    write_json(wn, str(tmp_path / "a.json"))
    script = """
import sys, wntr
from wntr.network import *
write_inpfile(WaterNetworkModel("a.inp"), "b.inp", units="GPM")
write_json(read_json("a.json"), "b.json")
write_inpfile(WaterNetworkModel("Net3"), "theirs.inp")
write_json(WaterNetworkModel("Net3"), "theirs.json")
assert "wntr_voltage" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert stored(WaterNetworkModel(str(tmp_path / "b.inp"))) == stored(wn)
    assert stored(read_json(str(tmp_path / "b.json"))) == stored(wn)
    net3 = WaterNetworkModel("Net3")
    net3.get_node("1").formulation = "floating"
    write_json(net3, str(tmp_path / "ours.json"))
    assert body(written(net3, tmp_path / "ours.inp")) == body(tmp_path / "theirs.inp")
    assert (tmp_path / "ours.json").read_bytes() == (tmp_path / "theirs.json").read_bytes()


def test_an_epyt_save(wn, tmp_path):
    written(wn, tmp_path / "a.inp")
    script = "from epyt import epanet; model = epanet('a.inp'); model.saveInputFile('b.inp'); model.unload()"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    assert "[LEAKAGE]" in (tmp_path / "b.inp").read_text()
    for read in (wv.read_inpfile, WaterNetworkModel, wntr.network.read_inpfile):
        other = read(str(tmp_path / "b.inp"))
        assert (stored(other), other._labels) == (stored(wn), LABELS)
        assert_same_run(run(written(other, tmp_path / "c.inp")), run(MODEL))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_save_in_notepad(encoding, wn, tmp_path):
    path = written(wn, tmp_path / "a.inp")
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert stored(WaterNetworkModel(str(path))) == stored(wn)


def test_the_feeder_moves_with_the_folder(wn, tmp_path, monkeypatch):
    (tmp_path / "old" / "water").mkdir(parents=True)
    reference = replace(stored(wn)[2], path=str(tmp_path / "old" / "f.dss"))
    wn._voltage_support = VoltageSupport(wn, reference, SETTINGS)
    monkeypatch.chdir(tmp_path)
    wntr.sim.EpanetSimulator(wn).run_sim()
    write_inpfile(wn, "old/water/a.inp")
    write_json(wn, "old/water/a.json")
    assert "'path':'../f.dss'" in Path("old/water/a.inp").read_text()
    shutil.move("old", "new")
    for other in (WaterNetworkModel("new/water/a.inp"), read_json("new/water/a.json")):
        assert stored(other)[2] == replace(reference, path=str(tmp_path / "new" / "f.dss"))
    assert stored(WaterNetworkModel("temp.inp"))[2] == stored(wn)[2] == reference


def test_windows_drives(monkeypatch):
    foreign = {"path": "D:/grid/f.dss", "digest": "0", "load_scale": 1.0, "load_shape": None}
    assert store_reference(load_reference(foreign, "/water"), "/water") == foreign
    monkeypatch.setattr("wntr_voltage.power.reference.os", type("Windows", (), {"path": ntpath, "sep": "\\"}))
    reference = FeederReference("D:\\grid\\f.dss", "0")
    for folder, path in (("C:\\water", "D:/grid/f.dss"), ("d:\\water", "../grid/f.dss")):
        kept = store_reference(reference, folder)
        assert kept["path"] == path
        assert load_reference(kept, folder).path.lower() == reference.path.lower()


def test_format_1_stays_readable(tmp_path):
    (tmp_path / "water").mkdir()
    assert stored(WaterNetworkModel(str(save(tmp_path / "water", town(FORMAT_1))))) == (
        "booster",
        Settings({"PU": wv.PumpConnection("671", 0.9, speed_range=(0.6, 1))}, 0.04, energy_price_per_kwh=(0.1, -0.02)),
        FeederReference(str(tmp_path / "My Feeders" / "réseau.dss"), "0123abcd", 1.5, (0.5, 1.0)),
    )


def test_any_values_survive_the_block_in_any_order():
    rng = random.Random(0)
    for _ in range(200):
        entries = {key: {"".join(rng.choices(ODD + "\n", k=rng.randrange(90))): [rng.random(), None]} for key in "abc"}
        lines = block.encode(entries)
        rng.shuffle(lines)
        assert block.decode(lines) == entries
        assert all(line.isascii() and len(line.split()) == 4 and not set('";') & set(line) for line in lines)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" v1 ", " v2 ", "format 2 .* upgrade"),
        ('0 -5 "wntr_voltage v1 5/6 sigma=0.04"\n', "", "Line 5 of 6 is missing"),
        ("6/6", "5/6", "mixed"),
        ("sigma=0.04", "sigma=0.0.4", "'sigma' is damaged"),
        ("sigma=0.04", "sigma=-1", "sigma is -1"),
        ("sigma=0.04", "future=1", "future"),
        ("'booster'", "'pump'", "tank 'T1' is 'pump'"),
    ],
)
def test_an_unreadable_block_is_reported_and_kept(old, new, message, tmp_path):
    labels = FORMAT_1.replace(old, new)
    with pytest.warns(UserWarning, match=message):
        model = WaterNetworkModel(str(save(tmp_path, town(labels))))
    with pytest.warns(UserWarning, match=message):
        model = wntr.network.from_dict(json.loads(json.dumps(model.to_dict())))
    with pytest.raises(wv.InputError, match=message):
        _ = model.voltage_support
    assert written(model, tmp_path / "a.inp").read_text().split('"')[1::2] == labels.split('"')[1::2]
    model.voltage_support = None
    assert b"wntr_voltage" not in body(written(model, tmp_path / "a.inp"))


def test_a_renamed_tank_or_pump_does_not_stop_the_model_opening(tmp_path):
    with pytest.warns(UserWarning, match="'booster' is stored for tank 'T1'"):
        model = WaterNetworkModel(str(save(tmp_path, town(FORMAT_1, "T1", "Tower", "PU R1", "Main R1"))))
    assert list(model.voltage_support._settings.pumps) == ["PU"]


def test_formulations_travel_without_support(wn, tmp_path):
    del wn.voltage_support
    for other in (WaterNetworkModel(str(written(wn, tmp_path / "a.inp"))), wntr.network.from_dict(wn.to_dict())):
        assert (other.get_node("T1").formulation, other.voltage_support) == ("valve", None)


def test_a_write_that_fails_leaves_the_old_file(wn, tmp_path):
    before = written(wn, tmp_path / "a.inp").read_bytes()
    wn.options.hydraulic.hydraulics = "USE"
    with pytest.raises(TypeError):
        written(wn, tmp_path / "a.inp")
    assert (tmp_path / "a.inp").read_bytes() == before
