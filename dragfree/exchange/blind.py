"""What a blind export may say of a run: all that the ground knows, and nothing else."""

import os
from typing import Any

from dragfree.errors import LOG
from dragfree.scenario.keys import defaults_of
from dragfree.scenario.model import Scenario
from dragfree.scenario.roles import HIDDEN
from dragfree.scenario.values import leaves
from dragfree.scenario.writer import toml_value

_GUESSABLE = 2**40  # below it, every seed can be tried against the gaps or the noise
_CALIBRATED = ("ranging.bias", "electronics.isi", "electronics.tmi", "electronics.rfi")
_NOTICE = (
    "# This export is blind. The seed, the events, the sky and the instrument's secrets\n"
    "# have their defaults here, and not the values that were flown. Files are named without their folders.\n"
)


def blinded(scenario: Scenario) -> Scenario:
    """Return the scenario that a blind export describes, which lacks the hidden settings."""
    if scenario.seed < _GUESSABLE and not scenario.measurements.file:
        LOG.warning(
            f"seed: {scenario.seed} can be guessed, and gives away the noise and every drawn population. "
            "For a real challenge, run with a random seed of 18 digits."
        )
    uncalibrated = {} if scenario.tdi.calibrated else {key: [0.0] * 6 for key in _CALIBRATED}
    return scenario.everywhere(defaults_of(*HIDDEN) | uncalibrated)


def _paths(value: object) -> list[str]:
    return [leaf for leaf in leaves(value) if isinstance(leaf, str) and os.path.isabs(leaf)]


def blind_text(scenario: Scenario) -> str:
    """Return the TOML of a scenario that ``blinded`` gave. The name of a folder might tell too much."""
    text = scenario.to_toml()
    for path in _paths(scenario.model_dump()):
        text = text.replace(toml_value(path), toml_value(os.path.basename(path)))
    return _NOTICE + text


def blind_metadata(metadata: dict[str, Any]) -> dict[str, Any]:
    """Return LISA Instrument's metadata of such a scenario, with no seed and no folders."""
    names = {key: os.path.basename(path) for key, value in metadata.items() for path in _paths(value)}
    return metadata | names | {"seed": None}
