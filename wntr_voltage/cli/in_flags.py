"""The library's messages in the command's terms."""

import ast
import re
import shlex

from .flags import FLAGS

_NAMES = {flag.setting: f"--{flag.name}" for flag in FLAGS.values()}
_NAMES |= {"column": "--price-column", "unit": "--price-unit", "timezone": "--timezone", "encoding": "--encoding"}
_NAMES |= {"time_column": "--price-time-column", "where": "--price-where"}
_ANY = "|".join(sorted(_NAMES, key=len, reverse=True))
_PYTHON = {
    r"; this error's attribute `monitor` lists the other watched buses": "",
    r" (?:to|in) read_(?:feeder|series)\b": "",
    r"Pass it to add_voltage_support|pass its new path to add_voltage_support": "give its file after the model",
    r"\buse pumps to schedule\b": "use --pump to schedule",
    r"Pass pumps=.*?pump_<id>\.": "Add --pump ID=BUS.",
    r"\b(drive|flow_range)='(\w+)'": r"--pump ID,\1=\2",
    r"(?i)\b(give) (it|one|every tank) the '(\w+)' formulation": r"\1 \2 --tank-formulation \3",
}


def in_flags(text: str) -> str:
    """A setting with an underscore is always its flag, and a plain word such as sigma only where it is being set."""
    text = re.sub(r"(?<=as in )where=(\{.*\})(?=\.$)", _where_flags, text)
    for pattern, words in _PYTHON.items():
        text = re.sub(pattern, words, text)
    text = re.sub(
        rf"(?<![\w-])({_ANY})=(?:True|\.\.\.|'([^']*)')?", lambda m: f"{_NAMES[m[1]]} {m[2] or ''}".strip(), text
    )
    text = re.sub(
        rf"(?i)\b(lower|raise|shorten|narrow|widen|set|change) ({_ANY})\b(?! [a-z]+ limit)",
        lambda m: f"{m[1]} {_NAMES.get(m[2], m[2])}",
        text,
    )
    return re.sub(rf"(?<![\w./-])({_ANY})(?![\w/]|\.\w)", lambda m: _NAMES[m[1]] if "_" in m[1] else m[1], text)


def _where_flags(found: re.Match[str]) -> str:
    pairs = ast.literal_eval(found[1]).items()
    return " ".join(f"--price-where {shlex.quote(f'{column}={value}')}" for column, value in pairs)
