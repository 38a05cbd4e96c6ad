"""Short versions of the field's benchmarks; benchmarks/scheduling.py runs them whole."""

import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
import scheduling

DATA = Path(__file__).parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.exists(), reason="needs the scheduling benchmarks")


@pytest.mark.ci
@pytest.mark.parametrize(
    ("name", "most", "open_in_file"), [("Simple FSD, day 1", 155.12 * 1.005, False), ("van Zyl, 60 min", 325.14, True)]
)
def test_a_published_cost_is_reached_in_epanet(name, most, open_in_file):
    support = scheduling.PUBLISHED[name].support(DATA)
    result = support.solve()
    cost, holds = scheduling.in_epanet(support, result)
    assert holds and cost <= most
    assert 0.95 * cost < result.relaxed_cost < 0.999 * cost
    on = (result.scheduled.pump_speed.to_numpy() > 0).astype(int)
    starts = (np.diff(on, axis=0, prepend=int(open_in_file)) > 0).sum(axis=0)
    assert starts.max() <= next(iter(support.pumps.values())).max_starts


@pytest.mark.slow
def test_poormonds_first_eight_hours_come_near_their_relaxation():
    support = scheduling.PUBLISHED["Poormond, day 1"].support(DATA)
    support.horizon, support.energy_price_per_kwh = 8 * 3600, support.energy_price_per_kwh[:16]
    result = support.solve()
    cost, holds = scheduling.in_epanet(support, result)
    assert holds and cost == pytest.approx(result.cost, rel=1e-3) and cost < 1.1 * result.relaxed_cost
