"""Element positions and directions. θ is measured from +z and φ from +x."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tmactl.theory.types import Complexes, Reals


def _centred(count: int, spacing_m: float) -> Reals:
    return (np.arange(count, dtype=np.float64) - (count - 1) / 2) * spacing_m


def line(elements: int, spacing_m: float) -> Reals:
    """Positions (N, 3) along z, centred on the origin, the lowest first."""
    positions_m = np.zeros((elements, 3))
    positions_m[:, 2] = _centred(elements, spacing_m)
    return positions_m


def plane(rows: int, columns: int, spacing_m: float) -> Reals:
    """Positions (N, 3) in x-y, row by row. A row runs along +x; rows follow along +y."""
    x, y = np.meshgrid(_centred(columns, spacing_m), _centred(rows, spacing_m))
    return np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])


def cylinder(rings: int, per_ring: int, radius_m: float, spacing_m: float) -> Reals:
    """Positions (N, 3) about z, the lowest ring first, each from +x towards +y."""
    azimuth, z = np.meshgrid(2 * np.pi * np.arange(per_ring) / per_ring, _centred(rings, spacing_m))
    return np.column_stack(
        [radius_m * np.cos(azimuth).ravel(), radius_m * np.sin(azimuth).ravel(), z.ravel()]
    )


def unit_vector(theta_deg: ArrayLike, phi_deg: ArrayLike = 0.0) -> Reals:
    """Unit vectors (..., 3) for broadcastable angles."""
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    sine = np.sin(theta)
    return np.stack([sine * np.cos(phi), sine * np.sin(phi), np.cos(theta)], axis=-1)


def angles_deg(direction: Reals, near_phi_deg: float = 0.0) -> tuple[float, float]:
    """θ and φ of a unit vector, with φ within half a turn of `near_phi_deg`."""
    x, y, z = direction
    across = math.hypot(x, y)
    turn_deg = math.degrees(math.atan2(y, x)) - near_phi_deg if across > 1e-7 else 0.0
    return math.degrees(math.atan2(across, z)), near_phi_deg + (turn_deg + 180) % 360 - 180


def separation_deg(first: Reals, second: Reals) -> float:
    """The angle between two unit vectors, accurate when it is small."""
    return math.degrees(
        2 * math.atan2(math.hypot(*(first - second)), math.hypot(*(first + second)))
    )


def tangents(directions: Reals) -> Reals:
    """Unit vectors (..., 2, 3) towards rising θ and rising φ."""
    x, y, z = np.moveaxis(directions, -1, 0)
    phi = np.arctan2(y, x)
    cosine, sine = np.cos(phi), np.sin(phi)
    along_theta = np.stack([z * cosine, z * sine, -np.hypot(x, y)], axis=-1)
    along_phi = np.stack([-sine, cosine, np.zeros_like(z)], axis=-1)
    return np.stack([along_theta, along_phi], axis=-2)


def probe_paths(
    positions_m: Reals, wavenumbers_rad_m: Reals, toward: Reals, distance_m: float | None
) -> Complexes:
    """From each element to a probe (wavenumbers, N), relative to a source at the origin.

    The probe stands `distance_m` from the origin, or in the far field if that is None.
    """
    lead_m, spread = positions_m @ toward, np.ones(len(positions_m))
    if distance_m is not None:
        ranges_m = np.linalg.norm(distance_m * toward - positions_m, axis=1)
        lead_m, spread = distance_m - ranges_m, distance_m / ranges_m
    return np.asarray(spread * np.exp(1j * np.outer(wavenumbers_rad_m, lead_m)), np.complex128)
