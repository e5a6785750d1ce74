"""Levels that a search holds down: a grid of directions, and further linear functions."""

import numpy as np

from tmactl.synthesis.model import ArrayModel, vector
from tmactl.theory.sky import Sky
from tmactl.theory.types import Complexes, Flags, Reals


def amplitude_ratio(level_db: float) -> float:
    return float(10 ** (level_db / 20))


class Probes:
    """One harmonic's field on a grid, then at `rows`, each with its highest allowed amplitude.

    Ceilings are relative to a beam's peak, and infinite where there is no limit. `yielding`
    marks those that a search may loosen when it cannot meet them all.
    """

    def __init__(self, harmonic: int, sky: Sky, ceilings: Reals) -> None:
        self.harmonic = harmonic
        self.sky = sky
        self.ceilings = ceilings
        self.yielding = np.ones(len(ceilings), dtype=np.bool_)
        self.rows: Complexes = np.empty((0, len(sky.aperture.positions_m)), dtype=np.complex128)

    def add_rows(self, rows: Complexes, ceiling: float | Reals, yielding: bool = True) -> None:
        self.yielding = np.concatenate([self.yielding, np.full(len(rows), yielding)])
        self.rows = np.vstack([self.rows, rows])
        self.ceilings = np.concatenate([self.ceilings, np.broadcast_to(ceiling, len(rows))])

    def keep(self, chosen: Flags) -> None:
        """Drop the rows that are not `chosen`, which has a flag for every ceiling."""
        self.rows = self.rows[chosen[len(self.sky.directions) :]]
        self.ceilings, self.yielding = self.ceilings[chosen], self.yielding[chosen]

    def add_directions(self, directions: Reals, ceiling: float | Reals) -> None:
        self.add_rows(self.phasors(directions), ceiling)

    def add_nulls(self, model: ArrayModel, scale: float) -> None:
        """Add this harmonic's nulls from the bench file, with ceilings times `scale`."""
        for null in model.config.beams.nulls:
            if null.harmonic == self.harmonic:
                self.add_directions(vector(null), scale * amplitude_ratio(null.depth_db))

    def phasors(self, directions: Reals) -> Complexes:
        return self.sky.aperture.phasors(directions.reshape(-1, 3), self.sky.wavenumber_rad_m)

    def values(self, weights: Complexes) -> Complexes:
        return np.concatenate([self.sky.field(weights), weights @ self.rows.T], axis=-1)

    def adjoint(self, values: Complexes) -> Complexes:
        count = len(self.sky.directions)
        pull: Complexes = (
            self.sky.adjoint(values[..., :count]) + values[..., count:] @ self.rows.conj()
        )
        return pull


def lever_arms_rad(sky: Sky, weights: Complexes, headings: Reals) -> Reals:
    """Each element's phase per radian of beam movement along each heading, about the centroid."""
    arms = sky.wavenumber_rad_m * headings @ sky.aperture.positions_m.T
    centred: Reals = arms - np.average(arms, axis=1, weights=np.abs(weights) + 1e-30)[:, None]
    return centred
