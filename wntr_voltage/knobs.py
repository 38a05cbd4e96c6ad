import os

_K = dict(item.split("=") for item in os.environ.get("K", "").split(",") if item)


def K(name, default):
    return type(default)(_K[name]) if name in _K else default
