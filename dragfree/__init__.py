"""LISA from closed-loop spacecraft dynamics to TDI observables.

The names in ``__all__`` are the public interface; everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dragfree.errors import InputError, RunError

if TYPE_CHECKING:
    from dragfree.control.linear_loop import linear_model
    from dragfree.control.margins import margins
    from dragfree.control.plants import sampled_plant
    from dragfree.exchange.exports import export_measurements
    from dragfree.exchange.importing import import_measurements
    from dragfree.exchange.instrument import export_instrument
    from dragfree.exchange.ldc import export_ldc
    from dragfree.exchange.mojito import export_mojito
    from dragfree.exchange.orbits import to_lisaorbits
    from dragfree.ground.cleaning import clean
    from dragfree.ground.glitches.cleaning import deglitch
    from dragfree.ground.impacts.reconstruction import reconstruct
    from dragfree.ground.tilt.subtraction import subtract_ttl
    from dragfree.ground.whitening import whiten
    from dragfree.pipeline.results import Run, open_run
    from dragfree.pipeline.runner import run
    from dragfree.pipeline.upkeep import undo, verify
    from dragfree.scenario.model import Scenario
    from dragfree.signatures.drawing import draw_noise
    from dragfree.signatures.noise import noise_covariance, sensitivity
    from dragfree.signatures.snr import template_snr
    from dragfree.signatures.templates import impact_template
    from dragfree.signatures.wave_template import wave_template

__version__ = "0.5.0"
__all__ = [
    "InputError",
    "Run",
    "RunError",
    "Scenario",
    "clean",
    "deglitch",
    "draw_noise",
    "export_instrument",
    "export_ldc",
    "export_measurements",
    "export_mojito",
    "impact_template",
    "import_measurements",
    "linear_model",
    "margins",
    "noise_covariance",
    "open_run",
    "reconstruct",
    "run",
    "sampled_plant",
    "sensitivity",
    "subtract_ttl",
    "template_snr",
    "to_lisaorbits",
    "undo",
    "verify",
    "wave_template",
    "whiten",
]

# Imported on first use, so that the command starts without the scientific libraries.
_HOMES = {
    "Run": "pipeline.results",
    "Scenario": "scenario.model",
    "clean": "ground.cleaning",
    "deglitch": "ground.glitches.cleaning",
    "draw_noise": "signatures.drawing",
    "export_instrument": "exchange.instrument",
    "export_ldc": "exchange.ldc",
    "export_measurements": "exchange.exports",
    "export_mojito": "exchange.mojito",
    "impact_template": "signatures.templates",
    "import_measurements": "exchange.importing",
    "linear_model": "control.linear_loop",
    "margins": "control.margins",
    "noise_covariance": "signatures.noise",
    "open_run": "pipeline.results",
    "reconstruct": "ground.impacts.reconstruction",
    "run": "pipeline.runner",
    "sampled_plant": "control.plants",
    "sensitivity": "signatures.noise",
    "subtract_ttl": "ground.tilt.subtraction",
    "template_snr": "signatures.snr",
    "to_lisaorbits": "exchange.orbits",
    "undo": "pipeline.upkeep",
    "verify": "pipeline.upkeep",
    "wave_template": "signatures.wave_template",
    "whiten": "ground.whitening",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dragfree' has no attribute {name!r}")
    return getattr(import_module(f"dragfree.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
