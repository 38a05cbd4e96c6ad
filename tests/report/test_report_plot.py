"""The figure of `plot`."""

import io
import itertools
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest
from report_cases import PUMP, enlarged, paper, small


def by_title(figure):
    return {axes.get_title(): axes for axes in figure.axes}


def drawn(axes, label):
    return [line.get_ydata() for line in axes.lines if line.get_label() == label]


def band(axes):
    heights = axes.collections[0].get_paths()[0].vertices[:, 1]
    return pytest.approx((heights.min(), heights.max()))


def test_draws_the_schedule_its_bands_and_its_limits():
    result, open_before = paper(), plt.get_fignums()
    panels = by_title(result.plot())
    pump, tank = panels["Pump 9 at bus 671"], panels["Tank 3"]
    (lowest,) = (axes for title, axes in panels.items() if title.startswith("Lowest"))
    np.testing.assert_array_equal(drawn(pump, "Schedule")[0][::2], result.scheduled.pump_power_kw["9"])
    np.testing.assert_array_equal(drawn(tank, "Schedule")[0], result.scheduled.tank_level["3"])
    assert band(pump) == (result.lower.pump_power_kw["9"].min(), result.upper.pump_power_kw["9"].max())
    assert band(tank) == (result.lower.tank_level["3"].min(), result.upper.tank_level["3"].max())
    assert band(lowest).expected[0] == pytest.approx(result.lower.voltage_pu.min().min())
    assert [values[0] for axes in (tank, lowest) for values in drawn(axes, "Limit")] == pytest.approx([0, 15, 0.95])
    assert plt.get_fignums() == open_before


@pytest.mark.ci
def test_many_pumps_and_tanks_do_not_overlap():
    figure = enlarged(paper()).plot()
    figure.savefig(io.BytesIO(), format="png")
    titles = by_title(figure)
    assert sum(title.startswith("Pump") for title in titles) == 7
    assert "Tank tank29" in titles
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert min(axes.bbox.height for axes in figure.axes) > figure.dpi


def test_a_name_is_not_mathematics_and_tanks_may_be_missing():
    figure = small(None).plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert [title.split()[0] for title in by_title(figure)] == ["Pump", "Junction", "Lowest", "Highest"]
    assert f"Pump {PUMP} at bus 671" in by_title(figure)


@pytest.mark.ci
def test_threads_draw_the_same_picture():
    result = paper(1)
    with ThreadPoolExecutor(3) as pool:
        pictures = set(pool.map(lambda _: result.plot()._repr_png_(), range(3)))
    assert pictures == {result.plot()._repr_png_()}
