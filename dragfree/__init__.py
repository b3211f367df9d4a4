"""LISA from closed-loop spacecraft dynamics to TDI observables.

The names in ``__all__`` are the public interface; everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dragfree.errors import InputError, RunError

if TYPE_CHECKING:
    from dragfree.pipeline.results import Run, open_run
    from dragfree.pipeline.runner import run
    from dragfree.scenario.model import Scenario

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Run",
    "RunError",
    "Scenario",
    "open_run",
    "run",
]

# Imported on first use, so that the command starts without the scientific libraries.
_HOMES = {
    "Run": "pipeline.results",
    "Scenario": "scenario.model",
    "open_run": "pipeline.results",
    "run": "pipeline.runner",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dragfree' has no attribute {name!r}")
    return getattr(import_module(f"dragfree.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
