"""The sampled plant that a law sees, from its accelerations to its errors."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dragfree.control.linear_loop import as_asked, linear_model, require_scenario
from dragfree.control.loops import given_law, steps_in
from dragfree.control.periodic import PeriodicSystem, held_through
from dragfree.control.state_space import StateSpace, places
from dragfree.errors import LOG, InputError
from dragfree.reading.quantities import in_unit
from dragfree.scenario.idle import without_idle_warnings
from dragfree.scenario.laws import System, checked_system, coordinates_of, law_name, linear_part
from dragfree.scenario.model import Scenario
from dragfree.scenario.signals import COORDINATES
from dragfree.scenario.validation import is_number, plain
from dragfree.spacecraft.blocks import prefixed

_TOLERANCE = 1e-4  # on the response, once states are dropped
_LOWEST = 1e-5  # Hz, from which it is held to that


def _other_laws(scenario: Scenario, own: list[str], period: int) -> dict[str, System]:
    """Return the laws of the other loops that a plant sampled every so many steps can hold."""
    kept = {}
    for name in scenario.control.laws:
        law, shared = linear_part(given_law(scenario, name)), set(coordinates_of(name)) & set(own)
        if shared and len(shared) < len(coordinates_of(name)):
            raise InputError(f"loops: control.laws.{name} couples more loops than these; name them all")
        if shared:
            continue
        if law and period % (steps_in(law.get("dt", 0.0), scenario.dynamics.rate) or 1) == 0:
            kept[name] = law
        else:
            reason = "its dt does not divide the plant's" if law else "it has no linear model"
            LOG.warning(f"control.laws.{name}: {reason}, so the built-in law takes its place in this plant")
    return kept


def _closed_but_for(own: list[str], opened: StateSpace) -> StateSpace:
    """Return the open loop of one step, with all other loops closed."""
    others = [i for i, name in enumerate(COORDINATES) if name not in own]
    closed = replace(opened, A=opened.A - opened.B[:, others] @ opened.C[others])
    return closed.select(prefixed("demand", own), own)


def _growing(plant: StateSpace) -> int:
    """Return how many modes grow fast enough to be told from an integrator."""
    return int(np.sum(np.abs(np.linalg.eigvals(plant.A)) > 1 + 2 * np.pi * _LOWEST * plant.dt))


def _reduced(plant: StateSpace) -> StateSpace:
    """Return the plant with as few states as leave its response the same.

    This is balanced truncation from snapshots (Willcox and Peraire 2002), weighted for the relative error.
    """
    frequency = np.geomspace(min(_LOWEST, 0.01 / plant.dt), 0.49 / plant.dt, 100)
    exact, shifts = plant.response(frequency), np.expm1(2j * np.pi * frequency * plant.dt)
    change, sizes = plant.A - np.eye(len(plant.A)), np.abs(exact).max(axis=2, keepdims=True)
    weights = np.sqrt(np.abs(shifts)[:, None, None] / sizes.max(axis=1, keepdims=True))
    resolvents = weights * np.linalg.inv(shifts[:, None, None] * np.eye(len(change)) - change)
    reached, seen = np.hstack(list(resolvents @ plant.B)), np.vstack(list(plant.C @ resolvents))
    reached, seen = np.hstack([reached.real, reached.imag]), np.vstack([seen.real, seen.imag])
    left, values, right = np.linalg.svd(seen @ reached)
    for order in range(1, min(len(change), int(np.sum(values > 1e-12 * values[0])) + 1)):
        scale = values[:order] ** -0.5
        into, back = (left[:, :order] * scale).T @ seen, reached @ right[:order].T * scale
        a, states = np.eye(order) + into @ change @ back, tuple(f"state{i + 1}" for i in range(order))
        small = replace(plant, A=a, B=into @ plant.B, C=plant.C @ back, states=states)
        close = np.all(np.abs(small.response(frequency) - exact) <= _TOLERANCE * sizes)
        if close and _growing(small) <= _growing(plant):
            return small
    return plant


def sampled_plant(
    scenario: Scenario | None,
    loops: str | Sequence[str],
    *,
    dt: float | None = None,
    side: int | None = None,
    opening_angle: float = math.pi / 3,
    spacecraft: int = 1,
    as_built: bool = True,
) -> StateSpace:
    """Return the plant P that a law C sees at its own samples, while the other loops are closed.

    It leads from the accelerations that the law asks for, held for ``dt``, to the law's errors. So it has the
    hold, the lags, the delays and the couplings, and ``control.feedback(P * C)`` is the closed loop.

    Args:
        scenario: The spacecraft and its controller, or None for those of ``Scenario()``.
        loops: The law's coordinates, such as ``"H"`` or ``"Theta,H,Phi"``.
        dt: The sample time in s, a whole number of steps; by default that of the law which the loops have.
        side: 1 or -1, as for ``linear_model``.
        opening_angle: Between the two arms, in rad; by default 60 degrees.
        spacecraft: 1, 2 or 3: whose overrides hold.
        as_built: Whether the plant is the spacecraft as built, with the seed's draws, or else its design.

    Returns:
        A ``StateSpace``, without the states that change its response by less than 1e-4.

    Raises:
        InputError: An argument is out of range.
    """
    scenario = require_scenario(Scenario() if scenario is None else scenario)
    own = coordinates_of(name := law_name(tuple(loops) if isinstance(loops, list) else loops))
    if len(set(places(own, COORDINATES, "loop"))) < len(own):
        raise InputError(f"loops: {name} names a loop twice")
    craft, rate = as_asked(scenario, as_built).of_spacecraft(spacecraft), scenario.dynamics.rate
    if dt is None:
        laws = (given_law(craft, each) for each in craft.control.laws if set(coordinates_of(each)) & set(own))
        dt = max((law.get("dt", 1 / rate) for law in laws), default=1 / rate)
    dt = in_unit("dt", dt, "s")
    if not (is_number(dt := plain(dt)) and 0 < dt < math.inf and (period := steps_in(dt, rate))):
        raise InputError(
            f"dt: must be a whole number of the steps of dynamics.rate, {1 / rate:g} s, not {dt!r}"
        )
    unit = checked_system({"A": [], "B": [], "C": [], "D": np.eye(len(own)), "dt": period / rate}, len(own))
    control = craft.control.model_copy(update={"laws": _other_laws(craft, own, period) | {name: unit}})
    with without_idle_warnings():
        probed = craft.model_copy(update={"control": control})
        opened = linear_model(probed, side=side, opening_angle=opening_angle).open_loop
    steps = opened.steps if isinstance(opened, PeriodicSystem) else (opened,)
    plant = held_through([_closed_but_for(own, each) for each in steps])
    return _reduced(replace(plant, inputs=prefixed("acceleration", own), outputs=prefixed("error", own)))
