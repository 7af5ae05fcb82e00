"""Work flows one way, and the imports keep to that. docs/architecture.md has the diagram."""

import ast
import re
from functools import cache
from pathlib import Path

import pytest

import ibfu_sweep

ROOT = Path(ibfu_sweep.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.rglob("*.py")
}
# A package may import only those before it.
ORDER = ["errors", "documents", "environment", "engine", "tables", "study", "guessing"]
ORDER += ["program", "scoring"]
ORDER += ["search", "store", "batch", "cluster", "analysis", "figures", "tasks", "driver"]
ORDER += ["api", "cli"]


@cache
def imports(module):
    """Ours by their dotted names within the package, and others' with a leading colon."""
    found, home = set(), module.split(".")
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            found |= {":" + each.name.split(".")[0] for each in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            found.add(":" + node.module.split(".")[0])
        elif isinstance(node, ast.ImportFrom):
            base = home[: -node.level] + (node.module.split(".") if node.module else [])
            names = [base] + [[*base, each.name] for each in node.names]
            found |= {".".join(name) for name in names} & MODULES.keys()
    return found


def reached(package):
    """Everything that its modules import, however indirectly."""
    waiting, seen = {name for name in MODULES if name.split(".")[0] == package}, set()
    while waiting:
        seen |= waiting
        waiting = set().union(*(imports(name) for name in waiting if name in MODULES)) - seen
    return seen


def test_every_package_has_its_place():
    assert {name.split(".")[0] for name in MODULES} == {*ORDER, "__init__", "__main__"}


@pytest.mark.parametrize("package", ORDER)
def test_it_imports_only_what_comes_before_it(package):
    later = ORDER[ORDER.index(package) + 1 :]
    assert not [name for name in reached(package) if name.split(".")[0] in later]


@pytest.mark.parametrize(
    ("package", "banned"),
    [
        ("engine", "errors|documents|:(ibfu_sweep|pandas|dask|distributed|optuna|matplotlib)"),
        ("batch", "engine|study|scoring|search|store|:distributed"),
        ("cluster", "engine|study|scoring|search|store"),
        ("tasks", "driver|cluster|analysis|figures"),
        ("analysis", r"tasks|cluster|engine\.(samplers|mcmc|fit|pooling)"),
        ("figures", r"tasks|cluster|engine\.(samplers|mcmc|fit|pooling)"),
    ],
)
def test_what_it_must_never_reach(package, banned):
    assert not [name for name in reached(package) if re.match(banned, name)]


def test_indirect_imports_are_seen():
    assert {"engine.samplers.chains", ":scipy"} <= reached("driver")
