"""Settings of the spacecraft: mass properties, hardware, control and couplings."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import (
    AfterValidator,
    BeforeValidator,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
)

from dragfree.errors import InputError
from dragfree.scenario.columns import Headings
from dragfree.scenario.conditions import (
    ALWAYS,
    FLIGHT,
    LIMITS,
    METEOROIDS,
    Condition,
    Place,
    given,
    lists,
    one_of,
    when,
)
from dragfree.scenario.fields import Section, SixLevels, Triple, Whole, absolute, must, setting, shaped
from dragfree.scenario.laws import Laws, coordinates_of
from dragfree.scenario.noise import SUNLIGHT
from dragfree.scenario.noise import Noise as Noise  # where pickles of earlier releases look for it
from dragfree.scenario.noise_tables import TABLE_UNITS
from dragfree.scenario.roles import Role
from dragfree.scenario.signals import COORDINATES, LOOP_SETTINGS
from dragfree.scenario.thruster_table import MOST_THRUSTERS, read_thrusters
from dragfree.scenario.validation import BuiltInMark, PathMark, is_number

Vector = list[float]
Matrix = list[Vector]

_CHANGING_INERTIA = FLIGHT & one_of("dynamics.changing_inertia", True)
_MOVING_MASS = (FLIGHT & one_of("dynamics.moving_centre_of_mass", True)) | _CHANGING_INERTIA

#: In degrees (assumed): the pods' azimuths from body x, and for each value of ``hardware.thrusters`` that
#: names no table, those of a pod's thrusters from +z about its axis.
PODS = (90, 210, 330)
BUILT_IN_LAYOUTS = {"": (0, 120, 240), "redundant": (45, 135, 225, 315)}
_IN_PODS = FLIGHT & when(
    "hardware.thrusters", lambda name: name in BUILT_IN_LAYOUTS, "hardware.thrusters names a table"
)
_FROM_TABLE = FLIGHT & when(
    "hardware.thrusters", lambda name: name not in BUILT_IN_LAYOUTS, "hardware.thrusters names no table"
)
#: Where the thrusters point matters once they are limited, rounded, biased, noisy or off their design.
_SINGLE_THRUSTERS = _IN_PODS & (
    LIMITS
    | given("hardware.thrust_step")
    | given("hardware.thrusters")
    | Condition(lambda place: "" if _needs_each_thrust(place) else "no thrust counts on its own")
)


_UNEVEN = when("hardware.thruster_gain", np.ptp, "the thrusters have one gain")
_OUTSIDE_THE_HOUSING = must(lambda at: np.linalg.norm(at) >= 0.05, "be at least 0.05 m from the test mass")


def _needs_each_thrust(place: Place) -> bool:
    return bool(
        place.read("failures")
        or place.read("differs_from_design")
        or place.read("hardware.thruster_bias") == "least"
        or "thrusters" in place.read("output.diagnostics")
    )


def _gains(value: object) -> object:
    each = value if isinstance(value, list) else [value]
    if not (
        0 < len(each) <= MOST_THRUSTERS and all(is_number(gain) and 0.01 <= gain <= 100 for gain in each)
    ):
        raise ValueError("must be one number from 0.01 to 100, or one for each thruster")
    return value


def _name_or_path(value: str) -> str:
    return value if value in BUILT_IN_LAYOUTS else absolute(value)


def inertia_tensor(value: ArrayLike) -> np.ndarray:
    """Return a 3x3 tensor from itself or from its diagonal."""
    array = np.array(value, dtype=float)
    return np.diag(array) if array.ndim == 1 else array


class Spacecraft(Section):
    """Mass properties and geometry. Body x bisects the telescopes and z faces the Sun."""

    role, stage = Role.INSTRUMENT, "dynamics"
    needs = FLIGHT

    mass: float = setting(1500.0, "kg (Novara 2023)", ge=1, le=1e6)
    inertia: Annotated[Vector | Matrix, shaped((3,), (3, 3))] = setting(
        [800.0, 800.0, 1000.0], "kg m^2, diagonal or 3x3 (Novara 2023)"
    )
    test_mass: float = setting(1.92, "kg (Heisenberg 2023)", ge=1e-3, le=1e3)
    test_mass_side: float = setting(0.046, "m, edge of the cube (assumed)", ge=1e-3, le=1)
    pivot: Triple = setting([0.25, 0.25, 0.05], "m, pivot of the MOSA on +y; the other mirrors it (assumed)")
    housing_offset: Triple = setting(
        [0.0, 0.0, 0.0], "m, housing from that pivot, MOSA axes (Heisenberg 2023)"
    )
    mosa_inertia: float = setting(10.0, "kg m^2 about the pivot (assumed)", ge=1e-3, le=1e6)
    mosa_roll_inertia: float = setting(
        2.0,
        "kg m^2 about the telescope's axis, for the changing inertia (assumed)",
        ge=0,
        le=1e6,
        needs=_CHANGING_INERTIA,
    )
    mosa_mass: float = setting(80.0, "kg, for the moving centre of mass (assumed)", ge=0, needs=_MOVING_MASS)
    mosa_centre: Triple = setting(
        [0.3, 0.0, 0.0], "m, MOSA's centre of mass from its pivot (assumed)", needs=_MOVING_MASS
    )
    mosa_centring: float = setting(0.02, "Hz, linkage that keeps the MOSAs symmetric (assumed)", gt=0, le=0.5)
    panel_area: float = setting(
        13.5,
        "m^2, solar panel (Virdis 2021)",
        ge=0,
        le=1e4,
        needs=FLIGHT & (lists("noise.sources", "solar") | METEOROIDS),
    )
    reflectivity: float = setting(0.15, "specular share of sunlight (assumed)", ge=0, le=1, needs=SUNLIGHT)
    centre_of_pressure: Triple = setting([0.0, 0.0, 0.5], "m, body frame (assumed)", needs=SUNLIGHT)
    side: Whole = setting(
        0,
        "0 turns the panel to the Sun at time 0; 1 or -1 puts test mass 1 on body +y or -y",
        ge=-1,
        le=1,
        needs=ALWAYS,
        stage="frames",
    )

    @field_validator("inertia")
    @classmethod
    def _check_inertia(cls, value: ArrayLike) -> ArrayLike:
        tensor = inertia_tensor(value)
        if not np.allclose(tensor, tensor.T) or np.linalg.eigvalsh(tensor)[0] < 1e-3:
            raise ValueError("must be symmetric and positive definite")
        return value


def _rod_inertia(mosa: Spacecraft) -> float:
    centre = np.array(mosa.mosa_centre)
    return float(mosa.mosa_inertia - mosa.mosa_mass * centre[:2] @ centre[:2] - mosa.mosa_roll_inertia)


def mosa_parts(mosas: Sequence[Spacecraft], side: int = 1) -> tuple[list[float], np.ndarray]:
    """Return the moments of inertia of the MOSAs' rods, and the tensor less both point masses and rods.

    A MOSA is a point mass, a sphere with its roll inertia, and a thin rod along its telescope.
    """
    axes = np.array([[np.sqrt(3), 1, 0], [-1, np.sqrt(3), 0], [0, 0, 2]]) / 2
    rods, moments = [*map(_rod_inertia, mosas)], np.zeros((3, 3))
    for mosa, rod, mirror in zip(mosas, rods, ([1, side, 1], [1, -side, 1])):
        place = mosa.pivot + np.array(mosa.mosa_centre) @ axes
        own = mosa.mosa_mass * np.outer(place, place) + rod * np.outer(axes[0], axes[0])
        moments += own * np.outer(mirror, mirror)
    return rods, inertia_tensor(mosas[0].inertia) - (np.trace(moments) * np.eye(3) - moments)


def check_mosas(mosas: Sequence[Spacecraft], moving_mass: bool, changing_inertia: bool) -> None:
    """Refuse MOSAs that no body could have, or that the spacecraft could not hold."""
    if (moving_mass or changing_inertia) and sum(mosa.mosa_mass for mosa in mosas) >= mosas[0].mass:
        raise InputError("spacecraft.mosa_mass: the two MOSAs must be lighter than spacecraft.mass")
    if not changing_inertia:
        return
    for mosa in mosas:
        if mosa.mosa_inertia < (least := mosa.mosa_inertia - _rod_inertia(mosa) - mosa.mosa_roll_inertia / 2):
            raise InputError(
                f"spacecraft.mosa_inertia: must be at least {least:.4g} kg m^2, "
                "given the MOSA's mass, centre and roll inertia"
            )
    if np.linalg.eigvalsh(mosa_parts(mosas)[1])[0] <= sum(mosa.mosa_roll_inertia for mosa in mosas):
        raise InputError("spacecraft.inertia: must be more than that of the two MOSAs, which it includes")


def is_rigid(tensor: np.ndarray) -> bool:
    """Return whether some body has this tensor of inertia."""
    least, middle, largest = np.linalg.eigvalsh(tensor)
    return bool(least > 0 and largest <= (least + middle) * (1 + 1e-9))


def _require_rigid(tensor: np.ndarray, what: str) -> None:
    if not is_rigid(tensor):
        least, middle, largest = np.linalg.eigvalsh(tensor)
        raise InputError(
            f"spacecraft.inertia: no body has {what} {least:.6g}, {middle:.6g} and {largest:.6g} kg m^2, "
            "since none can exceed the sum of the other two"
        )


def check_inertias(mosas: Sequence[Spacecraft], moving_mass: bool, changing_inertia: bool) -> None:
    """Refuse to fly moments of inertia that no body has. Stored scenarios hold some, so they are valid."""
    tensor, turning = inertia_tensor(mosas[0].inertia), sum(mosa.mosa_inertia for mosa in mosas)
    _require_rigid(tensor, "the principal moments")
    if turning >= tensor[2, 2]:
        raise InputError(
            f"spacecraft.mosa_inertia: the two MOSAs have {turning:g} kg m^2, which must be less than the "
            f"{tensor[2, 2]:g} kg m^2 of spacecraft.inertia about z, since that includes them"
        )
    for mosa in mosas if moving_mass else ():
        if mosa.mosa_inertia < (least := mosa.mosa_mass * float(np.sum(np.square(mosa.mosa_centre[:2])))):
            raise InputError(
                f"spacecraft.mosa_inertia: must be at least {least:.4g} kg m^2, which spacecraft.mosa_mass "
                "has as a point at spacecraft.mosa_centre"
            )
    if changing_inertia:
        spheres = sum(mosa.mosa_roll_inertia for mosa in mosas) * np.eye(3)
        _require_rigid(mosa_parts(mosas)[1] - spheres, "what it leaves beside the two MOSAs: the moments")


class Hardware(Section):
    """Time constants, ranges and saturations. Six values are x, y, z, then roll, pitch, yaw."""

    role, stage = Role.INSTRUMENT, "dynamics"
    needs = FLIGHT

    thrusters: Annotated[str, AfterValidator(_name_or_path), PathMark, BuiltInMark((*BUILT_IN_LAYOUTS,))] = (
        setting("", "'' for nine, 'redundant' for twelve, or a table of x, y, z, dx, dy, dz, limit and noise")
    )
    thrusters_columns: Headings = setting(
        [], "its headings, if it has none, as ['x [mm]', ...]", needs=_FROM_TABLE
    )
    thruster_gain: Annotated[float | Vector, BeforeValidator(_gains)] = setting(
        1.0, "thrust over command: one number, or one for each; the allocation knows the design's"
    )
    thruster_bias: Literal["auto", "idle", "least"] = setting(
        "auto", "'idle' at half thrust, or 'least' propellant; 'auto' idles the default nine alone"
    )
    thrust_reserve: float = setting(
        5e-6,
        "N, that a bias leaves each thruster for noise: four deviations of its command (calibrated)",
        ge=0,
        le=1,
        needs=FLIGHT
        & (
            given("hardware.thrusters")
            | one_of("hardware.thruster_bias", "least")
            | given("failures")
            | _UNEVEN
        ),
    )
    specific_impulse: float = setting(45.0, "s, for the propellant (cold nitrogen; assumed)", ge=1, le=1e5)
    thruster_lag: float = setting(0.1, "s (assumed)", ge=0, le=1e6)
    thruster_delay: float = setting(0.0, "s, from a command to the start of that lag", ge=0, le=10)
    thrust_step: float = setting(
        0.0, "N, to which each thruster's command is rounded; 0 for none", ge=0, le=1
    )
    thrust_limit: float = setting(
        7.5e-4, "N, of each built-in thruster (assumed)", ge=1e-6, le=1e3, needs=_IN_PODS
    )
    pod_radius: float = setting(
        2.5, "m, of the three thruster pods (assumed)", ge=0.01, le=100, needs=_SINGLE_THRUSTERS
    )
    thruster_cant: float = setting(
        0.8, "rad, of each thruster from its pod's axis (assumed)", ge=0.1, le=1.5, needs=_SINGLE_THRUSTERS
    )
    sensor_delay: float = setting(
        0.0, "s, from the readings of the test masses and the DWS to the control law", ge=0, le=10
    )
    electrode_lag: float = setting(0.01, "s (assumed)", ge=0, le=1e6)
    mosa_lag: float = setting(0.1, "s (assumed)", ge=0, le=1e6)
    dws_range: float = setting(
        2e-6, "rad, long-arm DWS; beyond it the link is lost (Novara 2023)", gt=0, needs=LIMITS
    )
    grs_range: SixLevels = setting(
        [1e-4, 1e-4, 1.5e-4, 9e-3, 5e-3, 9e-3],
        "m, rad (Vidano 2022, Table A2)",
        needs=LIMITS,
        unit=TABLE_UNITS["grs"],
    )
    electrode_limit: SixLevels = setting(
        [5.4e-9, 5.7e-9, 3.2e-9, 2e-11, 3e-11, 1.5e-11],
        "N, N m (Vidano 2022, Table A1)",
        needs=LIMITS,
        unit=TABLE_UNITS["electrodes"],
    )

    def elements_of(self, name: str) -> object:
        """Return a key's value, with a gain for each thruster."""
        if name != "thruster_gain" or isinstance(self.thruster_gain, list):
            return super().elements_of(name)
        if self.thrusters in BUILT_IN_LAYOUTS:
            return [self.thruster_gain] * len(PODS) * len(BUILT_IN_LAYOUTS[self.thrusters])
        return [self.thruster_gain] * len(read_thrusters(self.thrusters, self.thrusters_columns).limits)


def _laws_in_its_place(place: Place) -> str:
    loops = {loop for loop, key in zip(COORDINATES, LOOP_SETTINGS) if key == place.name}
    laws = {
        loop: name for name in place.read("control.laws") for loop in coordinates_of(name) if loop in loops
    }
    names = dict.fromkeys(f"control.laws.{name}" for name in laws.values())
    return f"the built-in law gives way to {', '.join(names)}" if laws.keys() == loops else ""


class Control(Section):
    """Crossover frequencies of the science-mode loops (all assumed), and laws in their place."""

    role, stage = Role.INSTRUMENT, "dynamics"
    needs = FLIGHT & Condition(_laws_in_its_place)

    drag_free: float = setting(0.2, "Hz; x1, x2", ge=1e-5, le=1e3)
    drag_free_z: float = setting(0.05, "Hz; z1, whose sensor is noisier", ge=1e-5, le=1e3)
    attitude: float = setting(0.2, "Hz; Theta, H, Phi", ge=1e-5, le=1e3)
    pointing: float = setting(0.02, "Hz; phi_m", ge=1e-5, le=1e3)
    suspension: float = setting(1e-3, "Hz; y1, y2, z2 and the test-mass angles", ge=1e-5, le=1e3)
    laws: Laws = setting(
        {},
        "by coordinate, as x1 = { num = [0.02, 4e-4], den = [3.2, 1] } or H = 'law.mat'",
        needs=FLIGHT,
        unit={"dt": "s"},
    )

    @model_serializer(mode="wrap")
    def _crossovers_alone(self, dump: SerializerFunctionWrapHandler) -> object:
        """Leave out an empty table of laws, since programs rely on every value being a frequency."""
        return {key: value for key, value in dump(self).items() if value != {}}


class Couplings(Section):
    """Imperfections that let jitter into TDI; zero switches each one off."""

    role, stage = Role.INSTRUMENT, "dynamics"
    needs = FLIGHT

    stiffness: Annotated[float | Matrix, shaped((), (6, 6))] = setting(
        0.0, "factor on Vidano 2022, Eq. 2, or a 6x6 matrix of accelerations"
    )
    ttl: Annotated[float | Vector | Matrix, shaped((), (24,), (6, 4))] = setting(
        0.0,
        "m/rad: one number, or for each MOSA (rx eta, rx phi, tx eta, tx phi)",
        role=Role.SECRET,
        stage="beatnotes",
    )
    ttl_drift: Annotated[float | Vector | Matrix, shaped((), (24,), (6, 4))] = setting(
        0.0,
        "m/rad/s: the steady change of ttl from the start of the run, in the same order",
        role=Role.SECRET,
        stage="beatnotes",
    )
    crosstalk: Annotated[float | Vector | list[Matrix], shaped((), (2,), (2, 6, 6))] = setting(
        0.0, "one number, [sensing, actuation], or their two 6x6 matrices"
    )
    ifo_crosstalk: Annotated[float | Matrix, shaped((), (3, 6), or_empty=True)] = setting(
        [], "in the interferometer's x, eta and phi: one number, or 3x6; [] takes those rows of crosstalk"
    )
    self_gravity: float = setting(0.0, "kg of unbalanced mass near each housing")
    self_gravity_position: Annotated[Triple, _OUTSIDE_THE_HOUSING] = setting(
        [0.3, 0.2, 0.1], "m, where it is, MOSA axes (assumed)", needs=FLIGHT & given("couplings.self_gravity")
    )
