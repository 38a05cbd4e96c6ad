"""The commands `backtest` and `offer`, which use the settings of `plan`."""

import copy
import textwrap
from argparse import Namespace
from typing import Any

import pandas as pd
from wntr.network import WaterNetworkModel

from ..errors import InputError, clock, hours
from ..report import spreadsheet
from ..report.plots import rendered
from ..season.charts import offer_chart
from ..season.season_file import season_inp
from ..settings import checks, readers
from ..settings.declaration import Flag, FlagGroup
from ..settings.plan import PLAN_DEFAULTS
from ..studies.cases import expand
from ..studies.seasons import SEASON_NUMBERS
from ..support import VoltageSupport, until
from . import case
from .console import Exit, progress_display, say, tell
from .history import history_of, holidays_of
from .in_flags import in_flags
from .one_case import checked_output
from .output import REPORT
from .plan_case import open_for_planning, say_assumed, with_plan_defaults
from .sweeping import SWEEP, swept

_DAYS, _SEASON, _OFFER, _PLOT = "days.csv", "season.inp", "offer.csv", "offer.png"
_OFFERED = {
    "max_kw": ("Cap (kW)", "{:.1f}"),
    "reduction_kw": ("Reduction (kW)", "{:z.1f}"),
    "cost": ("Cost of standing ready", "{:.2f}"),
    "worst_bus": ("Worst bus", "{}"),
    "voltage_gain_pu": ("Voltage gained (pu)", "{:z.4f}"),
}


def backtest(arguments: Namespace) -> Exit:
    wn, changes = open_for_planning(arguments), case.changes(arguments)
    if "date" in changes or "duration" in changes:
        raise InputError("A backtest takes its days from --start-date and --days; leave out --date and --duration.")
    changes["date"] = checks.day("--start-date", arguments.start_date)
    season = {"demand": history_of(arguments), "start_date": changes["date"], "days": arguments.days}
    season |= {"holidays": holidays_of(arguments), "foresight": arguments.foresight}
    if arguments.vary:
        return _swept(wn, changes, season, arguments)
    if arguments.workers is not None or arguments.scheduler:
        raise InputError("One season's days follow each other, so --workers and --scheduler need --vary.")
    out = checked_output(arguments, (REPORT, _DAYS, _SEASON), case.input_files(wn, arguments))
    support, options = _assumed(wn, changes, arguments)
    options |= {"folder": None if out is None else out.folder / "days"}
    with progress_display(arguments.quiet) as progress:
        try:
            found = support.backtest(**season, **options, progress=progress)
        except KeyboardInterrupt:
            if out is not None:
                tell("The finished days are kept, and the same command goes on from them.")
            raise
    say(in_flags(found.summary()))
    if out is None:
        say("\nNothing was written; --out DIR saves the report, and lets a stopped backtest resume.")
    else:
        days = found.days.set_axis(found.days.index.strftime("%Y-%m-%d"))
        out.write({REPORT: found.to_html(), _DAYS: spreadsheet.as_csv(days), _SEASON: season_inp(found._season)})
        say(f"\n{REPORT}, {_DAYS} and {_SEASON} are in {out.folder}")
    return Exit.OK if found.days["planned"].any() else Exit.INFEASIBLE


def _swept(wn: WaterNetworkModel, changes: dict[str, Any], season: dict[str, Any], arguments: Namespace) -> Exit:
    """Each case gets the defaults that `plan` would give it."""
    out = checked_output(arguments, [SWEEP], case.input_files(wn, arguments))
    cases = []
    for varied in expand(case.grid(wn, arguments)):
        support = with_plan_defaults(copy.deepcopy(wn), changes | varied, arguments)[0]
        settled = {name: getattr(support, name) for name in (*PLAN_DEFAULTS, "pumps")}
        cases.append(changes | varied | settled)
    return swept(wn, cases, season, SEASON_NUMBERS, arguments, out)


def offer(arguments: Namespace) -> Exit:
    wn, changes = open_for_planning(arguments), case.changes(arguments)
    if "duration" not in changes:
        raise InputError("Say how long a call may last, as in --duration 3h.")
    first, last = Flag("window", _window, "", "", FlagGroup.METHOD).value(arguments.window)
    duration, clock_start = changes.pop("duration"), int(wn.options.time.start_clocktime)
    out = checked_output(arguments, (_OFFER, _PLOT), case.input_files(wn, arguments))
    window = hours([first], last - first, clock_start)
    if clock_start:
        tell(f"--window counts from the model's start at {clock(clock_start)}, so on the clock it is {window}.")
    support, options = _assumed(wn, changes, arguments)
    with progress_display(arguments.quiet) as progress:
        table = support.firm_offer((first, last), duration, **options, progress=progress)
    title = f"A call of {duration / 3600:g} h with no notice, in {window}"
    say(f"{title}\nWith no call the pumps draw {table.attrs['mean_kw']:.1f} kW there on average.\n")
    say(_offer_in_words(table))
    call = f"{first / 3600:g}h:{last / 3600:g}h:{duration / 3600:g}h:{table['max_kw'].iloc[-1]:g}"
    say(f"\nEach row has been validated. To keep the last one's promise, plan each day with --on-call {call}")
    if out is None:
        say("Nothing was written; --out DIR saves the table and a plot.")
    else:
        out.write(
            {_OFFER: spreadsheet.as_csv(table.set_index("max_kw")), _PLOT: rendered(offer_chart(table, title), "png")}
        )
        say(f"{_OFFER} and {_PLOT} are in {out.folder}")
    return Exit.OK


def _window(text: str) -> tuple[float, float]:
    if text.count(":") != 1:
        raise InputError(f"{text!r} is not a window; give its ends in hours since the model's start, as in 16h:21h.")
    return readers.pair(text, readers.seconds)


def _offer_in_words(table: pd.DataFrame) -> str:
    shown = {words: table[name].map(form.format) for name, (words, form) in _OFFERED.items() if name in table}
    lines = [f"{cap:g} kW is not offered: {cause}" for cap, cause in table.attrs["refused"].items()]
    for warning, caps in table[table["warnings"] != ""].groupby("warnings", sort=False)["max_kw"]:
        lines.append(f"WARNING at {', '.join(f'{cap:g}' for cap in caps)} kW: {warning}")
    wrapped = [textwrap.fill(in_flags(line), 100, subsequent_indent="  ") for line in lines]
    return "\n".join([pd.DataFrame(shown).to_string(index=False), *wrapped])


def _assumed(
    wn: WaterNetworkModel, changes: dict[str, Any], arguments: Namespace
) -> tuple[VoltageSupport, dict[str, Any]]:
    """The case, and the options of its method. Says what it assumes."""
    support, options, sentences = with_plan_defaults(wn, changes, arguments)
    support._settings = until(wn, support._settings, options.pop("duration"))
    say_assumed(sentences)
    return support, options | {"samples": arguments.samples, "seed": arguments.seed}
