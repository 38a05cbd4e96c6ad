"""The search that follows one under other limits."""

import logging

from villages import supported, with_clearwell

from wntr_voltage.solvers.floating.stage import Stage
from wntr_voltage.solving.loop import Search
from wntr_voltage.solving.review import Review


def test_no_pass_follows_an_eased_search_whose_seed_is_as_cheap_as_its_relaxation(caplog):
    """The clearwell cannot be kept, so the search runs again with that safeguard eased."""
    with caplog.at_level(logging.DEBUG, "wntr_voltage"):
        supported(with_clearwell(), "variable", final_level={"tower": 4.8}).solve()
    before, after = caplog.text.rsplit("the best plan under other limits", 1)
    assert "Pass(" in before and "Pass(" not in after


def test_pumping_all_day_is_slowly_checked_only_once_nothing_more_can_be_eased(monkeypatch):
    """No pass finds a plan, so it is all that there is."""
    easings, settled = [], Review.settled
    monkeypatch.setattr(Stage, "_best_of", lambda *_: None)
    monkeypatch.setattr(Search, "_is_slow_to_check", lambda *_: True)
    monkeypatch.setattr(
        Review, "settled", lambda self, *rest: easings.append(self.ready.easing) or settled(self, *rest)
    )
    result = supported(with_clearwell(controls="LINK lift CLOSED AT TIME 1")).solve()
    assert result._schedule.operation.on.all() and easings[0].misses
