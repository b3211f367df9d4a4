"""Attitude control with and without thrusters and impacts (Pan and Meng 2023, Figs. 4-8 and 11-13)."""

import math
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from dragfree.errors import InputError
from dragfree.formation.flight import (
    CONTROLLERS,
    DIPOLE,
    FASTEST_TURN,
    THRUST,
    angles_and_rates,
    fly,
    initial_state,
    new_plan,
    out_of_science_mode,
)
from dragfree.formation.floquet import PeriodicLoop, search_gains
from dragfree.numerics.vectors import ZERO
from dragfree.pipeline.datasets import described
from dragfree.scenario.formation import AttitudeStudy
from dragfree.studies.formation_attitude_report import figures, tables
from dragfree.studies.framework import Context, Result

Settings = AttitudeStudy

#: Whether each case has thrusters. Those that end in "impact" are also names of settings.
CASES = {"magnetic": False, "thrusters": True, "weak_impact": False, "strong_impact": True}
_SERIES = {
    "attitude": ("rad", "roll, pitch and yaw from the line-of-sight frame"),
    "angular_velocity": ("rad/s", "angular velocity relative to the line-of-sight frame"),
    "dipole": ("A m^2", "magnetic dipole"),
    "thrust": ("N m", "torque of the thrusters"),
}


def check(settings: AttitudeStudy) -> None:
    cases = settings.cases
    if cases.impact_time + settings.pulse > settings.duration:
        raise InputError(
            f"cases.impact_time: an impact at {cases.impact_time:g} s does not fit in a duration of "
            f"{settings.duration:g} s"
        )
    for name in ("weak_impact", "strong_impact"):
        spin = np.linalg.norm(np.divide(getattr(cases, name), settings.satellite.inertia))
        if spin > FASTEST_TURN * settings.rate:
            raise InputError(
                f"cases.{name}: it spins the satellite at {spin:.3g} rad/s, which needs a rate of "
                f"{math.ceil(spin / FASTEST_TURN)} Hz"
            )
    for thrusters in (False, True):
        new_plan(settings, "lqr", thrusters, 0.0)


def _flight(settings: AttitudeStudy, which: tuple[str, str]) -> np.ndarray:
    """The series of one (case, controller), as (series, time, axis)."""
    (case, controller), cases = which, settings.cases
    plan = new_plan(settings, controller, CASES[case], settings.duration)
    start = initial_state(plan, ZERO if CASES[case] else cases.initial_attitude)
    history = fly(plan, start, cases.impact_time, getattr(cases, case, ZERO))
    series = [*angles_and_rates(plan, history), history[:, DIPOLE:THRUST], history[:, THRUST:]]
    return np.array(series, dtype=np.float32)


def _magnetic_accuracy(settings: AttitudeStudy, gains: np.ndarray) -> np.ndarray:
    lyapunov = {"lyapunov.attitude_gain": gains[:3], "lyapunov.rate_gain": gains[3:]}
    plan = new_plan(settings.replace(lyapunov), "lyapunov", False, settings.duration)
    history = fly(plan, initial_state(plan, settings.cases.initial_attitude))
    return np.abs(angles_and_rates(plan, history)[0]).max(axis=0)


def _floquet(settings: AttitudeStudy, context: Context) -> xr.Dataset:
    given = np.array(settings.lyapunov.attitude_gain + settings.lyapunov.rate_gain)
    sets = {"given": given, "yaw_sign_changed": given * [1, 1, -1, 1, 1, 1]}
    if settings.gain_search:
        (sets["searched"],) = context.map(search_gains, [settings], "searching for gains")
    gains, loop, by_axis = np.array(list(sets.values())), PeriodicLoop(settings), ("gains", "axis")
    accuracy = context.map(partial(_magnetic_accuracy, settings), gains, "trying the gains")
    return xr.Dataset(
        {
            "attitude_gain": described(by_axis, gains[:, :3], "N m/rad", "Lyapunov attitude gain"),
            "rate_gain": described(by_axis, gains[:, 3:], "N m s", "Lyapunov rate gain"),
            "floquet_exponent": described(
                "gains",
                [loop.exponents(row)[0] for row in gains],
                "1",
                "largest Re ln of a Floquet multiplier",
            ),
            "magnetic_accuracy": described(by_axis, accuracy, "rad", "largest angle with magnetorquers only"),
        },
        {"gains": described("gains", list(sets), "1", "set of Lyapunov gains")},
    )


def _summaries(settings: AttitudeStudy, attitude: np.ndarray, thrust: np.ndarray) -> dict[str, Any]:
    flight, by_axis = ("case", "controller"), ("case", "controller", "axis")
    sign = np.sign(thrust)
    firings = np.sum((sign != 0) & (np.diff(sign, axis=2, prepend=0) != 0), axis=2)
    impulse = np.abs(thrust).sum(axis=2, dtype=float) / settings.rate
    outside = out_of_science_mode(settings, attitude)
    return {
        "accuracy": described(by_axis, np.abs(attitude).max(axis=2), "rad", "largest angle"),
        "firings": described(by_axis, firings, "1", "times that a thruster starts to fire"),
        "thrust_impulse": described(by_axis, impulse, "N m s", "integral of the thrusters' absolute torque"),
        "science_mode": described(
            (*flight, "time"), ~outside, "1", "whether the pointing is within its limits"
        ),
    }


def run(settings: AttitudeStudy, context: Context) -> Result:
    flights = np.array(context.map(partial(_flight, settings), product(CASES, CONTROLLERS), "flying"))
    stacked = np.moveaxis(flights.reshape(len(CASES), len(CONTROLLERS), *flights.shape[1:]), 2, 0)
    series, dims = dict(zip(_SERIES, stacked)), ("case", "controller", "time", "axis")
    dataset = xr.Dataset(
        {name: described(dims, values, *_SERIES[name]) for name, values in series.items()}
        | _summaries(settings, series["attitude"], series["thrust"]),
        {
            "case": described("case", list(CASES), "1", "case"),
            "controller": described("controller", list(CONTROLLERS), "1", "controller"),
            "time": described("time", np.arange(flights.shape[2]) / settings.rate, "s", "time"),
            "axis": described("axis", list("xyz"), "1", "body axis: roll, pitch or yaw"),
        },
    ).merge(_floquet(settings, context))
    return Result(dataset, figures(dataset, settings), tables(dataset, settings))
