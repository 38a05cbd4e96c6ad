"""A model's controls by time, for a plan that runs past the model's duration."""

from ..errors import listing
from ..io.inp.control_writer import event_time
from ..io.inp.units import to_hours
from ..settings.units import DAY
from ..water.timetable import Status
from .script import file_positions, seconds
from .text import InpText


def with_timed_controls_repeated(inp: str, end: int) -> tuple[str, tuple[str, ...]]:
    """The text in which they act again after each duration, as its patterns do, and notes on that.

    A model that has such controls beyond its duration already says what happens then.
    """
    text = InpText(inp)
    duration, controls = seconds(text, "DURATION") or DAY, text.rows("CONTROLS")
    timed = [(round(3600 * to_hours(row[5])), row[1], row[2]) for row in controls if row[3:5] == ["AT", "TIME"]]
    if end <= duration or any(time > duration for time, _, _ in timed):
        return inp, ()
    notes = []
    if any(row[1:3] == ["SYSTEM", "TIME"] for row in text.rows("RULES")):
        notes.append("Rules on SYSTEM TIME do not begin again after the model's duration; those on CLOCKTIME do.")
    if not timed:
        return inp, tuple(notes)
    links = list(dict.fromkeys(link for _, link, _ in timed))
    if duration % DAY:
        notes.append(f"The controls by time of {listing(links)} end with the model's duration, which is no whole day.")
        return inp, tuple(notes)

    others = {row[1] for row in controls if row[3:5] != ["AT", "TIME"]}
    others |= {row[2] for row in text.rows("RULES") if row[2:]}
    as_at_first = [(0, link, order) for link, order in _first_orders(text, links).items() if link not in others]
    for shift in range(duration, end, duration):
        again = [(shift + time, link, order) for time, link, order in [*as_at_first, *timed] if shift + time <= end]
        text.extend("CONTROLS", [["LINK", link, order, "AT TIME", event_time(time)] for time, link, order in again])
    notes.append(f"The controls by time of {listing(links)} begin again after the model's {duration // 3600} h.")
    return str(text), tuple(notes)


def _first_orders(text: InpText, links: list[str]) -> dict[str, str]:
    """What a control must say to put each link as the file has it."""
    kinds, positions = text.valve_kinds(), file_positions(text)
    orders = {}
    for link in links:
        status, setting = positions[link]
        unit = text.units.valve_setting(kinds.get(link))
        orders[link] = f"{setting / unit:.9g}" if status == Status.SET else status.name
    return orders
