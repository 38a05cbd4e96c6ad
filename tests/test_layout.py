"""Imports run one way, and every package is installed."""

import ast
import configparser
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "wntr_voltage"


def imports(path):
    """The modules that a file imports when it runs, at any depth; those for type checking alone are left out."""
    package, found = ".".join(path.relative_to(ROOT).parent.parts), set()
    pending = [ast.parse(path.read_text())]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            found |= {module} if node.module else {f"{module}.{alias.name}" for alias in node.names}
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            pending += ast.iter_child_nodes(node)
    return found


def used_by(folder):
    return set().union(*map(imports, (PACKAGE / folder).rglob("*.py")))


def test_the_core_imports_no_back_end():
    assert not {name.split(".")[0] for name in used_by(".")} & {
        *("dss", "opendssdirect", "pandapower", "wntr_voltage_opendss", "wntr_voltage_pandapower")
    }


def test_validation_shares_no_physics_with_the_optimiser():
    physics = ("casadi", "wntr_voltage.water", "wntr_voltage.robust", "wntr_voltage.power.lin3distflow")
    assert [name for name in used_by("validation") if name.startswith(physics)] == []


def test_the_optimiser_knows_neither_wntr_nor_epanet():
    outside = tuple(f"wntr_voltage.{name}" for name in ("epanet", "io", "validation", "solving", "report"))
    for folder in ("water", "robust"):
        assert [name for name in used_by(folder) if name.startswith(outside) or name.split(".")[0] == "wntr"] == []
    assert not any(name.startswith("wntr_voltage.robust") for name in used_by("water") | used_by("power"))


def test_every_package_is_listed_for_the_wheel():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    found = {
        ".".join(path.parent.relative_to(base).parts)
        for base, folder in ((ROOT, PACKAGE), (ROOT / "plugins", ROOT / "plugins"))
        for path in folder.rglob("__init__.py")
    }
    assert found == set(config["options"]["packages"].split())
