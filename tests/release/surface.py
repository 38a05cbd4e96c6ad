"""All that a program may rely on: public names, their arguments with defaults, and the command's flags."""

import argparse
import inspect

import wntr_voltage as wv
from wntr_voltage.cli.parser import parser
from wntr_voltage.support import add_voltage_support


def _arguments(function):
    """In order. Only a keyword is needed of an argument that cannot be given by position."""
    parameters = inspect.signature(function).parameters.values()
    return [
        ("*" * (p.kind is p.KEYWORD_ONLY)) + str(p.replace(annotation=p.empty)) for p in parameters if p.name[0] != "_"
    ]


def surface():
    found = {
        "add_voltage_support": _arguments(add_voltage_support),
        "examples.paper_case": _arguments(wv.examples.paper_case),
    }
    for name in wv.__all__:
        thing = getattr(wv, name)
        found[name] = _arguments(thing) if inspect.isfunction(thing) or thing is wv.PumpConnection else []
        if inspect.isclass(thing):
            found |= {f"{name} is a {base.__name__}": [] for base in thing.__mro__[1:] if issubclass(base, Exception)}
            for member in {*dir(thing), *getattr(thing, "__dataclass_fields__", ())} - set(dir(Exception)):
                value = getattr(thing, member, None)
                if member[0] != "_":
                    found[f"{name}.{member}"] = _arguments(value) if inspect.isfunction(value) else []
    (commands,) = (action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    for command, sub in commands.choices.items():
        found[f"wntr-voltage {command}"] = [
            f"*{action.option_strings[-1]}={action.default}" if action.option_strings else action.dest
            for action in sorted(sub._actions, key=lambda action: bool(action.option_strings))
        ]
    return dict(sorted(found.items()))
