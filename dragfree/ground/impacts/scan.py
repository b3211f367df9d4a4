"""A run's telemetry searched for impacts, in blocks that depend on nothing but their place."""

import logging
import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dragfree.constellation import MOSAS_OF, SPACECRAFT, TELEMETRY_RATE
from dragfree.ground.assumptions import Assumptions, scaled
from dragfree.ground.downlink import TELEMETRY, Downlink
from dragfree.ground.impacts.balance import BLOCK, SENSORS, Balance, OperatingPoint, Vehicle
from dragfree.ground.impacts.search import BLIND, Impulse, Search
from dragfree.numerics.filters import dilate
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.environment import sunlight_wrench
from dragfree.spacecraft.hardware import WIDE_RANGE
from dragfree.spacecraft.signals import DWS
from dragfree.stages.flying import mean_frame
from dragfree.stages.layout import Inputs, Source, Span, pieces
from dragfree.tdi.welch import stretches_of

#: Noise alone reaches this significance about once in ten years.
THRESHOLD = 7.5
#: At this one it does every ten minutes.
LOWEST_THRESHOLD = 5.0
_MARGIN = 768  # samples at each end of a block, which belong to its neighbours
_STRIDE = BLOCK - 2 * _MARGIN
_SLACK = 1.0  # s past its edges in which a block still reports, so that no impact falls between two
_SAME = 0.15  # s, within which two blocks report one impact
_BREAKING_TIME = 60.0  # s after an impact in which the loss of a link is put down to it (assumed)
#: Keys whose error changes nothing in a balance.
_NOT_IN_BALANCE = ("couplings.stiffness", "couplings.ttl")
#: The share of a key's relative error that may pass for a neighbour of an impact (assumed).
_ECHO = {"spacecraft": 1.0, "hardware": 0.3, "couplings": 0.01}
_UNSTEADY = 0.3  # so a key that is off by three times its error makes no false impact
_DAY = 86400.0


class Detection(NamedTuple):
    """An impact that was found. ``time`` starts its pulse, and a wrench is (momentum, angular momentum)."""

    time: float
    time_error: float
    spacecraft: int
    wrench: np.ndarray
    covariance: np.ndarray
    significance: float
    false_alarm_rate: float  # per day, over the three spacecraft
    link_lost: bool
    sensors: int


class Findings(NamedTuple):
    detections: list[Detection]
    #: For each spacecraft, the seconds in which no impact could be seen.
    blind_time: np.ndarray


def _signals(telemetry: dict[str, np.ndarray], craft: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the series of one spacecraft's readings and commands, in the order of the linear model."""
    mosas = MOSAS_OF[craft]

    def on_masses(*names: str) -> list[np.ndarray]:
        return [
            series for mosa in mosas for name in names for series in np.atleast_2d(telemetry[name][:, mosa].T)
        ]

    readings = on_masses("tm_position_reading", "tm_attitude_reading") + on_masses("dws_reading")
    thrust = [series for name in ("thrust_force", "thrust_torque") for series in telemetry[name][:, craft].T]
    commands = thrust + on_masses("electrode_force", "electrode_torque") + on_masses("mosa_torque")
    return readings, commands


def _usable_sensors(
    nominal: Scenario, poses: np.ndarray, lost: np.ndarray, recovering: np.ndarray
) -> np.ndarray:
    """Return for each sample the best of SENSORS that is in range for as far as its filters reach."""
    ranges = np.hstack([mosa.hardware.grs_range for mosa in nominal.mosas])
    span = 0.99 * ranges[:, None] if nominal.dynamics.limits else np.inf
    if not (
        lost.any() or recovering.any() or (span <= np.abs([poses.min(axis=1), poses.max(axis=1)]).T).any()
    ):
        return np.zeros(len(lost), int)
    clipped = (np.abs(poses) >= span).any(axis=0) & ~recovering
    chosen = np.full(len(lost), BLIND)
    for key, sensors in reversed(list(enumerate(SENSORS))):
        faults = clipped | (lost & sensors.has_dws) | (recovering & (sensors.grs_mode != WIDE_RANGE))
        chosen[~dilate(np.pad(faults, sensors.reach), sensors.reach, sensors.reach)] = key
    return chosen


def _operating_point(nominal: Scenario, frames: Source, craft: int, side: int, time: float) -> OperatingPoint:
    knot, fraction = divmod(time / frames.clock.step, 1)
    opening, sun = (
        np.array([1 - fraction, fraction]) @ frames.read(name, (int(knot), int(knot) + 2))[:, craft]
        for name in ("opening_angle", "sun_position")
    )
    linear = nominal.dynamics.solver == "linear"
    breathing = mean_frame(frames, craft + 1)[2] if linear else (opening - math.pi / 3) / 2
    return OperatingPoint(side, breathing, sunlight_wrench(nominal.spacecraft, sun))


def _link_breakers(found: list[Impulse], lost: np.ndarray) -> list[Impulse]:
    """Return for each loss of a link the impact shortly before it that turned the spacecraft most."""
    breakers = []
    for start, _ in stretches_of(lost):
        suspects = [i for i in found if -_SLACK < start / TELEMETRY_RATE - i.time < _BREAKING_TIME]
        breakers += sorted(suspects, key=lambda i: float(np.linalg.norm(i.wrench[3:])))[-1:]
    return breakers


def _as_block(series: Sequence[np.ndarray]) -> np.ndarray:
    """Return series as a block of (signal, sample), filled up with their last values."""
    block = np.empty((len(series), BLOCK))
    for row, values in zip(block, series):
        row[: len(values)], row[len(values) :] = values, values[-1]
    return block


def _search(
    vehicle: Vehicle,
    around: OperatingPoint,
    signals: Sequence[np.ndarray],
    sensors: np.ndarray,
    mismatch: float = 0.0,
) -> Search:
    balances = {key: Balance(vehicle, around, s) for key, s in enumerate(SENSORS) if key in sensors}
    return Search(balances, {key: b.filtered(*signals) for key, b in balances.items()}, sensors, mismatch)


def _allow_for(error: float, found: list[Impulse], other: Search) -> list[Impulse]:
    """Widen the errors by what becomes of the estimates in a search with a key off by this much.

    A peak that changes by far more than that share is the thrusters' work, taken wrongly, and is dropped.
    """
    kept = []
    for impulse, moved in zip(found, other.refit(found)):
        shift = moved.wrench - impulse.wrench
        size = math.sqrt(abs(shift @ np.linalg.pinv(moved.covariance) @ shift))
        impulse.covariance = impulse.covariance + np.outer(shift, shift)
        impulse.time_error = math.hypot(impulse.time_error, moved.time - impulse.time)
        if size < max(_UNSTEADY, 3 * error) * impulse.significance:
            kept.append(impulse)
    return kept


def _errors(assumptions: Assumptions) -> dict[str, float]:
    stated = assumptions.calibration
    return {key: error for key, error in stated.items() if error and key not in _NOT_IN_BALANCE}


def _vehicles(assumptions: Assumptions) -> list[list[Vehicle]]:
    """Return each spacecraft as it is assumed, and then with each uncertain key off by its error."""
    crafts, errors = map(assumptions.nominal.of_spacecraft, SPACECRAFT), _errors(assumptions).items()
    return [
        [Vehicle(own), *(Vehicle(scaled(own, key, 1 + error)) for key, error in errors)] for own in crafts
    ]


def _scan_block(
    assumptions: Assumptions,
    vehicles: list[list[Vehicle]],
    sides: list[int],
    inputs: Inputs,
    threshold: float,
    block: Span,
) -> Findings:
    """Search one block of the three spacecraft. ``inputs`` holds the frames and the dynamics."""
    nominal, clock, errors = assumptions.nominal, inputs["dynamics"].clock, _errors(assumptions)
    mismatch = math.hypot(*(_ECHO[key.partition(".")[0]] * error for key, error in errors.items()))
    start, stop = block
    span = (start - _MARGIN, min(stop + _MARGIN, clock.span[1]))
    telemetry = {name: inputs["dynamics"].read(name, span) for name in TELEMETRY}
    first, last, origin = (sample / TELEMETRY_RATE for sample in (start, stop, span[0]))
    findings = Findings([], np.zeros(len(SPACECRAFT)))
    for craft, mosas in enumerate(MOSAS_OF):
        own = vehicles[craft][0].nominal
        signals = [_as_block(series) for series in _signals(telemetry, craft)]
        lost = telemetry["pointing_lost"][:, mosas[0]] | telemetry["pointing_lost"][:, mosas[1]]
        sensors = _usable_sensors(own, signals[0][:DWS, : len(lost)], lost, telemetry["mode"][:, craft] != 0)
        findings.blind_time[craft] = np.sum(sensors[_MARGIN:][: stop - start] == BLIND) / TELEMETRY_RATE
        sensors[: SENSORS[0].reach] = sensors[-SENSORS[0].reach :] = BLIND
        around = _operating_point(own, inputs["frames"], craft, sides[craft], (first + last) / 2)
        if (sensors == BLIND).all():
            continue
        for series in signals:
            series -= series[:, -1:].copy()
        search = _search(vehicles[craft][0], around, signals, sensors, mismatch)
        found, balances = search.run(threshold), search.balances
        for error, other in zip(errors.values(), vehicles[craft][1:]) if found else ():
            found = _allow_for(error, found, _search(other, around, signals, sensors))
        breakers = _link_breakers(found, lost)
        for impulse in found:
            time = origin + impulse.time - nominal.meteoroids.pulse / 2
            if first - _SLACK <= time < last + _SLACK:
                alarms = (
                    balances[impulse.sensors].crossing_rate(impulse.significance) * _DAY * len(SPACECRAFT)
                )
                findings.detections.append(
                    Detection(
                        *(time, impulse.time_error, craft + 1, impulse.wrench, impulse.covariance),
                        *(impulse.significance, alarms, impulse in breakers, impulse.sensors),
                    )
                )
    return findings


def _combine(blocks: Sequence[Findings]) -> Findings:
    """Return the findings of successive blocks, in order of time and with each impact once."""
    detections = list(blocks[0].detections)
    for number in range(1, len(blocks)):
        edge = number * _STRIDE / TELEMETRY_RATE
        known = [d for d in blocks[number - 1].detections if d.time > edge - 2 * _SLACK]
        detections += [
            new
            for new in blocks[number].detections
            if not any(old.spacecraft == new.spacecraft and abs(old.time - new.time) < _SAME for old in known)
        ]
    return Findings(sorted(detections, key=lambda d: d.time), np.sum([b.blind_time for b in blocks], axis=0))


def find_impacts(ground: Downlink, threshold: float) -> Findings:
    """Search all of a run's telemetry, and warn of the time that could not be searched."""
    assumptions, stores = ground.assumptions, ground.stores
    sides = stores["frames"].read("side").tolist()
    scan = partial(_scan_block, assumptions, _vehicles(assumptions), sides, stores, threshold)
    blocks = pieces((0, stores["dynamics"].clock.size), _STRIDE)
    findings = _combine(ground.executor.map(scan, blocks, "searching"))
    for number, seconds in zip(SPACECRAFT, findings.blind_time):
        if seconds:
            logging.getLogger("dragfree").warning(
                "Spacecraft %d: %g s were not searched, since a test mass was beyond hardware.grs_range.",
                *(number, seconds),
            )
    return findings
