"""wv.read_inpfile, judged by EPANET's run of the same file."""

import random
import re
from pathlib import Path

import numpy as np
import pytest
import wntr
from epanet_oracle import Refused, assert_same_run, run, shipped_files
from inp_samples import TOWN, rule, save, town

import wntr_voltage as wv
from wntr_voltage.attach import reader
from wntr_voltage.io.inp.plausibility import check_plausible
from wntr_voltage.io.inp.writer import plain_inp

ORDINARY = Path(__file__).parents[3] / "shared" / "data" / "ordinary-files"
DAILY = "[PATTERNS]\n1 0.5 1.5 1 2\n"
EMITTER = "[EMITTERS]\nJ2 0.8\n"
INCHES = ("500 300", "500 4", "400 250", "400 3", "900 150", "900 2")
PRESSURE_CONTROL = "[CONTROLS]\nLINK P3 CLOSED IF NODE J2 ABOVE {}\n"

IN_22 = {
    "minutes": town(DAILY + "[TIMES]\nHydraulic Timestep 20 min\nPattern Timestep 1800 SECONDS\nDuration 0.5 days"),
    "noon": town("[TIMES]\nStart Clocktime 12:00\n[CONTROLS]\nLINK PU CLOSED AT CLOCKTIME 2:30 PM"),
    "half past midnight": town("[TIMES]\nStart ClockTime 12:30 am\n[CONTROLS]\nLINK PU CLOSED AT CLOCKTIME 1.75"),
    "pattern start": town(DAILY + "[TIMES]\nPattern Start 1:30"),
    "default rule step": town(rule("TANK T1 LEVEL ABOVE 5.3") + "[TIMES]\nHydraulic Timestep 0:10"),
    "zero steps": town(DAILY + "[TIMES]\nHydraulic Timestep 0\nPattern Timestep 0:30\nReport Timestep 0"),
    "statistic": town("[TIMES]\nStatistic Average"),
    "undefined default": town("Pattern none"),
    "undefined default beside 1": town("Pattern none\n" + DAILY),
    "control times": town(
        "[CONTROLS]\nLINK PU CLOSED AT TIME 2:20\nLINK PU 0.9 AT TIME 185 MIN\nLINK P3 0 AT TIME 1:05"
    ),
    "clock rule": town(rule("SYSTEM CLOCKTIME >= 2 AM\nAND SYSTEM CLOCKTIME < 5:30 AM")),
    "rule at noon": town(rule("SYSTEM CLOCKTIME >= 12:30 PM") + "[TIMES]\nStart Clocktime 10 AM"),
    "or binds tighter": town(rule("SYSTEM TIME < 5\nAND SYSTEM TIME > 3\nOR TANK T1 LEVEL ABOVE 5.1")),
    "rule attributes": town(rule("TANK T1 FILLTIME < 50\nAND NODE J2 GRADE > 33\nAND LINK V1 SETTING = 12")),
    "rule settings": town(rule("LINK P2 FLOW ABOVE 3", "THEN VALVE V1 SETTING = 8\nAND PUMP PU SETTING = 0.9")),
    "priorities": town(
        rule("SYSTEM TIME > 2", "THEN PUMP PU SETTING IS 0.9\nPRIORITY 1.2")
        + rule("SYSTEM TIME > 4", "THEN PUMP PU STATUS IS CLOSED\nPRIORITY 1.7")
    ),
    "abbreviations": town("Spec Grav 1\nDemand Mult 1.3\nheadl c-m", "120", "0.01", "110", "0.011", " 100 ", " 0.012 "),
    "darcy": town("Headloss D-W\nViscosity 1.3e-6", "120", "0.1", "110", "0.2", " 100 ", " 0.3 "),
    "kilopascals": town("Pressure kPa\n" + EMITTER + PRESSURE_CONTROL.format(327), "PRV 12", "PRV 120"),
    "gravity": town("Specific Gravity 1.2\n" + EMITTER + PRESSURE_CONTROL.format(40)),
    "metres stated with US units": town("Units GPM\nPressure Meters", *INCHES),
    "emitter exponent": town("Units GPM\nEmitter Exponent 0.9\n" + EMITTER, *INCHES),
    "pressure driven": town("Demand Model PDA\nMinimum Pressure 5\nRequired Pressure 40\nPressure Exponent 0.7"),
    "only a minimum pressure": town("Demand Model PDA\nMinimum Pressure 11.95"),
    "placeholder": town("", "0 20 25 0", "0 5.5 25 0 * YES"),
    "volume curve": town("[CURVES]\nVC 0 0\nVC 5.2 900\nVC 20 9000", "25 0", "25 0 VC"),
    "quoted": town("", "HEAD C1", 'HEAD "C1"'),
    "status without a loss": town("", "900 150 100 0 Open", "900 150 100 closed"),
    "status range": town("[STATUS]\nP3 P9 Closed"),
    "open resets the speed": town("[STATUS]\nPU Open", "HEAD C1", "HEAD C1 SPEED 0.9"),
    "status numbers": town("[STATUS]\nPU 0.95\nV1 7"),
    "demand rows": town(DAILY + "[PATTERNS]\nB 2 1\n[DEMANDS]\nJ2 3 B ;homes\nJ2 4 ;shops\nMULTIPLY 2"),
    "reservoir among tanks": town("", "[RESERVOIRS]", "[TANKS]"),
    "tank without diameter": town("", "20 25 0", "20 0 0"),
    "numeric pump": town("", "HEAD C1", "60 45 50 20 80"),
    "constant power": town("", "HEAD C1", "POWER 20"),
    "long pattern line": town("[PATTERNS]\n1" + " 1" * 39 + " 3 3 3\n[TIMES]\nPattern Start 37"),
    "unused falling curve": town("[CURVES]\nX 2 1\nX 1 1"),
    "efficiency": town("[CURVES]\nE 10 40\nE 90 80\n[ENERGY]\nPump PU Efficiency E"),
    "other valves": town(
        "[VALVES]\nV2 J1 J2 100 GPV G\nV3 J1 J2 100 FCV 2\nV4 J1 J2 50 TCV 30\n[CURVES]\nG 0 0\nG 9 4"
    ),
}
IN_23 = {
    "saved by 2.3": town("BACKFLOW ALLOWED YES\n[LEAKAGE]\nP1 0 0\n[CURVES]\nX 1 2 GENERAL\n" + EMITTER),
    "no backflow, no emitter": town("BACKFLOW ALLOWED NO"),
    "bar": town("Pressure BAR\n" + EMITTER + PRESSURE_CONTROL.format(3.27), "PRV 12", "PRV 1.2"),
    "feet": town("Pressure FEET\nSpecific Gravity 1.1\n" + EMITTER),
    "psi with SI units": town("Pressure PSI\n[LEAKAGE]\n" + EMITTER),
    "metres with US units": town("Units GPM\nPressure METERS\n[LEAKAGE]\n" + EMITTER, *INCHES),
    "cubic metres a second": town(
        "Units CMS\n[EMITTERS]\nJ2 0.001", "2 18", "2 0.018", "1 6", "1 0.006", "C1 50", "C1 0.05"
    ),
    "disabled": town("[CONTROLS]\nLINK PU CLOSED AT TIME 1 DISABLED\n" + rule("SYSTEM TIME > 2") + "DISABLED"),
    "text before the sections": "exported from GIS\n" + TOWN,
}


def ordinary_copy(wn, folder):
    wntr.network.write_inpfile(wn, str(folder / "copy.inp"))
    return folder / "copy.inp"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [*IN_22, *IN_23])
def test_a_file_means_what_it_means_to_epanet(name, tmp_path):
    text, version = (IN_22[name], 2.2) if name in IN_22 else (IN_23[name], 2.3)
    wn = wv.read_inpfile(save(tmp_path, text))
    check_plausible(wn)
    original = run(text, version)
    for copy in (run(plain_inp(wn), 2.2), run(plain_inp(wn), 2.3), run(ordinary_copy(wn, tmp_path), 2.2)):
        assert_same_run(original, copy, head=1e-3, flow=2e-6)
        np.testing.assert_allclose(copy.power_kw, original.power_kw, atol=2e-3)


def respelled(rng):
    sections = re.findall(r"\[[^\[]*", town(DAILY + "[CONTROLS]\nLINK PU CLOSED IF NODE T1 ABOVE 5.5"))
    rng.shuffle(sections)
    text = re.sub(r"\[\w+\]|\b[A-Za-z]{3,}\b", lambda m: rng.choice([str.lower, str.upper])(m[0]), "".join(sections))
    text = re.sub(" ", lambda _: rng.choice([" ", "\t", "   ", " \t"]), text)
    end = rng.choice(["\n", "\r\n", "\r"])
    return re.sub("\n", lambda _: rng.choice(["", " ", " ;débit [L/s]", end]) + end, text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encoding_case_spacing_and_order_do_not_matter(encoding, tmp_path):
    expected = run(town(DAILY + "[CONTROLS]\nLINK PU CLOSED IF NODE T1 ABOVE 5.5"))
    rng = random.Random(encoding)
    for _ in range(4):
        wn = wv.read_inpfile(save(tmp_path, respelled(rng).encode(encoding)))
        assert_same_run(expected, run(plain_inp(wn)))


def test_names_in_a_code_page(tmp_path):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert wv.read_inpfile(save(tmp_path, town("", "T1", "Château").encode("cp1252"))).tank_name_list == ["Château"]
    path = save(tmp_path, town("", "T1", "Бак").encode("cp1251"))
    assert wv.read_inpfile(path, encoding="cp1251").tank_name_list == ["Бак"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (town("[JUNCTIONS]\nT1 3"), "'T1' is a duplicate"),
        (town("[PUMPS]\nP2 R1 J1 HEAD C1"), "'P2' is a duplicate"),
        (town("[CURVES]\nVC 0 900\nVC 20 100", "25 0", "25 0 VC"), "curve 'VC' of tank 'T1' decreases"),
        (town("", "P1 J1", "P1 J11"), "Line 12 .*Unknown node 'J11'. Did you mean 'J1'"),
        (town("", "J2 2 18", "J2 2 18 week"), "Unknown pattern 'week'"),
        (town("", "J2 2 18", "J2 2,5 18"), "elevation is '2,5'"),
        (town("", "J2 2 18", "J2 2 nan"), "demand is 'nan'"),
        (town("", "500 300", "500 -300"), "diameter is -300"),
        (town("", "500 300 120 0 Open", "500"), "diameter is missing"),
        (town("", "30 5 0 20", "30 25 0 20"), "T1 .*maximum level"),
        (town("", "J3 1 6", '"J 3" 1 6'), "'J 3' .* no space"),
        (town("", "C1 50 45", "C1 10 45\nC1 50 60"), "head curve for pump PU"),
        (town("", "HEAD C1", "HEAD C1 POWER 9"), "either a HEAD curve or a POWER"),
        (town("[JUNCTIONS]\nlonely 0"), "unconnected node.*lonely"),
        (town("", "Open\nP3", "Open P3"), "at most 8 fields"),
        (town("[CONTROLS]\nLINK PU 1 AT TIME 9 MIN LINK PU 0 AT TIME 2"), "is no time"),
        (town("[PIPS]"), r"Did you mean '\[PIPES\]'"),
        (town("Units gallons"), "flow unit is 'gallons'"),
        (town("[TIMES]\nPattern Start 0:00:00:00"), "is no time"),
        (town("[TIMES]\nDuration 3 weeks"), "is no time"),
        (town("[LEAKAGE]\nP2 1.5 0"), "leakage of pipe 'P2'"),
        (town("Backflow Allowed No\n" + EMITTER), "J2.*BACKFLOW ALLOWED NO"),
        (town("", "PRV 12", "PCV 50"), "V1.*PCV"),
        (town(rule("SYSTEM TIME > 3", "")), "Rule 'r' .* no THEN"),
        (town("[RULES]\nIF SYSTEM TIME > 3"), "out of place"),
        (town("[CONTROLS]\nLINK PU CLOSED IF NODE R1 BELOW 3"), "R1.*reservoir"),
        (town("[ENERGY]\nPUMP PU EFFIC C1"), "'C1' serves as both"),
        ("", "no junction"),
        (b"\x06\x0b<EPANET2>\x00\x00\x02\x01\x07\x08\x09", "not a text file"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_a_refusal_names_the_cause(text, message, tmp_path):
    with pytest.raises(wv.InputError, match=message):
        wv.read_inpfile(save(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (IN_23["disabled"], "DISABLED.*disabled.*RULE r.*disabled"),
        (IN_22["long pattern line"], "42 multipliers of pattern '1'"),
        (IN_22["tank without diameter"], "'T1' has no diameter"),
        (IN_22["metres stated with US units"], "2.2 and 2.3 differ"),
        (town("[COORDINATES]\ngone 1 2"), "gone 1 2"),
        (town("[DEMANDS]\nT1 2"), "T1 2"),
        (town("HTOL 0.01"), "HTOL"),
        (town("[EMITTERS]\nJ2 1 J3 2"), "J3 2"),
    ],
    ids=range(8),
)
def test_nothing_is_left_out_in_silence(text, message, tmp_path):
    with pytest.warns(UserWarning, match=message):
        wv.read_inpfile(save(tmp_path, text))


def test_a_power_that_epanet_may_have_inflated_on_saving_is_pointed_out(tmp_path):
    run(IN_22["constant power"], save_as=tmp_path / "saved.inp")
    with pytest.warns(UserWarning, match="POWER of pump PU"):
        wv.read_inpfile(tmp_path / "saved.inp")


def test_missing_and_oversized_files(tmp_path):
    for path in (tmp_path / "Net1.inp", tmp_path):
        with pytest.raises(wv.InputError, match="Cannot read"):
            wv.read_inpfile(path)
    with save(tmp_path, TOWN).open("r+b") as file:
        file.truncate(reader.MAX_BYTES + 1)
    with pytest.raises(wv.InputError, match="limit of 64 MB"):
        wv.read_inpfile(tmp_path / "model.inp")


def test_files_that_a_model_names_are_not_touched(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wn = wv.read_inpfile(save(tmp_path, town("Hydraulics SAVE h.hyd\nMap m.map\n[REPORT]\nFile r.txt")))
    assert_same_run(run(plain_inp(wn)), run(TOWN))
    assert [path.name for path in tmp_path.iterdir()] == ["model.inp"]


@pytest.mark.ci
@pytest.mark.filterwarnings("ignore")
def test_a_slip_of_the_hand_opens_as_in_epanet_or_is_an_input_error(tmp_path):
    rng, opened = random.Random(5), 0
    extras = "[QUALITY]\nJ1 1\n[SOURCES]\nR1 MASS 2 1\n[REACTIONS]\nWall P1 -1\n[REPORT]\nNodes J1\n[MIXING]\nT1 FIFO\n"
    controls = "[CONTROLS]\nLINK P3 CLOSED AT TIME 2\n" + rule("TANK T1 LEVEL > 5.4") + "[ENERGY]\nGlobal Price 1\n"
    words = re.findall(r"\S+|\n", town(DAILY + EMITTER + controls + extras))
    for _ in range(300):
        changed = list(words)
        changed[rng.randrange(len(words))] = rng.choice(["", "0", "-1", "x", "*", "1:30", "\n", rng.choice(words)])
        text = " ".join(changed)
        try:
            wn = wv.read_inpfile(save(tmp_path, text))
            original = run(text, 2.2)
        except (wv.InputError, Refused):
            continue
        opened += 1
        if np.abs(original.head).max() < 1e3:
            assert_same_run(original, run(plain_inp(wn), 2.2), head=1e-3, flow=2e-6)
    assert opened > 30


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", [p for p in shipped_files() if p.stat().st_size < 110_000], ids=lambda p: p.name)
def test_small_shipped_files(path, tmp_path):
    broken = {"Net1broken": "duplicate", "bad_syntax": "FOO", "bad_times": "0:00:00:00", "bad_values": "node1"}
    if path.stem in broken:
        with pytest.raises(wv.InputError, match=broken[path.stem]):
            wv.read_inpfile(path)
        return
    wn = wv.read_inpfile(path)
    check_plausible(wn)
    original = run(path, until=4 * 3600)
    for copy in (plain_inp(wn), ordinary_copy(wn, tmp_path)):
        assert_same_run(original, run(copy, until=4 * 3600), head=2e-3, flow=1e-6)


def test_quality_and_the_map_are_read_as_wntr_reads_them():
    path = wntr.library.model_library.get_filepath("Net1")
    ours, theirs = wv.read_inpfile(path).to_dict(), wntr.network.WaterNetworkModel(path).to_dict()
    for key in ("options", "nodes", "links", "patterns", "curves", "sources", "controls"):
        assert rounded(ours[key]) == rounded(theirs[key])


def rounded(value):
    return re.sub(r"\d+\.\d+", lambda match: f"{float(match[0]):.10g}", repr(value))


@pytest.mark.skipif(not ORDINARY.is_dir(), reason="needs ../shared")
def test_ordinary_files_give_their_published_results(tmp_path):
    rows = [line.split("|") for line in (ORDINARY / "README.md").read_text().splitlines() if line.startswith("| `")]
    expected = {name: list(map(float, row[2:5])) for row in rows for name in re.findall(r"`(.*?)`", row[1])}
    assert len(expected) == len(list(ORDINARY.glob("*.inp"))) - 1
    for name, values in expected.items():
        wn = wv.read_inpfile(ORDINARY / f"{name}.inp")
        again = wv.read_inpfile(ordinary_copy(wn, tmp_path))
        for result in (run(plain_inp(wn), 2.3), run(tmp_path / "copy.inp", 2.2), run(plain_inp(again), 2.2)):
            pump, tank = result.links.index("PU"), result.nodes.index("T1")
            assert [1000 * result.flow[0, pump], result.power_kw[0, pump]] == pytest.approx(values[:2], abs=0.006), name
            assert result.head[-1, tank] == pytest.approx(values[2], abs=0.0006), name
    with pytest.raises(wv.InputError, match=r"'V1' of tank 'T1'"):
        wv.read_inpfile(ORDINARY / "decreasing-volume-curve.inp")


@pytest.mark.parametrize(
    ("section", "line"),
    [("REACTIONS", "Order Tank"), ("REACTIONS", "Bulk gone 1"), ("REACTIONS", "Tank gone 1"), ("QUALITY", "10")],
)
def test_a_row_of_water_quality_that_epanet_accepts_does_not_stop_a_model(section, line, tmp_path):
    text = Path(wntr.library.model_library.get_filepath("Net1")).read_text()
    (path := tmp_path / "a.inp").write_text(
        text.replace("[END]", f"[REACTIONS]\nOrder TANK1 0\n[{section}]\n{line}\n[END]")
    )
    assert run(path, 2.2, until=0).times == [0]
    with pytest.warns(UserWarning, match=f"{line}.* is left out"):
        wn = wv.read_inpfile(path)
    assert wn.options.reaction.tank_order == 0 and wn.num_pipes == 12
