"""Beam widths along great circles through a beam's peak."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tmactl.theory.aperture import Aperture
from tmactl.theory.geometry import tangents, unit_vector
from tmactl.theory.pattern import Pattern
from tmactl.theory.types import Reals


class Widths(NamedTuple):
    """Full widths in one cut. `half_power_deg` is None if the main lobe stays above half."""

    first_null_deg: float
    half_power_deg: float | None


def cut_headings(aperture: Aperture, peak: Reals, phi_deg: float) -> Reals:
    """Tangents (cuts, 3) at `peak`: along a line array's axis, or else along θ and across it.

    `phi_deg` orients the cuts of a beam on the z axis.
    """
    if aperture.rank == 1:
        along = aperture.axes[0] - (aperture.axes[0] @ peak) * peak
        length = math.hypot(*along)
        return np.array([along / length]) if length > 1e-6 else tangents(peak)[:1]
    # The request's φ, not the peak's: near the z axis the least error would turn the cuts.
    across = unit_vector(90, phi_deg + 90)
    along = np.cross(across, peak)
    length = math.hypot(*along)
    if length < 1e-6:
        return tangents(peak)
    return np.array([along / length, np.cross(peak, along) / length])


def great_circle(start: Reals, heading: Reals, angles_rad: Reals) -> Reals:
    points: Reals = np.outer(np.cos(angles_rad), start) + np.outer(np.sin(angles_rad), heading)
    return points


def widths(pattern: Pattern, peak: Reals, heading: Reals) -> Widths:
    """The widths of the beam at `peak`, in the cut that leaves it along `heading`."""
    (null_a, half_a), (null_b, half_b) = (edges_rad(pattern, peak, s * heading) for s in (1, -1))
    half_deg = None if half_a is None or half_b is None else math.degrees(half_a + half_b)
    return Widths(math.degrees(null_a + null_b), half_deg)


def edges_rad(pattern: Pattern, peak: Reals, heading: Reals) -> tuple[float, float | None]:
    """The angles in radians from the peak to the first minimum and to half power."""

    def power(angles: Reals) -> Reals:
        return pattern.power(great_circle(peak, heading, angles))

    step = pattern.sky.step / 2
    count = 128
    while True:
        angles = np.linspace(0, min(count * step, np.pi), count)
        levels = power(angles)
        rising = np.flatnonzero(np.diff(levels[1:]) > 1e-12 * levels[0]) + 1
        if len(rising) or angles[-1] >= np.pi:
            break
        count *= 4
    lowest = int(rising[0]) if len(rising) else count - 1
    null = _minimum(power, angles[lowest - 1], angles[min(lowest + 1, count - 1)])
    below = np.flatnonzero(levels[: lowest + 1] < levels[0] / 2)
    if not len(below):
        return null, None
    near = np.linspace(angles[below[0]], angles[below[0] - 1], 17)
    return null, float(np.interp(levels[0] / 2, power(near), near))


def _minimum(power: Callable[[Reals], Reals], low: float, high: float) -> float:
    angles, step = np.linspace(low, high, 33, retstep=True)
    levels = power(angles)
    best = int(levels.argmin())
    if 0 < best < len(angles) - 1:
        before, here, after = levels[best - 1 : best + 2]
        return float(angles[best] + step * (before - after) / (2 * (before - 2 * here + after)))
    return float(angles[best])
