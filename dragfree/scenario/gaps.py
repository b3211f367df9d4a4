"""Settings of gaps in the data."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from dragfree.scenario.fields import Section, setting, shaped
from dragfree.scenario.roles import Role

_SHORTEST_INTERVAL = 1000.0  # s, which keeps the gaps of the longest run to a million of each kind


def _leaves_data(row: list[float]) -> list[float]:
    interval, duration = row
    if not (interval >= _SHORTEST_INTERVAL and 0 < duration < interval):
        raise ValueError(
            f"must be [interval, duration] in s, with an interval of at least {_SHORTEST_INTERVAL:g} "
            "and a positive duration below it"
        )
    return row


Recurrence = Annotated[list[float], shaped((2,)), AfterValidator(_leaves_data)]


class Gap(Section):
    """Single gaps in the data of all six links."""

    start: float = setting(..., "s", ge=0, le=1e9, examples=[5e4])
    duration: float = setting(..., "s", gt=0, le=1e9, examples=[3600.0])


class GapSchedule(Section):
    """Gaps that recur."""

    role, stage = Role.KNOWN_EVENT, "tdi"

    table: Literal["none", "lisa"] = setting("none", "or 'lisa': lisa-gap's examples, which leave about 84%")
    planned: list[Recurrence] = setting([], "s, rows of [interval, duration]", max_length=20)
    unplanned: list[Recurrence] = setting([], "s, rows of [mean interval, duration], Poisson", max_length=20)
