"""Attitude control with and without thrusters and impacts (Pan and Meng 2023, Figs. 4-8 and 11-13)."""

import math
from collections.abc import Mapping
from functools import partial
from itertools import product

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dragfree.errors import InputError, RunError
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
from dragfree.formation.measures import firings, recovery_time, thrust_recovery_time
from dragfree.formation.settings import AttitudeStudy
from dragfree.numerics.vectors import ZERO
from dragfree.studies.datasets import Entry, dataset_of
from dragfree.studies.formation.attitude_display import display
from dragfree.studies.framework import Context, Result

Settings = AttitudeStudy
DEFAULTS: dict[str, object] = {}

#: Whether each case has thrusters. Those that end in "impact" are also names of settings.
CASES = {"magnetic": False, "thrusters": True, "weak_impact": False, "strong_impact": True}
_SERIES = {
    "attitude": ("rad", "roll, pitch and yaw from the line-of-sight frame"),
    "angular_velocity": ("rad/s", "angular velocity relative to the line-of-sight frame"),
    "dipole": ("A m^2", "magnetic dipole"),
    "thrust": ("N m", "torque of the thrusters"),
}
_MEASURES = {
    "accuracy": ("rad", "largest angle with no impact"),
    "firings": ("1", "firings with no impact"),
    "quiet_time_lost": ("s", "time out of science mode with no impact"),
    "time_lost": ("s", "time out of science mode in the flight with the strong impact"),
    "recovery_time": ("s", "from the strong impact until science mode is back for good"),
    "thrust_recovery_time": ("s", "from the strong impact until the thrust is normal"),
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


def _flights(settings: AttitudeStudy, which: tuple[bool, str]) -> np.ndarray:
    """Fly one controller's two cases with thrusters, or without, into (case, series, time, axis)."""
    (thrusters, controller), cases = which, settings.cases
    plan = new_plan(settings, controller, thrusters, settings.duration)
    start, series = initial_state(plan, ZERO if thrusters else cases.initial_attitude), []
    for case in (name for name in CASES if CASES[name] == thrusters):
        history = fly(plan, start, cases.impact_time, getattr(cases, case, ZERO))
        series.append([*angles_and_rates(plan, history), history[:, DIPOLE:THRUST], history[:, THRUST:]])
    return np.array(series, dtype=np.float32)


def _measured(settings: AttitudeStudy, flights: np.ndarray) -> Mapping[str, ArrayLike]:
    """Return the ``_MEASURES`` of one controller's flights with thrusters."""
    (quiet, _, _, quiet_thrust), (hit, _, _, thrust) = flights
    outside, when, rate = out_of_science_mode(settings, hit), settings.cases.impact_time, settings.rate
    back = recovery_time(outside, when, rate)
    normal = math.nan if math.isnan(back) else thrust_recovery_time(thrust, quiet_thrust, when, rate)
    return {
        "accuracy": np.abs(quiet).max(axis=0),
        "firings": firings(quiet_thrust).sum(),
        "quiet_time_lost": out_of_science_mode(settings, quiet).sum() / rate,
        "time_lost": outside.sum() / rate,
        "recovery_time": back,
        "thrust_recovery_time": normal,
    }


def _variant(settings: AttitudeStudy, which: tuple[str, float, str]) -> Mapping[str, ArrayLike]:
    """Return the measures under another law and scale, or NaN if it cannot be designed or flown."""
    law, scale, controller = which
    changed = settings.replace({"thrusters.law": law, "thrusters.scale": scale})
    try:
        return _measured(settings, _flights(changed, (True, controller)))
    except (InputError, RunError):
        return dict.fromkeys(_MEASURES, math.nan) | {"accuracy": np.full(3, math.nan)}


def _variants(settings: AttitudeStudy, given: list[np.ndarray], context: Context) -> xr.Dataset:
    """Measure each law and scale. The first is the settings' own, whose flights are ``given``."""
    law, scale = settings.thrusters.law, settings.thrusters.scale
    scaled = "paper" if law == "rate_loop" else law
    others = [(scaled, other) for other in settings.other_scales]
    variants = list(dict.fromkeys([(law, scale), *others, *product(settings.other_laws, [scale])]))
    # The LQR has nothing to mend, so its printed law need not be flown apart.
    flights = [
        ("paper" if (law, controller) == ("printed", "lqr") else law, scale, controller)
        for (law, scale), controller in product(variants, CONTROLLERS)
    ]
    found = {flight: _measured(settings, series) for flight, series in zip(flights, given)}
    new = [flight for flight in dict.fromkeys(flights) if flight not in found]
    found |= zip(new, context.map(partial(_variant, settings), new, "trying other laws"))
    laws, scales = zip(*variants)
    variables: dict[str, Entry] = {
        "variant_law": ("variant", list(laws), "1", "law of the thrusters"),
        "variant_scale": ("variant", list(scales), "1", "scale of the thrusters' law"),
    }
    for name, description in _MEASURES.items():
        values = np.array([found[flight][name] for flight in flights], dtype=float)
        values = values.reshape(len(variants), len(CONTROLLERS), *values.shape[1:])
        dims = ("variant", "controller", "axis")[: values.ndim]
        variables[f"variant_{name}"] = (dims, values, *description)
    return dataset_of(**variables)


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
    return dataset_of(
        attitude_gain=(by_axis, gains[:, :3], "N m/rad", "Lyapunov attitude gain"),
        rate_gain=(by_axis, gains[:, 3:], "N m s", "Lyapunov rate gain"),
        floquet_exponent=(
            "gains",
            [loop.exponents(row)[0] for row in gains],
            "1",
            "largest Re ln of a Floquet multiplier",
        ),
        magnetic_accuracy=(by_axis, accuracy, "rad", "largest angle with magnetorquers only"),
        gains=("gains", list(sets), "1", "set of Lyapunov gains"),
    )


def _summaries(settings: AttitudeStudy, attitude: np.ndarray, thrust: np.ndarray) -> dict[str, Entry]:
    flight, by_axis = ("case", "controller"), ("case", "controller", "axis")
    starts = [[firings(series) for series in case] for case in thrust]
    impulse = np.abs(thrust).sum(axis=2, dtype=float) / settings.rate
    outside = out_of_science_mode(settings, attitude)
    return {
        "accuracy": (by_axis, np.abs(attitude).max(axis=2), "rad", "largest angle"),
        "firings": (by_axis, np.array(starts), "1", "times that a thruster starts to fire"),
        "thrust_impulse": (by_axis, impulse, "N m s", "integral of the thrusters' absolute torque"),
        "science_mode": ((*flight, "time"), ~outside, "1", "whether the pointing is within its limits"),
    }


def run(settings: AttitudeStudy, context: Context) -> Result:
    flown = context.map(partial(_flights, settings), product((False, True), CONTROLLERS), "flying")
    flights = np.reshape(flown, (2, len(CONTROLLERS), *flown[0].shape))
    # From (thrusters, controller, impact, series, ...) to (series, case, controller, ...).
    by_series = flights.transpose(3, 2, 0, 1, 4, 5).reshape(len(_SERIES), len(CASES), len(CONTROLLERS), -1, 3)
    series, dims = dict(zip(_SERIES, by_series)), ("case", "controller", "time", "axis")
    dataset = dataset_of(
        **{name: (dims, values, *_SERIES[name]) for name, values in series.items()},
        **_summaries(settings, series["attitude"], series["thrust"]),
        case=("case", list(CASES), "1", "case"),
        controller=("controller", list(CONTROLLERS), "1", "controller"),
        time=("time", np.arange(by_series.shape[3]) / settings.rate, "s", "time"),
        axis=("axis", list("xyz"), "1", "body axis: roll, pitch or yaw"),
    ).merge(_floquet(settings, context))
    dataset = dataset.merge(_variants(settings, flown[len(CONTROLLERS) :], context))
    return display(dataset, settings)
