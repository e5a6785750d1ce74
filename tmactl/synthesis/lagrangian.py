"""One beam's limits as an augmented Lagrangian.

Each limit says that a field, divided by the field at the beam's target, lies in a disc. The
penalty is the squared distance from that disc, shifted by a multiplier. Between solves the main
lobe is found again, and peaks that rose between grid points join the constraints.
"""

import math

import numpy as np

from tmactl.synthesis.model import ArrayModel
from tmactl.synthesis.probes import Probes, amplitude_ratio, lever_arms_rad
from tmactl.theory.beamwidth import cut_headings, edges_rad, great_circle
from tmactl.theory.pattern import Pattern
from tmactl.theory.types import Complexes, Reals

_SAMPLES_PER_LOBE = {1: 12.0, 2: 4.0, 3: 4.0}
# The searches aim this far inside each limit, so that they end strictly within it.
_INSIDE = 0.9995
_NULL_INSIDE = 0.9
_PATIENT_UPDATES = 9


class BeamPenalty:
    def __init__(self, model: ArrayModel, harmonic: int, weights: Complexes) -> None:
        self.harmonic = harmonic
        self._model = model
        beams = model.config.beams
        limit_db = beams.sidelobe_limit_db(harmonic)
        self._ceiling = math.inf if limit_db is None else _INSIDE * amplitude_ratio(limit_db)
        self._scale = min(max(self._ceiling, 0.01), 0.1)
        self._widest_deg = beams.max_fnbw_deg if harmonic == 1 else None
        sky = model.sky(harmonic, _SAMPLES_PER_LOBE[model.aperture.rank])
        self._probes = probes = Probes(harmonic, sky, np.full(len(sky.directions), math.inf))
        self._target = model.targets[harmonic]
        self._aim = probes.phasors(self._target)[0]
        phi_deg = beams.directions[harmonic].phi_deg
        self._headings = cut_headings(model.aperture, self._target, phi_deg)
        # The rows are: one first null for each cut, the bench file's nulls, then loose peaks.
        probes.add_rows(np.zeros((len(self._headings), model.count), dtype=np.complex128), 0.0)
        probes.add_nulls(model, _NULL_INSIDE)
        self._lasting = len(probes.ceilings)
        self._shift = np.zeros(self._lasting, dtype=np.complex128)
        arms = lever_arms_rad(sky, weights, self._headings)
        self._tilts = arms / (np.abs(arms).max(axis=1, keepdims=True) + 1e-9) * self._aim
        self._tilt_shift = np.zeros(len(arms))
        self._updates = 0
        self._follow(weights)

    def __call__(self, weights: Complexes) -> tuple[float, Complexes]:
        """The penalty, and its pull on the weights as `smooth_loss.chain` takes it."""
        peak, ratios, excess, tilts, tilt = self._excess(weights)
        pull = self._probes.adjoint(excess) + 1j * tilt @ self._tilts.conj()
        pull -= (np.vdot(ratios, excess) + 1j * tilt @ tilts.conj()) * self._aim.conj()
        value = (np.vdot(excess, excess).real + tilt @ tilt) / 2
        return float(value) / self._scale**2, pull / (peak.conjugate() * self._scale**2)

    def update(self, weights: Complexes, stiffening: float) -> None:
        """Take the multiplier step. `stiffening` is the factor by which the penalty now grows."""
        _, _, excess, _, tilt = self._excess(weights)
        self._shift, self._tilt_shift = excess / stiffening, tilt / stiffening
        self._updates += 1
        if self._updates > _PATIENT_UPDATES:  # trade a little loss for an end within the limit
            self._ceiling *= 0.997
            self._probes.ceilings[self._lasting :] = self._ceiling
        self._follow(weights)

    def _follow(self, weights: Complexes) -> None:
        probes = self._probes
        count = len(probes.sky.directions)
        pattern = Pattern(self._model.sky(self.harmonic), weights)
        peak, peak_power = pattern.peak_near(self._target)
        if self._widest_deg is not None:
            self._pin_first_nulls(pattern, peak, math.radians(self._widest_deg))
        if self._ceiling == math.inf:
            return
        main_lobe = Pattern(probes.sky, weights).main_lobe(peak)
        probes.ceilings[:count] = np.where(main_lobe, math.inf, self._ceiling)
        keep = (np.arange(len(self._shift)) < self._lasting) | (self._shift != 0)
        tops, _ = pattern.peaks_above(self._ceiling**2 * peak_power, besides=peak)
        probes.keep(keep)
        probes.add_directions(tops, self._ceiling)
        self._shift = np.concatenate([self._shift[keep], np.zeros(len(tops))])

    def _pin_first_nulls(self, pattern: Pattern, peak: Reals, widest_rad: float) -> None:
        """Hold a null at one edge of each cut that has been too wide. The other mirrors it."""
        for cut, heading in enumerate(self._headings):
            near, far = (edges_rad(pattern, peak, side * heading)[0] for side in (1, -1))
            if near + far > widest_rad or self._probes.rows[cut].any():
                angle = np.array([0.998 * widest_rad * near / (near + far)])
                self._probes.rows[cut] = self._probes.phasors(great_circle(peak, heading, angle))[0]

    def _excess(self, weights: Complexes) -> tuple[complex, Complexes, Complexes, Complexes, Reals]:
        peak = complex(self._aim @ weights) or 1e-30
        ratios = self._probes.values(weights) / peak
        shifted = ratios + self._shift
        outside = np.maximum(np.abs(shifted) - self._probes.ceilings, 0)
        excess = shifted * (outside / (np.abs(shifted) + 1e-300))
        # A beam points at its target when these have no imaginary part.
        tilts = self._tilts @ weights / peak
        return peak, ratios, excess, tilts, tilts.imag + self._tilt_shift
