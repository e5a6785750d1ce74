"""The loss as a smooth function with an exact gradient, for the searches.

Each element's own power is exact. The coupling between elements is summed over a finite number
of harmonics, which rounds off the kinks of the closed form and turns it into matrix products.
Reported losses always come from the closed form.
"""

from typing import NamedTuple

import numpy as np

from tmactl.synthesis.model import ArrayModel
from tmactl.theory.harmonics import Excitation, radiated_harmonics
from tmactl.theory.types import Complexes, Integers, Reals

_COUPLED_HARMONIC = 63
# A third of a period has no −3 at all, so dual mode keeps |sin 3πτ| above this if it can.
_LEAST_MINUS3 = 0.35


class Gradient(NamedTuple):
    """A function's derivatives with respect to each element's settings."""

    phase_rad: Reals
    centre: Reals
    width: Reals


def chain(excitation: Excitation, harmonics: Integers, pull: Complexes) -> Gradient:
    """The gradient of a function whose change is Re Σ conj(pull)·Δw, for weights w (K, N)."""
    k = harmonics[:, None]
    turned = pull.conj() * excitation.static_weights * np.exp(-2j * np.pi * k * excitation.centre)
    angle = np.pi * k * excitation.width
    by_turn = -4 * np.sin(angle) * turned.imag
    return Gradient(
        phase_rad=(by_turn / (np.pi * k)).sum(axis=0),
        centre=-2 * by_turn.sum(axis=0),
        width=4 * (np.cos(angle) * turned.real).sum(axis=0),
    )


def element_efficiency(width: Reals, useful: tuple[int, ...]) -> Reals:
    """The share of a lone element's power that is in the useful harmonics."""
    kept = sum((2 * np.sin(np.pi * k * width) / (np.pi * k)) ** 2 for k in useful)
    return kept / np.maximum(width, 1e-30)


class SmoothLoss:
    """`coupled` is False where the elements' powers simply add, as on a λ/2 line."""

    def __init__(self, model: ArrayModel) -> None:
        self._mutual = model.kernel - np.eye(model.count)
        self.coupled = bool(np.abs(self._mutual).max() > 1e-9)
        self.harmonics = radiated_harmonics(_COUPLED_HARMONIC if self.coupled else 3)
        self._dual = -3 in model.useful
        self._useful = np.isin(self.harmonics, model.useful)

    def __call__(self, excitation: Excitation) -> tuple[float, Gradient]:
        weights = excitation.weights(self.harmonics[:, None])
        coupling = self._couple(weights)
        own = 4 * excitation.amplitude**2
        total = own @ excitation.width + np.vdot(weights, coupling).real + 1e-30
        kept = (weights + coupling) * self._useful[:, None]
        efficiency = np.vdot(weights, kept).real / total
        gradient = chain(excitation, self.harmonics, 2 * (efficiency * coupling - kept) / total)
        return 1 - float(efficiency), gradient._replace(
            width=gradient.width + efficiency * own / total
        )

    def best_common_width(self, excitation: Excitation, low: float, high: float) -> float:
        """The one-variable problem: the least loss when all elements have one width."""
        k = self.harmonics
        phasors = excitation.static_weights * np.exp(-2j * np.pi * k[:, None] * excitation.centre)
        own = float((excitation.amplitude**2).sum())
        mutual = (phasors.conj() * self._couple(phasors)).real.sum(axis=1)
        for _ in range(4):
            widths, step = np.linspace(low, high, 65, retstep=True)
            shares = (4 * np.sin(np.pi * np.outer(widths, k)) / (np.pi * k)) ** 2
            efficiency = (
                shares @ ((own + mutual) * self._useful) / (4 * own * widths + shares @ mutual)
            )
            if self._dual and (spared := np.abs(np.sin(3 * np.pi * widths)) >= _LEAST_MINUS3).any():
                efficiency[~spared] = 0
            best = float(widths[efficiency.argmax()])
            low, high = max(low, best - float(step)), min(high, best + float(step))
        return best

    def _couple(self, weights: Complexes) -> Complexes:
        if not self.coupled:
            return np.zeros_like(weights)
        real, imaginary = np.split(np.vstack([weights.real, weights.imag]) @ self._mutual, 2)
        coupling: Complexes = real + 1j * imaginary
        return coupling
