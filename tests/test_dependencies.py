"""pyproject.toml declares what the package imports, and nothing else."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def names(requirements):
    return {re.match(r"[\w.-]+", each)[0].lower().replace("_", "-") for each in requirements}


def imported():
    """The distributions that the package imports, also inside functions, but not only for type checking."""
    modules = set()
    for path in ROOT.glob("dragfree/**/*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        for node in tree.body:
            if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
                node.body = []
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                modules |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module.partition(".")[0])
    owners = packages_distributions()
    return names(owners.get(name, [name])[0] for name in modules - sys.stdlib_module_names - {"dragfree"})


def test_all_that_is_imported_is_declared_and_all_that_is_required_is_imported():
    extras = [
        each
        for extra, listed in PROJECT["optional-dependencies"].items()
        if extra not in ("dev", "docs")
        for each in listed
    ]
    assert imported() == names([*PROJECT["dependencies"], *extras])


def test_numba_is_capped_at_a_minor_release():
    assert any(re.fullmatch(r"numba>=[\d.]+,<0\.\d+", each) for each in PROJECT["dependencies"])
