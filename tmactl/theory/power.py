"""Radiated power in closed form, for isotropic elements at any positions.

The total is the paper's Equ. 77 with its sums over harmonics written as triangle waves. The
paper's later real-valued form has a sign error; docs/method.md lists the departures.
"""

import numpy as np
from scipy.spatial.distance import cdist

from tmactl.theory.harmonics import Excitation
from tmactl.theory.types import Complexes, Reals

_BLOCK_PAIRS = 1 << 15


def sinc_kernel(positions_m: Reals, wavenumber_rad_m: float) -> Reals:
    """sin(βR)/(βR) for each pair: the mean of exp(jβ(r_n − r_m)·u) over the sphere."""
    kernel: Reals = np.sinc(cdist(positions_m, positions_m) * (wavenumber_rad_m / np.pi))
    return kernel


def harmonic_power(weights: Complexes, kernel: Reals) -> Reals:
    """∮|F_k|² dΩ for one harmonic's element weights (..., N)."""
    parts = np.stack([weights.real, weights.imag])
    power: Reals = 4 * np.pi * ((parts @ kernel) * parts).sum(axis=(0, -1))
    return power


def total_power(excitation: Excitation, kernel: Reals) -> Reals:
    """∮Σ_k|F_k|² dΩ over all harmonics, with the shape of the excitation's leading axes."""
    weights, on, off = np.broadcast_arrays(
        excitation.static_weights,
        excitation.centre - excitation.width / 2,
        excitation.centre + excitation.width / 2,
    )
    total = np.zeros(weights.shape[:-1])
    step = max(1, _BLOCK_PAIRS // weights.size)
    for start in range(0, len(kernel), step):
        rows = slice(start, start + step)
        overlap = (
            _edge_correlation(on[..., rows], on)
            + _edge_correlation(off[..., rows], off)
            # The two mixed terms are conjugate transposes, and only the real part is kept.
            - 2 * _edge_correlation(on[..., rows], off)
        )
        coupled = ((overlap * kernel[rows]) @ weights.conj()[..., None])[..., 0]
        total += (weights[..., rows] * coupled).sum(axis=-1).real
    return 2 * np.pi * total


def loss(excitation: Excitation, kernel: Reals, useful: tuple[int, ...]) -> Reals:
    """The fraction of the radiated power that is outside the `useful` harmonics."""
    kept = sum(harmonic_power(excitation.weights(k), kernel) for k in useful)
    return 1 - kept / np.maximum(total_power(excitation, kernel), 1e-300)


def feed_transmission(excitation: Excitation) -> float:
    """The fraction of its input that an ideal split-switch-combine feed passes: the mean τ."""
    return float(np.average(excitation.width, weights=excitation.amplitude**2))


def _edge_correlation(first: Reals, second: Reals) -> Complexes:
    """(8/π²)·Σ exp(j2πk·lag)/k² over k ≡ 1 mod 4, for the lag between each pair of edges."""
    lag = second[..., None, :] - first[..., :, None]
    correlation = np.empty(lag.shape, dtype=np.complex128)
    correlation.real = _triangle(lag)
    correlation.imag = _triangle(lag - 0.25)
    return correlation


def _triangle(time: Reals) -> Reals:
    wave: Reals = 1 - 4 * np.abs(time - np.rint(time))
    return wave
