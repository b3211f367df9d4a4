"""Carrying out the plans of one or several runs as one graph."""

from collections.abc import Sequence
from contextlib import suppress

from dragfree.pipeline.folder.change import Change
from dragfree.pipeline.schedule.executor import Executor
from dragfree.pipeline.schedule.isolation import OUTCOMES, isolated
from dragfree.pipeline.schedule.plan import Plan
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.flight import FlightError


def less_room(scenario: Scenario) -> str:
    lean = "set output.diagnostics = [], " if scenario.output.diagnostics else ""
    if {"dynamics", "beatnotes"} & {*scenario.output.keep}:
        lean += "keep less with output.keep and output.rate, "
    return f"{lean}shorten the duration or free some space"


def _wind_up(plan: Plan, change: Change, error: Exception) -> Exception:
    """Keep what a failed run has. The failure is an outcome, which the same command would give again."""
    if isinstance(error, FlightError):
        plan.finish_copying()
    plan.clear(change)
    if isinstance(error, FlightError):
        try:
            plan.salvage(error)
        except FlightError as salvaged:
            return salvaged
    return error


def execute(
    plans: Sequence[Plan], change: Change, executor: Executor, label: str, isolate: bool = False
) -> dict[Plan, Exception]:
    """With ``isolate``, a run that fails stops no other, and its error is returned instead of raised."""
    size, replaced = sum(plan.bytes for plan in plans), [path for plan in plans for path in plan.replaced]
    cramped = change.make_room(size, replaced, less_room(plans[0].scenario))
    for plan in plans:
        plan.record.stage(change)
        if cramped or not plan.supersedes:
            plan.clear(change, cramped)
    graphs = [plan.prepare() for plan in plans]
    tasks = {key: task for graph in graphs for key, task in graph.tasks.items()}
    owners = {key: plan for plan, graph in zip(plans, graphs) for key in graph.outputs}
    failures: dict[Plan, Exception] = {}
    try:
        try:
            results = executor.compute(isolated(tasks) if isolate else tasks, list(owners), label)
        except FlightError as error:
            raise _wind_up(plans[0], change, error) from None
        for plan, result in zip(owners.values(), results):
            if isinstance(result, OUTCOMES) and plan not in failures:
                failures[plan] = _wind_up(plan, change, result)
    except BaseException:
        for plan in plans:
            with suppress(OSError):  # the first failure is the one to report
                plan.publish(change, whole=False)
        raise
    for plan in plans:
        plan.clear(change)
        plan.publish(change, whole=plan not in failures)
    return failures
