"""Nine one-sided thrusters in three pods, and the allocation of a force and torque to them."""

import math

import numpy as np

from dragfree.numerics.kernels import inline
from dragfree.numerics.lanes import LANES, Lanes, floats, row, some, store_floats
from dragfree.numerics.records import Array, Record, shape
from dragfree.numerics.tracing import traced
from dragfree.scenario.vehicle import Hardware

COUNT = 9
#: The thrusters take the place of lanes where one spacecraft is at work. Zeros fill up the last row.
PLACES = COUNT + -COUNT % LANES
# Azimuths of the pods from body x, and of each pod's thrusters from +z about its axis (assumed).
_PODS, _NOZZLES = np.radians([90.0, 210.0, 330.0]), np.radians([0.0, 120.0, 240.0])
_FINEST_STEP = 1e-100  # N; a thrust over a finer one could overflow


class Thrusters(Record):
    wrench_from_thrust: Array = shape(6, COUNT)
    thrust_from_wrench: Array = shape(COUNT, 6)
    thrusts_by_axis: Array = shape(6, PLACES)  # the same, ``by_axis``
    swing: float  # N; each thruster idles at this thrust, which is half of its greatest
    step: float  # N, counted from the idle thrust; 0 for none
    inverse_authority: Array = shape(6)  # of each axis alone, up to where the first thruster meets a limit
    each: Array = shape(PLACES)  # working space


def thruster_wrenches(settings: Hardware) -> np.ndarray:
    """Return the force and torque of each thruster per newton, as (axis, thruster) in the body frame.

    The pods lie in the plane of the centre of mass. Each pushes along three directions on a cone
    about its inward radius, so that nine equal thrusts cancel.
    """
    pod, nozzle = np.repeat(_PODS, len(_NOZZLES)), np.tile(_NOZZLES, len(_PODS))
    outward = np.array([np.cos(pod), np.sin(pod), 0 * pod])
    across = np.array([-np.sin(nozzle) * np.sin(pod), np.sin(nozzle) * np.cos(pod), np.cos(nozzle)])
    force = math.sin(settings.thruster_cant) * across - math.cos(settings.thruster_cant) * outward
    return np.vstack([force, np.cross(settings.pod_radius * outward, force, axis=0)])


def by_axis(matrix: np.ndarray) -> np.ndarray:
    """Return a matrix of (thruster, axis) as (axis, place), which ``thrusts`` reads."""
    places = np.zeros((matrix.shape[1], PLACES))
    places[:, :COUNT] = matrix.T
    return places


def make_thrusters(settings: Hardware) -> Thrusters:
    wrenches, swing = thruster_wrenches(settings), settings.thrust_limit / 2
    allocation = np.linalg.pinv(wrenches)
    return Thrusters(
        wrench_from_thrust=wrenches,
        thrust_from_wrench=allocation,
        thrusts_by_axis=by_axis(allocation),
        swing=swing,
        step=settings.thrust_step if settings.thrust_step > _FINEST_STEP else 0.0,
        inverse_authority=np.abs(allocation).max(axis=0) / swing,
    )


def rounding_noise(settings: Hardware, rate: int) -> np.ndarray:
    """Return what each thruster's step adds to the command, as amplitude densities on (thruster, axis).

    The error is uniform and white, as long as noise moves the command by a step or so (Bennett 1948).
    """
    return settings.thrust_step / math.sqrt(6 * rate) * thruster_wrenches(settings).T


@traced
def usage(inverse_authority: np.ndarray, command: np.ndarray) -> float:
    """Return, in lanes, a bound on any thruster's share of its swing."""
    return sum(abs(row(command, axis)) * row(inverse_authority, axis) for axis in range(6))


@traced
def _of_axis(per_unit: np.ndarray, axis: int) -> Lanes:
    return floats(per_unit, axis * PLACES, PLACES)


@inline
def thrusts(per_unit: np.ndarray, values: np.ndarray, start: int, stop: int) -> Lanes:
    """Return each thruster's thrust above idle for some axes of ``values``, from a matrix ``by_axis``."""
    total = _of_axis(per_unit, start) * values[start]
    for axis in range(start + 1, stop):
        total = total + _of_axis(per_unit, axis) * values[axis]
    return total


@inline
def limit_thrust(thrusters: Thrusters, command: np.ndarray, limited: bool = True) -> bool:
    """Turn the commanded force and torque, in place, into what is delivered; say if it is saturated.

    The command is shared out by least squares, and each thrust is rounded and limited.
    """
    swing, thrust = thrusters.swing if limited else math.inf, thrusters.each
    wanted = thrusts(thrusters.thrusts_by_axis, command, 0, 6)
    store_floats(thrust, 0, wanted)
    saturated = some(abs(wanted) > swing)
    if not (saturated or thrusters.step):
        return False
    for i in range(COUNT):
        rounded = thrusters.step * np.rint(thrust[i] / thrusters.step) if thrusters.step else thrust[i]
        thrust[i] = min(max(rounded, -swing), swing)
    for axis in range(6):
        delivered = 0.0
        for i in range(COUNT):
            delivered += thrusters.wrench_from_thrust[axis, i] * thrust[i]
        command[axis] = delivered
    return saturated
