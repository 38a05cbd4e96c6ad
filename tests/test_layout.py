"""Every package is installed, and a name has one meaning. import-linter guards the direction of imports."""

import ast
import configparser
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "wntr_voltage"


def test_no_two_classes_share_a_name():
    modules = (ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py"))
    names = Counter(node.name for module in modules for node in module.body if isinstance(node, ast.ClassDef))
    assert len(names) > 100 and [name for name, count in names.items() if count > 1] == []


def test_every_package_is_listed_for_the_wheel():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    found = {
        ".".join(path.parent.relative_to(base).parts)
        for base, folder in ((ROOT, PACKAGE), (ROOT / "plugins", ROOT / "plugins"))
        for path in folder.rglob("__init__.py")
    }
    assert found == set(config["options"]["packages"].split())
