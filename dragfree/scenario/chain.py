"""Settings of the measurement chain: locks, offsets, clocks, ranging and electronics."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, model_validator

from dragfree.constellation import MOSAS
from dragfree.errors import suggest
from dragfree.scenario.conditions import Condition, Place, left_out, other_than
from dragfree.scenario.fields import FileName, Section, Triple, must, setting, shaped, within
from dragfree.scenario.roles import Role

LOCKS = ("six", "three", *(f"N{number}-{primary}" for number in range(1, 7) for primary in MOSAS))
#: The sections of a scenario that ask for the chain.
CHAIN_SECTIONS = ("lasers", "clocks", "ranging", "electronics", "measurements")

_PROPER_RATE = 2e-8  # more than a clock at 0.8 au loses on barycentric time


def _known_lock(name: str) -> str:
    if name not in LOCKS:
        raise ValueError(f"must be 'six', 'three', or N1 to N6 and a MOSA; {suggest(name, LOCKS)}")
    return name


def _on_cavities(lock: str) -> tuple[str, ...]:
    return MOSAS if lock == "six" else MOSAS[:3] if lock == "three" else (lock[3:],)


def _unlocked(place: Place) -> str:
    free = _on_cavities(lock := place.read("lasers.lock"))
    return f"lasers.lock = {lock!r} has such a laser on a cavity" * (MOSAS[int(place.entry or 0)] in free)


def _off_cavity(place: Place) -> str:
    free, laser = _on_cavities(lock := place.read("lasers.lock")), MOSAS[int(place.entry or 0)]
    if laser not in free:
        return f"lasers.lock = {lock!r} locks such a laser to another"
    return "lasers.plan is 'solved'" * (place.read("lasers.plan") == "solved" and laser != free[0])


_FIXED_PLAN = other_than("lasers.plan", "solved") & left_out("lasers.plan_file")

Six = Annotated[list[float], shaped((6,))]
Offsets = Annotated[Six, within(-1e9, 1e9)]
Latencies = Annotated[Six, within(0, 1)]
CodeLength = Annotated[
    float, must(lambda length: not 0 < length < 3e4, "be 0, or at least 3e4 m for the ground to resolve it")
]


class Lasers(Section):
    """Locks and frequencies. Six values are for the MOSAs 12, 23, 31, 13, 32, 21 (LISA Instrument 2.3)."""

    role, stage = Role.INSTRUMENT, "beatnotes"

    lock: Annotated[str, AfterValidator(_known_lock)] = setting("six", "or 'three', or 'N1-12' to 'N6-32'")
    plan: Literal["auto", "fixed", "solved"] = setting(
        "auto",
        "'fixed' offsets as below, or 'solved' for 5 to 25 MHz; 'auto' has none while the chain is off",
    )
    plan_file: FileName = setting("", "of LISA Instrument, in place of beat_offsets")
    beat_offsets: Offsets = setting(
        [8e6, 9e6, 10e6, -8.2e6, -8.5e6, -8.7e6],
        "Hz, that a locked laser holds",
        needs=_FIXED_PLAN & Condition(_unlocked),
    )
    cavity_offsets: Offsets = setting(
        [0.0, 11e6, 7.5e6, 16e6, -12e6, -7e6], "Hz, of a laser on a cavity", needs=Condition(_off_cavity)
    )
    modulation: Annotated[Six, within(1e8, 1e11)] = setting(
        [2.4e9] * 3 + [2.401e9] * 3, "Hz, from the carrier to the upper sideband"
    )

    @model_validator(mode="after")
    def _one_plan(self) -> Self:
        if self.plan_file and self.plan == "solved":
            raise ValueError("plan_file and plan = 'solved' are two plans; give one")
        if self.plan_file and self.lock == "six":
            raise ValueError("plan_file is for locked lasers, and lock = 'six' has none")
        return self


class Clocks(Section):
    """Each spacecraft's clock gains drift + linear t + quadratic t^2 on its proper time, in each second."""

    role, stage = Role.INSTRUMENT, "beatnotes"

    offset: Annotated[Triple, within(-1e4, 1e4)] = setting([0.0] * 3, "s ahead at time 0")
    drift: Annotated[Triple, within(-1e-4, 1e-4)] = setting([0.0] * 3, "s/s")
    linear: Annotated[Triple, within(-1e-10, 1e-10)] = setting([0.0] * 3, "1/s")
    quadratic: Annotated[Triple, within(-1e-16, 1e-16)] = setting([0.0] * 3, "1/s^2")
    proper_time: bool = setting(False, "clocks and cavities run slow by their speed and the Sun's potential")
    correlation_interval: float = setting(
        86400.0, "s between time correlations with the ground (LISA Instrument 2.3)", ge=600, le=1e6
    )

    def furthest(self, time: float) -> int:
        """Return a whole number of seconds that no clock is off by, up to a time."""
        terms = zip(self.offset, self.drift, self.linear, self.quadratic)
        most = max(sum(abs(c) * time**n / max(n, 1) for n, c in enumerate(each)) for each in terms)
        return math.ceil(most + _PROPER_RATE * time * self.proper_time)


class Ranging(Section):
    """The pseudoranges."""

    role, stage = Role.INSTRUMENT, "beatnotes"

    bias: Annotated[Six, within(-1e-3, 1e-3)] = setting([0.0] * 6, "s, of each MOSA")
    ambiguity: CodeLength = setting(0.0, "m, length of the code, such as 3e5; 0 for none", ge=0, le=1e12)


class Electronics(Section):
    """By how much each MOSA's phasemeter delays its carriers and sidebands."""

    role, stage = Role.INSTRUMENT, "beatnotes"

    isi: Latencies = setting([0.0] * 6, "s")
    tmi: Latencies = setting([0.0] * 6, "s")
    rfi: Latencies = setting([0.0] * 6, "s")
