"""A convex hull of flat faces, and where particles strike it (Pan and Meng 2023, Eqs. 26, 30-33)."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike


class Hits(NamedTuple):
    """The face, the point (m) and the unit direction of travel of each particle, in the body frame."""

    face: np.ndarray
    point: np.ndarray
    direction: np.ndarray

    def impulses(self, momentum: ArrayLike, enhancement: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Return the momentum (N s) and the angular momentum about the origin (N m s) that the hull receives.

        ``momentum`` is each particle's mass times speed. ``enhancement`` is the factor for the recoil
        of ejecta, 1 / (1 - xi) in Eq. 33; it is 1 for a particle that sticks.
        """
        linear = enhancement * np.asarray(momentum)[..., None] * self.direction
        return linear, np.cross(self.point, linear)


def _choose(weights: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Return an index for each uniform number, in proportion to shared weights or to its own row."""
    totals = np.cumsum(weights, axis=-1)
    return np.sum(totals[..., :-1] <= uniform[:, None] * totals[..., -1:], axis=-1)


class Hull:
    """Named convex polygons that close a convex body, so that no face shades another.

    Corners are in metres from the centre of mass, in order round each face, either way.
    ``names``, ``areas`` and the outward ``normals`` are in the order of the faces.
    """

    def __init__(self, faces: Mapping[str, ArrayLike]) -> None:
        polygons = [np.asarray(corners, dtype=float) for corners in faces.values()]
        fans = [(n, p[[0, i, i + 1]]) for n, p in enumerate(polygons) for i in range(1, len(p) - 1)]
        self.names = tuple(faces)
        self._face = np.array([face for face, _ in fans])
        self._corner = np.array([triangle[0] for _, triangle in fans])
        self._edges = np.array([triangle[1:] - triangle[0] for _, triangle in fans])
        spans = np.cross(self._edges[:, 0], self._edges[:, 1]) / 2
        self._area = np.linalg.norm(spans, axis=1)
        self.areas = np.bincount(self._face, self._area)
        corners = np.concatenate(polygons)
        spans *= np.sign(np.sum(spans * (self._corner - corners.mean(axis=0)), axis=1))[:, None]
        self.normals = np.array([spans[self._face == n].sum(axis=0) for n in range(len(polygons))])
        self.normals /= self.areas[:, None]
        tolerance = 1e-9 * np.ptp(corners)
        for name, polygon, normal in zip(self.names, polygons, self.normals):
            if not (corners @ normal).max() - (polygon @ normal).min() <= tolerance:
                raise ValueError(f"face {name!r} is not a flat face of a convex body")

    @classmethod
    def prism(cls, first: ArrayLike, second: ArrayLike, names: Sequence[str]) -> Self:
        """Return the body between two polygons whose corners correspond; they may differ in size.

        ``names`` are those of the two ends, then of the side that follows each corner.
        """
        a, b = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
        sides = np.stack([a, np.roll(a, -1, axis=0), np.roll(b, -1, axis=0), b], axis=1)
        return cls(dict(zip(names, [a, b, *sides], strict=True)))

    @classmethod
    def box(cls, size: ArrayLike, centre: ArrayLike = (0.0, 0.0, 0.0)) -> Self:
        """Return a box with these edges along x, y and z. Its faces are +x, -x, +y, +z, -y and -z."""
        front = np.array([[1, 1, -1], [1, 1, 1], [1, -1, 1], [1, -1, -1]]) * np.asarray(size) / 2
        back = front * [-1, 1, 1]
        return cls.prism(front + centre, back + centre, ("+x", "-x", "+y", "+z", "-y", "-z"))

    def _points(self, triangle: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        folded = np.where(uniform.sum(axis=1, keepdims=True) > 1, 1 - uniform, uniform)
        return self._corner[triangle] + np.einsum("ne,nei->ni", folded, self._edges[triangle])

    def strike(self, random: np.random.Generator, direction: ArrayLike) -> Hits:
        """Draw hits by particles that travel along the rows of ``direction`` (Eq. 31).

        Each particle does hit. A flux per unit of cross-section must first be weighted by the shadow's area.
        """
        unit = np.asarray(direction, dtype=float).reshape(-1, 3)
        unit = unit / np.linalg.norm(unit, axis=1, keepdims=True)
        uniform = random.random((len(unit), 3))
        triangle = _choose(self._area * np.maximum(-unit @ self.normals[self._face].T, 0.0), uniform[:, 0])
        return Hits(self._face[triangle], self._points(triangle, uniform[:, 1:]), unit)

    def strike_isotropic(self, random: np.random.Generator, count: int) -> Hits:
        """Draw hits from an isotropic flux: faces by their areas, and directions by the cosine law."""
        uniform = random.random((count, 5))
        triangle = _choose(self._area, uniform[:, 0])
        normal = self.normals[self._face[triangle]]
        along = self._edges[triangle, 0] / np.linalg.norm(self._edges[triangle, 0], axis=1, keepdims=True)
        sine_squared, azimuth = uniform[:, 3:4], 2 * np.pi * uniform[:, 4:5]
        sideways = np.cos(azimuth) * along + np.sin(azimuth) * np.cross(normal, along)
        direction = np.sqrt(sine_squared) * sideways - np.sqrt(1 - sine_squared) * normal
        return Hits(self._face[triangle], self._points(triangle, uniform[:, 1:3]), direction)
