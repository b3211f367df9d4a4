"""The response of the links to a plane gravitational wave, and its mean over the sky.

A wave travels along k, and u and v are its axes of polarisation. A beam leaves x_e at t_e and travels along
n, to reach x_r at t_r. Its fractional frequency shift is

    y = [H(t_e - k.x_e) - H(t_r - k.x_r)] / [2 (1 - k.n)]
    H = h_plus [(n.u)^2 - (n.v)^2] + 2 h_cross (n.u) (n.v)

with places in light seconds. At one frequency that is a sinc, which stays finite where k is along n.
"""

import numpy as np
from scipy.constants import c

from dragfree.orbits.trajectories import EMITTER, RECEIVER


class LinkResponse:
    """The six links under plane waves. Leading axes of the arguments, of directions or times, broadcast.

    Args:
        axes: The vectors k, u and v, as (3, ..., axis).
        emitted: Where each beam was emitted, in light seconds as (..., link, axis).
        received: Where it is received, likewise.
        delays: The light travel times in s, as (..., link).
    """

    def __init__(
        self, axes: np.ndarray, emitted: np.ndarray, received: np.ndarray, delays: np.ndarray
    ) -> None:
        self._lengths = np.linalg.norm(received - emitted, axis=-1)
        beams = (received - emitted) / self._lengths[..., None]
        self._along, u, v = np.einsum("a...x,...lx->a...l", axes, beams)
        self._patterns = np.array([u**2 - v**2, 2 * u * v])
        self._lags = (delays + np.einsum("...x,...lx->...l", axes[0], received + emitted)) / 2

    def at(self, frequency: float) -> np.ndarray:
        """Return y over a strain that is exp(2 pi i f t_r) at the origin, as (plus cross, ..., link)."""
        cycles, phases = frequency * self._lengths, np.exp(-2j * np.pi * frequency * self._lags)
        return self._patterns * (-1j * np.pi * cycles * np.sinc(cycles * (1 - self._along)) * phases)

    def covariance(self, frequency: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return the mean of conj(a) b as (frequency, a, b), for unpolarised waves from these directions."""
        weights, each = np.tile(shares / 2, 2), (self.at(f).reshape(-1, 6) for f in frequency)
        return np.array([(weights * links.conj().T) @ links for links in each])


def _sky(rings: int) -> tuple[np.ndarray, np.ndarray]:
    """Return directions and their two transverse axes as (3, direction, axis), and weights that add up to 1.

    This is Gauss's rule on the half of the sky above the plane z = 0, which mirrors the other half.
    """
    nodes, weights = (part[rings:] for part in np.polynomial.legendre.leggauss(2 * rings))
    z, turn = (grid.ravel() for grid in np.meshgrid(nodes, np.arange(4 * rings) * np.pi / (2 * rings)))
    radius = np.sqrt(1 - z**2)
    along = np.column_stack([radius * np.cos(turn), radius * np.sin(turn), z])
    east = np.column_stack([-np.sin(turn), np.cos(turn), 0 * z])
    return np.array([along, east, np.cross(along, east)]), np.tile(weights, 4 * rings) / (4 * rings)


def sky_average(frequency: np.ndarray, positions: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Return the mean over sky and polarisation of conj(a) b for unit strain, as (frequency, link a, link b).

    The spacecraft stand still at ``positions``, in m as (spacecraft, axis).
    """
    centred = (positions - positions.mean(axis=0)) / c
    corners = centred @ np.linalg.svd(centred)[2].T  # in the constellation's plane
    emitted, received = corners[EMITTER], corners[RECEIVER]
    out = np.empty((len(frequency), 6, 6), complex)
    # The phases across the constellation decide how many directions are needed.
    rings = 4 * (2 + np.ceil(0.5 * frequency * np.linalg.norm(received - emitted, axis=1).max())).astype(int)
    for count in np.unique(rings):
        (axes, shares), own = _sky(count), rings == count
        out[own] = LinkResponse(axes, emitted, received, delays).covariance(frequency[own], shares)
    return out
