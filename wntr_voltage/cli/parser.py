"""The command's arguments and its --help."""

import argparse
from functools import partial
from importlib.metadata import version

from ..settings.declaration import Flag, FlagGroup
from .flags import FLAGS, PUMP
from .season_flags import add_backtest, add_history, add_offer

_EXIT_CODES = """\
exit codes:
  0 done   2 bad input   3 infeasible   4 failed validation   5 solver failure   130 interrupted"""
_EVERYTHING = "the scheduled .inp, CSV tables, the saved result and the report"
_SETTINGS = "Flags replace the settings stored in the model, and keep the rest. Defaults are in brackets."
_AS_PLAN = "It uses the settings of plan, and says what it assumed. The defaults in brackets are those of solve."


def parser() -> argparse.ArgumentParser:
    """Abbreviations are off, since a new flag would break scripts that use them."""
    top = argparse.ArgumentParser(
        "wntr-voltage",
        description="Pump schedules that keep a power feeder's voltages within limits for every load error.",
        epilog=f"To begin: wntr-voltage demo --out demo\n\n{_EXIT_CODES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {version('wntr_voltage')}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, about: str, more: str, usage: str, example: str, out: str = _EVERYTHING, samples: int = 1000
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name,
            prog=f"{top.prog} {name}",
            help=about,
            usage=f"%(prog)s {usage}[options]",
            description=f"{about[0].upper()}{about[1:]}.\n{more}",
            epilog=f"example:\n  wntr-voltage {name} {example}\n\n{_EXIT_CODES}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        sub.add_argument("--out", metavar="DIR", help=f"folder for {out}; without it nothing is written")
        sub.add_argument(
            "--samples", type=int, default=samples, metavar="N", help="random samples to validate (%(default)s)"
        )
        sub.add_argument("--seed", type=int, default=0, metavar="N", help="seed of those samples (0)")
        sub.add_argument(
            "--units", choices=("si", "model"), default="si", help="of water in the summary and report (si)"
        )
        sub.add_argument("--quiet", action="store_true", help="show no progress")
        sub.add_argument("--verbose", action="store_true", help="show each pass of the search, and each retry")
        return sub

    plan = command(
        "plan",
        "the daily job: from this morning's levels and today's prices to the operator's sheet",
        "It is solve with the settings that one would run on, and says what it assumed.\n"
        "Flags and the settings stored in the model replace those. The defaults in brackets are those of solve.",
        "MODEL [FEEDER] ",
        'Net1.inp --energy-price prices.csv --at "2026-12-21 05:20" --measured scada.csv --out today',
        samples=50,
    )
    plan.add_argument("--at", metavar="TIME", help="'2026-12-21 05:20' or now: the plan begins at the next period")
    plan.add_argument("--measured", metavar="FILE", help="a SCADA export of levels and pumps: time,name,value, or wide")
    add_history(plan, required=False)
    _add_strict(plan)
    _add_case(plan)
    command("demo", "plan and validate a town's day of voltage support", "It needs no files.", "", "--out demo")
    solve = command(
        "solve",
        "find a schedule for a model, with or without a feeder, and validate it",
        _SETTINGS,
        "MODEL [FEEDER] ",
        "Net1.inp feeder.dss --pump 9=66 --sigma 0.03 --out plan",
    )
    _add_case(solve)
    validate = command(
        "validate",
        "check a saved result in EPANET and the feeder's power flow",
        "It prints the worst margin of each kind.",
        "RESULT ",
        "plan/result.json --samples 5000 --seed 1",
        "the report and the margins",
    )
    validate.add_argument("result", metavar="RESULT", help="a result.json, or the folder that holds it")
    validate.add_argument("--feeder", metavar="FEEDER", help="the feeder's file, if it has moved")
    sweep = command(
        "sweep",
        "solve and validate every combination of some settings",
        _SETTINGS,
        "MODEL [FEEDER] --vary FLAG VALUE... ",
        "Net1.inp feeder.dss --pump 9=66 --vary sigma 0.01 0.02 --vary policy affine curtail --out study",
        "sweep.csv and the finished cases, from which a stopped sweep resumes",
        20,
    )
    _add_vary(sweep, required=True)
    _add_case(sweep)
    backtest = command(
        "backtest",
        "what daily plans would have saved over a season, under the demand that came",
        _AS_PLAN,
        "MODEL [FEEDER] --demand-history FILE --start-date DAY ",
        "Net1.inp --energy-price prices.csv --demand-history demand.csv --start-date 2026-06-01 --out summer",
        "the report, the season as one .inp, and the finished days, from which a stopped backtest resumes",
        20,
    )
    add_backtest(backtest)
    _add_vary(backtest, required=False)
    offer = command(
        "offer",
        "the caps on power that can be promised to the grid, and what each costs",
        _AS_PLAN,
        "MODEL [FEEDER] --window FROM:TO --duration TIME ",
        "Net1.inp --energy-price prices.csv --window 16h:21h --duration 3h --out offer",
        "the table and its plot",
        200,
    )
    add_offer(offer)
    for as_plan in (backtest, offer):
        _add_strict(as_plan)
        _add_case(as_plan)
    return top


def _add_vary(command: argparse.ArgumentParser, required: bool) -> None:
    command.add_argument(
        "--vary",
        action="append",
        nargs="+",
        required=required,
        default=None if required else [],
        metavar=("FLAG", "VALUE"),
        help="a flag below, without its dashes, and the values to try; repeat it for a grid",
    )
    where = command.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="local processes; 0 works in this one (one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster of this scheduler")


def _add_strict(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--strict", action="store_true", help="keep every limit, also those that today's controls break"
    )


def _add_case(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", metavar="MODEL", help="an EPANET .inp file")
    command.add_argument(
        "feeder",
        metavar="FEEDER",
        nargs="?",
        help="an OpenDSS .dss or pandapower .json file (the model's, else none: all pumps are scheduled)",
    )
    command.add_argument("--encoding", metavar="NAME", help="the model's code page, such as cp1251 (detected)")
    pumps = command.add_argument_group(PUMP.group)
    pumps.add_argument("--pump", action="append", default=[], metavar=PUMP.metavar, help=_help(PUMP))
    pumps.add_argument(
        "--disconnect", action="append", default=[], metavar="ID", help="leave a pump to its own controls"
    )
    file = command.add_argument_group("the file of --energy-price")
    file.add_argument("--price-column", metavar="NAME", help="the column to use, if it has several")
    file.add_argument("--price-time-column", metavar="NAME", help="the column of times, if it has several")
    file.add_argument(
        "--price-where",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="the rows to use, such as Zone=WEST; repeat it for more columns",
    )
    file.add_argument("--price-unit", metavar="UNIT", help="such as MWh or p/kWh (the one that it names, else kWh)")
    file.add_argument(
        "--timezone", metavar="ZONE", help="of the model's clock, such as Europe/Berlin, for times in UTC"
    )
    groups = {title: command.add_argument_group(title) for title in FlagGroup if title is not PUMP.group}
    groups[PUMP.group] = pumps
    for flag in FLAGS.values():
        add = partial(groups[flag.group].add_argument, f"--{flag.name}", dest=flag.name, help=_help(flag))
        if flag.metavar:
            add(metavar=flag.metavar)
        else:
            add(action="store_const", const="yes")


def _help(flag: Flag) -> str:
    """argparse takes % for the start of a format."""
    return flag.help.replace("%", "%%")
