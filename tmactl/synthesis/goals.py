"""What the joint quantizer tries to keep of a design, and how well a set of codes keeps it.

The bench file's limits on +1 come first, then those on −3. The rest are goals: each allows a
little more than the design has.
"""

import math
from typing import NamedTuple

import numpy as np

from tmactl.synthesis.codes import Hardware
from tmactl.synthesis.evaluate import (
    GRATING_LOBE_DB,
    SIDELOBE_KEYS,
    Beam,
    decibels,
    find_beams,
    limits,
)
from tmactl.synthesis.model import ArrayModel
from tmactl.synthesis.probes import Probes, amplitude_ratio, lever_arms_rad
from tmactl.synthesis.scatter import strongest_unwanted
from tmactl.theory import power
from tmactl.theory.beamwidth import edges_rad, great_circle
from tmactl.theory.harmonics import Excitation
from tmactl.theory.types import Flags, Reals

SIDELOBE_GOAL_DB = 1.0
UNWANTED_GOAL_DB = 2.0
STRENGTH_GOAL_DB = 1.0
LOSS_GOAL = 0.001
WIDTH_GOAL = 1.10
# As a share of the beam's first-null width, and in proportion less on finer ticks and phases.
POINTING_GOAL = {1: 0.01, -3: 0.03}
_POINTING_STEPS = 64

_SAMPLES_PER_LOBE = {1: 8.0, 2: 4.0, 3: 4.0}
# Room for a peak to rise between grid points.
_GRID_MARGIN = {1: 0.985, 2: 0.96, 3: 0.97}
_UNWANTED_HARMONICS = 4
# In dB or degrees.
_WITHIN_REACH = 0.5


class Score(NamedTuple):
    """Shortfalls in order of rank. Lower is better, and all are 0 when nothing is left to do."""

    plus1: float
    minus3: float
    goals: float


class Goals:
    def __init__(self, model: ArrayModel, hardware: Hardware, design: Excitation) -> None:
        steps = min(hardware.period_ticks, hardware.phases if hardware.phases > 1 else math.inf)
        self._pointing_scale = min(1.0, max(0.02, _POINTING_STEPS / steps))
        self._model = model
        self._design = design
        self._beams = find_beams(model, design)
        self.loss = float(power.loss(design, model.kernel, model.useful)) + LOSS_GOAL
        # A limit that the design misses by far is replaced by a little more than it reaches.
        self._allowed = {
            miss.limit: miss.requested
            if miss.achieved < miss.requested + _WITHIN_REACH
            else miss.achieved + 1
            for beam in self._beams.values()
            for miss in limits(model, beam)
        }
        self._sidelobes_db = {
            k: self._allowed.get(SIDELOBE_KEYS[k], _sidelobe_db(beam) + SIDELOBE_GOAL_DB)
            for k, beam in self._beams.items()
        }

    def score(self, excitation: Excitation) -> Score:
        """By the exact metrics, not by the search's grid."""
        model = self._model
        beams = find_beams(model, excitation)
        missed = {
            k: sum(
                max(0.0, m.achieved - self._allowed.get(m.limit, m.requested) - 1e-6)
                for m in limits(model, beam)
            )
            for k, beam in beams.items()
        }
        loss = float(power.loss(excitation, model.kernel, model.useful))
        # Each excess is scaled so that 1 is about as bad as a decibel of sidelobe level.
        excesses = [
            400 * (loss - self.loss),
            20 * (beams[1].widest_deg / self._beams[1].widest_deg - WIDTH_GOAL),
        ]
        for k, beam in beams.items():
            excesses.append(beam.pointing_error_deg / self._pointing_deg(k) - 1)
            excesses.append(
                decibels(_strength(self._beams, k) / _strength(beams, k)) - STRENGTH_GOAL_DB
            )
            excesses.append(_sidelobe_db(beam) - self._sidelobes_db[k])
        return Score(missed[1], missed.get(-3, 0.0), sum(max(0.0, e) for e in excesses))

    def probes(self, widening: float) -> list[Probes]:
        """The levels to hold down, +1's first, when each main lobe may widen by this factor."""
        model = self._model
        found = [self._beam_probes(beam, widening) for beam in self._beams.values()]
        if model.scatters:
            harmonics = strongest_unwanted(model, self._design, _UNWANTED_HARMONICS).tolist()
            skies = [model.sky(k, _SAMPLES_PER_LOBE[model.aperture.rank] / 2) for k in harmonics]
            pairs = list(zip(harmonics, skies, strict=True))
            highest = max(np.abs(sky.field(self._design.weights(k))).max() for k, sky in pairs)
            ceiling = (
                highest / math.sqrt(self._beams[1].peak_power) * amplitude_ratio(UNWANTED_GOAL_DB)
            )
            found += [Probes(k, sky, np.full(len(sky.directions), ceiling)) for k, sky in pairs]
        return found

    def _pointing_deg(self, harmonic: int) -> float:
        beam = self._beams[harmonic]
        return (
            beam.pointing_error_deg
            + self._pointing_scale * POINTING_GOAL[harmonic] * beam.cuts[0].first_null_deg
        )

    def _beam_probes(self, beam: Beam, widening: float) -> Probes:
        model, harmonic, weights = self._model, beam.harmonic, beam.pattern.weights
        sky = model.sky(harmonic, _SAMPLES_PER_LOBE[model.aperture.rank])
        widest_deg = self._allowed.get("max_fnbw_deg")
        if harmonic == 1 and widest_deg is not None:
            widening = min(widening, max(0.985 * widest_deg / beam.widest_deg, 0.98))
        elif harmonic != 1:
            widening *= 1.04
        level_db = self._sidelobes_db[harmonic]
        grating = level_db > GRATING_LOBE_DB
        if grating:
            level_db = min(self._sidelobes_db[1] + 3, -10.0)
        ceiling = _GRID_MARGIN[model.aperture.rank] * amplitude_ratio(level_db)

        def widened(directions: Reals) -> Reals:
            """The design's amplitude pattern, stretched about its peak."""
            stretched = beam.pattern.power(beam.peak + (directions - beam.peak) / widening)
            return np.sqrt(stretched / beam.peak_power)

        level = widened(sky.directions)
        summits = sky.summits(level)
        in_beam: Flags = np.isin(summits, summits[level > 0.5]) & (level > ceiling)
        ceilings = np.where(in_beam, math.inf, ceiling)
        if grating:  # it follows the main lobe whatever the codes, so it is left free
            own = np.abs(sky.field(weights)) / math.sqrt(beam.peak_power)
            lobes = sky.summits(own)
            ceilings = np.where(own[lobes] > ceiling, math.inf, ceiling)
        probes = Probes(harmonic, sky, ceilings)
        # The grid is too coarse to fix the beam's edges, so they get points of their own.
        for heading in (*beam.headings, *-beam.headings):
            null_rad = edges_rad(beam.pattern, beam.peak, heading)[0]
            path = great_circle(beam.peak, heading, np.linspace(0.3, 1.5, 121) * null_rad)
            below = np.flatnonzero(widened(path) <= ceiling)
            probes.add_directions(path[below[:1]], ceiling)
        probes.add_nulls(model, 0.95)
        self._add_pointing(probes, beam)
        return probes

    def _add_pointing(self, probes: Probes, beam: Beam) -> None:
        """The pattern's slope at the peak, over its curvature, is how far the peak has moved."""
        weights = beam.pattern.weights
        arms = lever_arms_rad(probes.sky, weights, beam.headings)
        allowed_rad = 0.9 * math.radians(
            self._pointing_deg(beam.harmonic) - beam.pointing_error_deg
        )
        aim = probes.phasors(beam.peak)[0]
        for arm in arms:
            spread = math.sqrt(np.average(arm**2, weights=np.abs(weights) + 1e-30))
            if spread > 1e-2:
                slope = (
                    arm / spread - aim * weights @ arm / spread / (aim @ weights + 1e-30)
                ) * aim
                probes.add_rows(slope[None], spread * allowed_rad, yielding=False)


def _strength(beams: dict[int, Beam], harmonic: int) -> float:
    return beams[harmonic].peak_power / beams[1].peak_power


def _sidelobe_db(beam: Beam) -> float:
    return -40.0 if beam.sidelobe_db is None else beam.sidelobe_db
