"""The search that follows one under other limits."""

import logging

from villages import supported, with_clearwell


def test_no_pass_follows_an_eased_search_whose_seed_is_as_cheap_as_its_relaxation(caplog):
    """The clearwell cannot be kept, so the search runs again with that safeguard eased."""
    with caplog.at_level(logging.DEBUG, "wntr_voltage"):
        supported(with_clearwell(), "variable", final_level={"tower": 4.8}).solve()
    before, after = caplog.text.rsplit("the best plan under other limits", 1)
    assert "Pass(" in before and "Pass(" not in after
