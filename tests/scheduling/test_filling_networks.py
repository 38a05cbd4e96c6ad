"""On small networks whose tanks fill, no usual way to run the pumps beats the search, and EPANET 2.2 agrees."""

import pytest
from filling_networks import TEMPTATIONS, Drawn, epanet

# Each of these once showed a fault of its own.
MET = {
    8: "a constant-power pump stays stalled in the export after its tank has drained",
    384: "EPANET 2.2 leaves it stalled even if the export starts it again",
}


@pytest.mark.ci
@pytest.mark.quick(3)
@pytest.mark.parametrize("seed", [*range(8), *MET])
def test_a_drawn_network(seed):
    assert Drawn(seed, temptations=seed not in MET).faults() == []


def fills_a_tank(drawn):
    """Under the model's own controls."""
    run = epanet.run(str(drawn.model(drawn.own)), 2.2)
    highest = dict(zip(run.nodes, run.head.max(axis=0)))
    return any(highest[name] > tank.elevation + tank.max_level - 1e-3 for name, tank in drawn.wn.tanks())


def test_the_draws_do_fill_tanks_and_have_a_cost_to_beat():
    drawn = [Drawn(seed) for seed in range(8)]
    assert sum(map(fills_a_tank, drawn)) >= 5
    assert sum(each.usual_cost < float("inf") for each in drawn) >= 5
    assert {each.drive for each in drawn} == {"fixed", "variable"} and any(each.features["valve"] for each in drawn)
    assert set().union(*(each.has for each in drawn)) == set(TEMPTATIONS)
