"""The couplings of a scenario as matrices."""

import numpy as np
from scipy.constants import G

from dragfree.constellation import MOSAS
from dragfree.scenario.model import Scenario
from dragfree.scenario.vehicle import Couplings

#: The coordinates of a pose that the test-mass interferometer reads: x, eta and phi.
IFO_AXES = [0, 4, 5]
#: Acceleration of a test mass per unit of its pose (Vidano 2022, Eq. 2). Positive terms push it away.
PUBLISHED_STIFFNESS = np.array(
    [
        [5e-7, 6e-8, 6e-8, 4.6e-10, 4.6e-10, 1e-9],
        [6e-8, 2e-6, 6e-8, 4.6e-10, 4.6e-10, 4.6e-10],
        [6e-8, 6e-8, 2e-6, 1e-9, 4.6e-10, 4.6e-10],
        [1.1e-6, 1.1e-6, 2.2e-6, 2e-6, 6e-8, 6e-8],
        [1.1e-6, 1.1e-6, 1.1e-6, 6e-8, 1e-6, 6e-8],
        [2.2e-6, 1.1e-6, 1.1e-6, 6e-8, 6e-8, 1e-6],
    ]
)


def acceleration_field(couplings: Couplings) -> tuple[np.ndarray, np.ndarray]:
    """Return a test mass's steady acceleration (6) and its gradient with pose (6x6), in the MOSA's frame.

    Self-gravity is that of a point mass, which pulls on a cube without turning it.
    """
    given = np.array(couplings.stiffness)
    gradient = given * PUBLISHED_STIFFNESS if given.ndim == 0 else given
    position = np.array(couplings.self_gravity_position)
    distance = np.linalg.norm(position)
    pull = G * couplings.self_gravity / distance**3
    gradient[:3, :3] += pull * (3 * np.outer(position, position) / distance**2 - np.eye(3))
    return np.concatenate([pull * position, np.zeros(3)]), gradient


def _sensing_pattern(test_mass_side: float) -> np.ndarray:
    """Fill every off-diagonal place, with half the cube's edge as the lever between lengths and angles."""
    lever = np.repeat([1.0, test_mass_side / 2], 3)
    return (1 - np.eye(6)) * lever / lever[:, None]


def crosstalk_matrices(couplings: Couplings, test_mass_side: float) -> tuple[np.ndarray, np.ndarray]:
    """Return what the electrodes add to the identity in sensing a pose, and in applying a command."""
    given = np.array(couplings.crosstalk)
    if given.ndim == 3:
        return given[0], given[1]
    sensing, actuation = np.broadcast_to(given, 2)
    pattern = _sensing_pattern(test_mass_side)
    return sensing * pattern, actuation * pattern.T


def science_crosstalk(mosa: Scenario) -> np.ndarray:
    """Return a MOSA's sensing cross-talk in science mode, where the interferometer reads its IFO_AXES."""
    side, own = mosa.spacecraft.test_mass_side, np.array(mosa.couplings.ifo_crosstalk)
    sensing = crosstalk_matrices(mosa.couplings, side)[0]
    if own.size:
        sensing[IFO_AXES] = own if own.ndim else own * _sensing_pattern(side)[IFO_AXES]
    return sensing


def tmi_crosstalk(scenario: Scenario) -> np.ndarray:
    """Return the error of each TMI's x per unit of its test mass's pose, as (mosa, coordinate)."""
    if scenario.dynamics.solver == "none":
        return np.zeros((len(MOSAS), 6))
    if not (built := scenario.built()).overrides:
        return np.tile(science_crosstalk(built)[0], (len(MOSAS), 1))
    return np.array([science_crosstalk(mosa)[0] for mosa in map(built.of_mosa, MOSAS)])


def each_coupling(couplings: Couplings, ttl: np.ndarray) -> dict[str, dict[str, object]]:
    """Return, for each coupling, the settings with that one alone.

    ``ttl`` is (mosa, receive or transmit, angle).
    """
    crosstalk = np.array(couplings.crosstalk)
    crosstalk = crosstalk if crosstalk.ndim else np.full(2, crosstalk)
    sensing, actuation = crosstalk
    return {
        "stiffness": {"stiffness": couplings.stiffness},
        "self-gravity": couplings.model_dump(include={"self_gravity", "self_gravity_position"}),
        "sensing cross-talk": {
            "crosstalk": [sensing, 0 * actuation],
            "ifo_crosstalk": couplings.ifo_crosstalk,
        },
        "actuation cross-talk": {"crosstalk": [0 * sensing, actuation]},
        "tilt-to-length, receive": {"ttl": (ttl * [[1], [0]]).ravel()},
        "tilt-to-length, transmit": {"ttl": (ttl * [[0], [1]]).ravel()},
    }
