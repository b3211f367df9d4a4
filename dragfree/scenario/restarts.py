"""The key ``dynamics.restart_every``."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from dragfree.scenario.conditions import FLIGHT, Condition, Place
from dragfree.scenario.validation import is_number

#: s between the restarts that "auto" makes. Their warm-ups add 5% to the flight, and a year has 39 of them.
USUAL_INTERVAL = 8e5
#: s in which the data pass from the flight that arrives at a restart to the one that begins there.
FADE = 1000


def _interval(value: object) -> object:
    if value != "auto" and not (is_number(value) and (value == 0 or FADE <= value <= 1e12)):
        raise ValueError(f"must be 'auto', 0 for one unbroken flight, or from {FADE} to 1e12 s")
    return value


def _beyond_the_run(place: Place) -> str:
    """Say if no restart is reached. Presets pin the usual interval, and are often run for a shorter time."""
    every = place.read("dynamics.restart_every")
    return "the run ends before that" if USUAL_INTERVAL != every >= place.read("duration") else ""


Interval = Annotated[Literal["auto"] | float, BeforeValidator(_interval)]
REACHED = FLIGHT & Condition(_beyond_the_run)
