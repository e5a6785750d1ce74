"""Single mode: choose the pulse centres so that no other harmonic forms a beam.

The phase shifter restores each element's +1 phase, so the centres are free. They minimize a
p-norm of the unwanted harmonics' patterns, with p rising until it stands for the highest peak.
"""

from dataclasses import replace

import numpy as np

from tmactl.synthesis.model import ArrayModel
from tmactl.theory.harmonics import Excitation, radiated_harmonics
from tmactl.theory.types import Integers, Reals

_SAMPLES_PER_LOBE = {1: 4.0, 2: 2.5, 3: 2.0}
_STRONGEST = 5
# Each stage: the share of the starts that it keeps, its steps, its step in periods, and how many
# times it squares the power.
_STAGES = ((1.0, 20, 0.014, 2), (0.25, 18, 0.004, 3), (0.04, 25, 0.0015, 5))


def strongest_unwanted(model: ArrayModel, excitation: Excitation, count: int) -> Integers:
    """The unwanted harmonics that could peak highest."""
    harmonics = radiated_harmonics(23)[len(model.useful) :]
    reach = np.abs(excitation.weights(harmonics[:, None])).sum(axis=1)
    return harmonics[np.argsort(-reach, kind="stable")[:count]]


def with_centres(excitation: Excitation, centre: Reals) -> Excitation:
    """The same +1 weights from pulses at other centres."""
    phase_rad = excitation.phase_rad + 2 * np.pi * (centre - excitation.centre)
    return replace(excitation, phase_rad=phase_rad, centre=centre)


def scatter(model: ArrayModel, excitation: Excitation) -> Excitation:
    harmonics = strongest_unwanted(model, excitation, _STRONGEST)
    skies = [model.sky(k, _SAMPLES_PER_LOBE[model.aperture.rank]) for k in harmonics.tolist()]
    base = with_centres(excitation, np.zeros(model.count)).weights(harmonics[:, None])
    base /= np.abs(base).sum(axis=1).max()
    rates = -2 * np.pi * (harmonics - 1)

    def peaks_and_slopes(centres: Reals, squarings: int) -> tuple[Reals, Reals]:
        weights = base[:, None] * np.exp(1j * rates[:, None, None] * centres)
        fields = [sky.field(w) for sky, w in zip(skies, weights, strict=True)]
        powers = [field.real**2 + field.imag**2 for field in fields]
        peaks: Reals = np.array([power.max(axis=1) for power in powers]).max(axis=0)
        slopes = np.zeros_like(centres)
        for sky, w, rate, field, power in zip(skies, weights, rates, fields, powers, strict=True):
            emphasis = power / peaks[:, None]
            for _ in range(squarings):
                emphasis *= emphasis
            slopes -= rate * (sky.adjoint(emphasis * field).conj() * w).imag
        return peaks, slopes

    # Every harmonic's weights repeat when a centre moves by a quarter period.
    starts = int(np.clip(4000 // len(skies[0].directions), 1, 48))
    random = np.random.default_rng(model.config.synthesis.seed)
    centres, peaks = random.random((starts, model.count)) / 4, np.zeros(starts)
    for share, steps, stride, squarings in _STAGES:
        centres = centres[np.argsort(peaks, kind="stable")[: max(1, round(share * starts))]]
        drift = np.zeros_like(centres)
        for step in range(steps):
            peaks, slopes = peaks_and_slopes(centres, squarings)
            slopes /= np.sqrt((slopes**2).mean(axis=1, keepdims=True)) + 1e-300
            drift = 0.7 * drift + 0.5 * slopes
            centres = centres - stride * (1 - step / steps) * drift
    return with_centres(excitation, centres[peaks.argmin()])
