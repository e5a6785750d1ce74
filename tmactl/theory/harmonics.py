"""Harmonics of the single-sideband switch waveform, and how to steer them.

Time is in modulation periods. The I branch is +1 for `width` about `centre` and −1 half a
period later; Q leads by a quarter period; the element radiates A·(U_i − j·U_q).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tmactl.theory.types import Complexes, Integers, Reals


def radiated_harmonics(highest: int) -> Integers:
    """+1, −3, +5, −7, … up to |k| = `highest`: the only harmonics that do not cancel."""
    orders = np.arange(1, highest + 1, 2)
    return np.where(orders % 4 == 1, orders, -orders)


def coefficient(harmonic: ArrayLike, centre: ArrayLike, width: ArrayLike) -> Complexes:
    """α_k = 4·sin(πkτ)/(πk)·exp(−j2πkc) for k ≡ 1 mod 4, otherwise 0. Arguments broadcast."""
    k = np.asarray(harmonic)
    scale = np.where(k % 4 == 1, 4 / (np.pi * np.where(k == 0, 1, k)), 0.0)
    value: Complexes = (
        scale * np.sin(np.pi * k * np.asarray(width)) * np.exp(-2j * np.pi * k * np.asarray(centre))
    )
    return value


@dataclass(frozen=True)
class Excitation:
    """What drives each element. The fields broadcast to (..., N)."""

    amplitude: Reals
    phase_rad: Reals
    centre: Reals
    width: Reals

    @property
    def static_weights(self) -> Complexes:
        """A = a·exp(jφ)."""
        return np.asarray(self.amplitude * np.exp(1j * self.phase_rad), np.complex128)

    def weights(self, harmonic: ArrayLike) -> Complexes:
        """A·α_k; pass harmonics as a column for one row each."""
        return self.static_weights * coefficient(harmonic, self.centre, self.width)


def steer(plus1_path_rad: Reals, minus3_path_rad: Reals) -> tuple[Reals, Reals]:
    """Phases and centres that cancel the path phases β_k·r·u of +1 and of −3."""
    phase_rad = -(3 * plus1_path_rad + minus3_path_rad) / 4
    centre = (plus1_path_rad - minus3_path_rad) / (8 * np.pi)
    return phase_rad, centre
