"""The rules of docs/understand/architecture.md."""

import ast
import inspect
import re
from functools import cache
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import dragfree
from dragfree.stages import STAGES

ROOT = Path(__file__).parents[1]
LAYERS = re.findall(
    r"^\| `(\w+)/` \|", (ROOT / "docs" / "understand/architecture.md").read_text("utf-8"), re.MULTILINE
)
#: Released names. Add to this list, and never take from it.
RELEASED = {
    "InputError": None,
    "RunError": None,
    "Scenario": None,
    "Run": "folder",
    "draw_noise": "scenario waves",
    "export_instrument": "dir file t0",
    "export_ldc": "dir file t0 blind series",
    "export_measurements": "dir file t0",
    "export_mojito": "dir file t0 blind series",
    "impact_template": "scenario impact before after",
    "import_measurements": "file out orbits changes options",
    "linear_model": "scenario side opening_angle",
    "margins": "scenario side opening_angle spacecraft",
    "noise_covariance": "scenario frequency channels time",
    "open_run": "dir",
    "clean": "dir threshold protect coefficients max_error workers scheduler progress assume calibration",
    "deglitch": "dir threshold protect workers scheduler progress assume calibration",
    "reconstruct": "dir threshold workers scheduler progress",
    "run": "scenario out until workers scheduler seeds progress",
    "sampled_plant": "scenario loops dt side opening_angle spacecraft as_built",
    "sensitivity": "scenario frequency time",
    "subtract_ttl": "dir coefficients max_error workers scheduler progress",
    "template_snr": "scenario template",
    "to_lisaorbits": "scenario",
    "undo": "dir redo",
    "verify": "dir",
    "wave_template": "scenario start stop",
    "whiten": "run lowest",
}


@cache
def import_statements(path):
    nodes = ast.walk(ast.parse(path.read_text("utf-8")))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def imports(package):
    for path in (ROOT / "dragfree" / package).rglob("*.py"):
        for node in import_statements(path):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            else:
                yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)


def test_the_table_lists_every_package():
    assert set(LAYERS) == {path.parent.name for path in ROOT.glob("dragfree/*/__init__.py")}


@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_down_the_table(package):
    position = LAYERS.index(package)
    forbidden = [f"dragfree.{above}." for above in LAYERS[:position]]
    if position >= LAYERS.index("signatures"):
        forbidden += ["dask.", "distributed.", "typer.", "rich.", *["matplotlib."] * (package != "display")]
    assert [(file, name) for file, name in imports(package) if f"{name}.".startswith(tuple(forbidden))] == []


def test_the_pipeline_is_used_through_six_modules():
    """The lazy names of the package count, and a module that declares ``__all__`` gives only those names."""
    interface = {"runner", "schedule.executor", "results", "writing", "destination", "upkeep"}
    used = {name for package in LAYERS if package != "pipeline" for _, name in imports(package)}
    used |= {f"dragfree.{home}.{name}" for name, home in dragfree._HOMES.items()}
    inside = {
        name.removeprefix("dragfree.pipeline.") for name in used if name.startswith("dragfree.pipeline.")
    }
    for home, _, name in (each.rpartition(".") for each in inside - interface):
        assert home in interface, f"{home}.{name}"
        assert name in getattr(import_module(f"dragfree.pipeline.{home}"), "__all__", [name]), name
    assert inside


def test_only_the_backend_uses_the_internals_of_numba():
    users = {
        path.parent.relative_to(ROOT).as_posix()
        for path in ROOT.glob("dragfree/**/*.py")
        if re.search(r"numba\.core\b|from numba import .*\bcore\b", path.read_text("utf-8"))
    }
    assert users == {"dragfree/numerics/backend"}


def test_the_folders_of_the_pipeline_import_only_those_below():
    levels = ["storage", "folder", "schedule", "grid"]
    for position, level in enumerate(levels):
        inner = {
            name.split(".")[2] for _, name in imports(f"pipeline/{level}") if "dragfree.pipeline." in name
        }
        assert inner <= set(levels[: position + 1]), level


def test_the_graph_knows_the_stages_only_by_their_contract():
    text = (ROOT / "dragfree" / "pipeline" / "schedule" / "graph.py").read_text("utf-8")
    assert not re.findall(rf"\b({'|'.join(STAGES)})\b", text)


def test_released_names_keep_their_arguments():
    assert set(dragfree.__all__) == set(RELEASED)
    for name, arguments in RELEASED.items():
        public = getattr(dragfree, name)
        assert public.__doc__, name
        if arguments:
            assert " ".join(inspect.signature(public).parameters).startswith(arguments), name


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions count; those for type checking do not."""
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.glob("dragfree/**/*.py")
    }
    graph = {}
    for module, path in files.items():
        tree = ast.parse(path.read_text("utf-8"))
        tree.body = [
            node for node in tree.body if "TYPE_CHECKING" not in ast.dump(getattr(node, "test", ast.Pass()))
        ]
        found = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        names = {
            name
            for node in found
            for alias in node.names
            for name in (node.module, f"{node.module}.{alias.name}")
        }
        graph[module] = names & set(files)
    assert len(list(TopologicalSorter(graph).static_order())) == len(files)
