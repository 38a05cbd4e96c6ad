"""The arguments of `backtest` and `offer` that `solve` does not have, and those of a history of demand."""

import argparse


def add_history(command: argparse.ArgumentParser, required: bool) -> None:
    group = command.add_argument_group("the history of demand")
    group.add_argument(
        "--demand-history",
        required=required,
        metavar="FILE",
        help="the total demand by date and time, for at least 14 days before; a forecast is made from it",
    )
    group.add_argument("--demand-column", metavar="NAME", help="the column to use, if it has several")
    group.add_argument("--demand-unit", metavar="UNIT", help="such as L/s or MGD (the one that it names, else m3/s)")
    group.add_argument("--holidays", metavar="DAYS", help="count as Sundays: IT, US-CA or 2026-12-25,... (none)")


def add_backtest(command: argparse.ArgumentParser) -> None:
    command.add_argument("--start-date", required=True, metavar="DAY", help="the first day, such as 2026-06-01")
    command.add_argument("--days", type=int, metavar="N", help="how many (all that the history covers)")
    command.add_argument("--foresight", action="store_true", help="plan for the demand that came, not its forecast")
    add_history(command, required=True)


def add_offer(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--window",
        required=True,
        metavar="FROM:TO",
        help="in which a call may come, since the model's start: 16h:21h. --duration is how long the call lasts",
    )
