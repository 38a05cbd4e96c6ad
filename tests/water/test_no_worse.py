"""Limits that the model's own operation breaks. EPANET 2.2 runs both that operation and the schedule."""

import numpy as np
import pytest
from small_networks import Model, epanet
from solved import exported

import wntr_voltage as wv

FEEDER = """
New Circuit.weak basekv=4.16 pu=1 bus1=source mvasc3=1e6 mvasc1=1e6
New Line.trunk bus1=source bus2=works length=1 r1=0.5 x1=0.5 r0=0.5 x0=0.5 c1=0 c0=0
New Line.spur bus1=works bus2=farm length=1 r1=2 x1=2 r0=2 x0=2 c1=0 c0=0
New Load.farm bus1=farm kv=4.16 kw=300 pf=0.95 vminpu=0.7
Set VoltageBases=[4.16]
CalcVoltageBases
"""


def heads(text, node):
    run = epanet.run(str(text), 2.2)
    return np.array(run.times), run.head[:, run.nodes.index(node)]


def refusal(support):
    with pytest.raises(wv.InfeasibleError) as caught:
        support.solve()
    support.no_worse = True
    return str(caught.value)


def test_a_pressure_moves_for_its_junction_only():
    model = Model(0, hours=4).add("JUNCTIONS", "attic", 60, 0.1).add("PIPES", "stair", "J3", "attic", 50, 100, 100)
    support = model.read().add_voltage_support(min_pressure=25)
    assert "no_worse=True" in refusal(support).splitlines()[0]
    result = support.solve()
    assert heads(exported(result), "attic")[1].min() > heads(model, "attic")[1].min() - 0.021
    assert result.lower.pressure.drop(columns="attic").min().min() >= 25
    assert [note for note in result.notes if note.startswith("no_worse")] == [
        f"no_worse: the minimum pressure at junction attic ({heads(model, 'attic')[1].min() - 60.02:.2f} m) is that "
        "of the own run."
    ]
    assert result.validate(2).passed


@pytest.mark.ci
@pytest.mark.parametrize("drive", ["fixed", "variable"])
def test_a_tank_that_empties_may_do_so_but_for_no_longer(drive):
    model = Model(0).add("TANKS", "cistern", 72, 1.5, 0.5, 3, 6, 0).add("PIPES", "tap", "cistern", "J1", 600, 80, 100)
    support = model.read().add_voltage_support(pumps={"P1": wv.PumpConnection(None, drive=drive)})
    assert "no_worse=True" in refusal(support).splitlines()[0]
    result = support.solve()

    def seconds_empty(text):
        times, head = heads(text, "cistern")
        return np.diff(times) @ ((head[1:] < 72.5002) & (head[:-1] < 72.5002))

    assert 3600 < seconds_empty(exported(result)) <= seconds_empty(model) + 30
    assert any("cistern" in note and "EMPTY" in note for note in result.notes)
    assert result.validate(2).passed and result.demand_headroom < 1


@pytest.mark.parametrize("policy", ["affine", "curtail"])
def test_a_voltage_moves_for_its_node_only(policy, tmp_path):
    (path := tmp_path / "weak.dss").write_text(FEEDER)
    wn = Model(0, hours=4).read()
    support = wn.add_voltage_support(path, {"P1": "works"}, sigma=0.03, energy_price_per_kwh=-0.1, policy=policy)
    assert "no_worse=True" in refusal(support).splitlines()[0]
    result = support.solve()
    own, ours = result.comparison.loc["lowest_voltage_pu"]
    assert own - 3e-4 < ours < 0.95
    (note,) = [note for note in result.notes if "lower voltage limit" in note]
    assert "farm.1" in note and "works" not in note
    limit = float(note.split("farm.1 (")[1].split()[0])
    assert own - 3e-4 < limit < own
    result.save(tmp_path / "result.json")
    assert wv.load_result(tmp_path / "result.json").validate(10).passed


def test_one_message_has_all_that_must_be_relaxed(tmp_path):
    (path := tmp_path / "weak.dss").write_text(FEEDER)
    text = refusal(Model(0, hours=4).read().add_voltage_support(path, {"P1": "works"}, min_pressure=90))
    assert "farm.1" in text and "minimum pressure" in text


def test_it_changes_nothing_where_no_limit_is_broken():
    wn = Model(0, hours=4).read()
    plain, relaxed = (wn.add_voltage_support(no_worse=flag).solve() for flag in (False, True))
    assert (plain.cost, plain.notes) == (relaxed.cost, relaxed.notes)
