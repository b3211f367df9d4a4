"""Sequences of trials in which each depends on the last, such as bisections, flown side by side."""

from collections.abc import Generator, Iterable
from typing import TypeVar

from dragfree.control.recovery.trial import Outcome, Trial, fly_trials

Found = TypeVar("Found")
#: Yields a trial, is sent its outcome, and at last returns what it has found.
Search = Generator[Trial, Outcome, Found]


def fly_searches(searches: Iterable[Search[Found]]) -> list[Found]:
    """Return what each search finds, as it would alone.

    Neighbours share flights, so they should take about as long.
    """
    going = dict(enumerate(searches))
    found: dict[int, Found] = {}
    outcomes: dict[int, Outcome] = {}
    while going:
        trials = {}
        for i, search in list(going.items()):
            try:
                trials[i] = search.send(outcomes[i]) if i in outcomes else next(search)
            except StopIteration as end:
                found[i] = end.value
                del going[i]
        outcomes = dict(zip(trials, fly_trials(list(trials.values()))))
    return [found[i] for i in range(len(found))]
