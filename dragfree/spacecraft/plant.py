"""The masses, inertias and geometry on which the equations of motion work."""

import math

import numpy as np

from dragfree.numerics.records import Array, Record, shape
from dragfree.scenario.model import Scenario
from dragfree.scenario.vehicle import inertia_tensor, mosa_parts
from dragfree.spacecraft.couplings import acceleration_field


class Plant(Record):
    inverse_mass: float
    inertia: Array = shape(3, 3)
    inverse_inertia: Array = shape(3, 3)
    inverse_tm_mass: Array = shape(2)
    uneven_tm: int  # false only if the next two are multiples of the identity
    tm_inertia: Array = shape(3, 3, 2)
    inverse_tm_inertia: Array = shape(3, 3, 2)
    inverse_mosa_inertia: Array = shape(2)
    rotor_inertia: Array = shape(2)  # what turns with a MOSA and leaves the tensor as it is
    centring: float  # rad/s, of the critically damped linkage between the MOSAs
    side: Array = shape(2)  # +1 for the MOSA on body +y, -1 for the other
    pivot: Array = shape(3, 2)
    housing_offset: Array = shape(3, 2)
    moving_mass: int
    mosa_moment: Array = shape(3, 2)  # the MOSA's share of the mass, times its centre's offset from the pivot
    # With a changing inertia, the MOSAs' other parts (see ``mosa_parts``) and the tensor without them.
    changing_inertia: int
    mosa_mass: Array = shape(2)
    mosa_centre: Array = shape(3, 2)
    rod_inertia: Array = shape(2)
    core_inertia: Array = shape(3, 3)
    has_tide: int
    has_field: int  # false only if the next two are zero
    steady_load: Array = shape(6, 2)  # force and torque on a centred test mass
    load_gradient: Array = shape(6, 6, 2)


def make_plant(scenario: Scenario, side: int = 1) -> Plant:
    """Return the plant of a spacecraft's own scenario. Test mass 1 is on the ``side`` of body y, 1 or -1."""
    craft, changing = scenario.spacecraft, scenario.dynamics.changing_inertia
    moving = scenario.dynamics.moving_centre_of_mass or changing
    mosas = [mosa.spacecraft for mosa in scenario.mosas]
    rod_inertia, core_inertia = mosa_parts(mosas, side)
    inertia, mirror = inertia_tensor(craft.inertia), np.array([[1, side, 1], [1, -side, 1]])

    def both(key: str) -> np.ndarray:
        return np.array([getattr(mosa, key) for mosa in mosas])

    tm_inertia = both("test_mass") * both("test_mass_side") ** 2 / 6
    steady, gradient = map(np.array, zip(*(acceleration_field(mosa.couplings) for mosa in scenario.mosas)))
    per_acceleration = np.repeat([both("test_mass"), tm_inertia], 3, axis=0).T
    plant = Plant(
        inverse_mass=1 / craft.mass,
        inertia=inertia,
        inverse_inertia=np.linalg.inv(inertia),
        inverse_tm_mass=1 / both("test_mass"),
        inverse_mosa_inertia=1 / both("mosa_inertia"),
        rotor_inertia=both("mosa_roll_inertia" if changing else "mosa_inertia"),
        centring=2 * math.pi * craft.mosa_centring,
        side=[side, -side],
        pivot=(mirror * both("pivot")).T,
        housing_offset=(mirror * both("housing_offset")).T,
        moving_mass=moving,
        mosa_moment=(mirror * both("mosa_centre")).T * moving * both("mosa_mass") / craft.mass,
        changing_inertia=changing,
        mosa_mass=both("mosa_mass"),
        mosa_centre=(mirror * both("mosa_centre")).T,
        rod_inertia=rod_inertia,
        core_inertia=core_inertia,
        has_tide=scenario.dynamics.earth_tide,
    )
    set_tm_inertia(plant, tm_inertia[:, None, None] * np.eye(3))
    set_field(plant, per_acceleration * steady, per_acceleration[..., None] * gradient)
    return plant


def set_tm_inertia(plant: Plant, tensors: np.ndarray) -> None:
    """Give the test masses their inertia tensors, as (mass, 3, 3) or one for both."""
    both = np.broadcast_to(tensors, (2, 3, 3))
    plant.tm_inertia[:] = np.moveaxis(both, 0, -1)
    plant.inverse_tm_inertia[:] = np.moveaxis(np.linalg.inv(both), 0, -1)
    plant.uneven_tm = int((both != both[:, :1, :1] * np.eye(3)).any())


def set_field(plant: Plant, steady: np.ndarray | float, gradient: np.ndarray | float) -> None:
    """Give the test masses their steady loads as (mass, 6), and those loads' gradients as (mass, 6, 6)."""
    plant.steady_load[:] = np.broadcast_to(steady, (2, 6)).T
    plant.load_gradient[:] = np.moveaxis(np.broadcast_to(gradient, (2, 6, 6)), 0, -1)
    plant.has_field = int(plant.steady_load.any() or plant.load_gradient.any())
