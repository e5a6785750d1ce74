"""One harmonic's pattern and its peaks, refined so that none hides between grid points."""

from functools import cached_property

import numpy as np

from tmactl.theory.geometry import tangents
from tmactl.theory.sky import Sky, front_normal, on_cone
from tmactl.theory.types import Complexes, Flags, Reals

# Samples to each λ/size, by the array's rank, at which a lobe's best sample lies well within
# _GRID_SHORTFALL of its true peak.
SAMPLES_PER_LOBE = {1: 16.0, 2: 6.0, 3: 5.0}
_GRID_SHORTFALL = 0.5


class Pattern:
    """The power pattern |F(u)|² of one set of element weights."""

    def __init__(self, sky: Sky, weights: Complexes) -> None:
        self.sky = sky
        self.weights = weights

    def power(self, directions: Reals) -> Reals:
        """|F|² for unit vectors (..., 3)."""
        sky = self.sky
        return np.abs(sky.aperture.field(self.weights, directions, sky.wavenumber_rad_m)) ** 2

    @cached_property
    def grid_power(self) -> Reals:
        return np.abs(self.sky.field(self.weights)) ** 2

    def peak_near(self, direction: Reals) -> tuple[Reals, float]:
        """The direction and power of the top of the lobe that holds `direction`."""
        summit = self.sky.summits(self.grid_power)[self.sky.nearest(direction)]
        tops, powers = self._climb(self.sky.directions[[summit]], direction)
        return tops[0], float(powers[0])

    def peaks_above(self, power: float, besides: Reals | None = None) -> tuple[Reals, Reals]:
        """Directions and powers of all peaks above `power`, leaving out the one at `besides`."""
        tops, powers = self._refine(self._grid_peaks >= _GRID_SHORTFALL * power, besides)
        return tops[powers > power], powers[powers > power]

    def highest_peak(self, besides: Reals | None = None, at_least: float = 0.0) -> float:
        """The power of the highest peak other than the one at `besides`, or else `at_least`."""
        waiting = self._grid_peaks.copy()
        best = at_least
        while (top := waiting.max()) > _GRID_SHORTFALL * best:
            batch = waiting >= _GRID_SHORTFALL * top
            best = float(self._refine(batch, besides)[1].max(initial=best))
            waiting[batch] = -1
        return best

    def main_lobe(self, peak: Reals) -> Flags:
        """Which grid samples belong to the lobe whose top is `peak`."""
        summits = self.sky.summits(self.grid_power)
        own = summits[self.sky.nearest(peak)]
        # A ridge that runs across the grid can hold several grid peaks.
        rivals = np.flatnonzero(self._grid_peaks >= _GRID_SHORTFALL * self.grid_power[own])
        tops, _ = self._climb(self.sky.directions[rivals], peak)
        return np.isin(summits, [own, *rivals[self._coincide(tops, peak)]])

    @cached_property
    def _grid_peaks(self) -> Reals:
        return np.where(self.sky.is_peak(self.grid_power), self.grid_power, -1.0)

    def _refine(self, chosen: Flags, besides: Reals | None) -> tuple[Reals, Reals]:
        starts = self.sky.directions[chosen]
        if besides is None:
            return self._climb(starts, self.sky.directions[len(chosen) // 2])
        tops, powers = self._climb(starts, besides)
        others = ~self._coincide(tops, besides)
        return tops[others], powers[others]

    def _coincide(self, tops: Reals, peak: Reals) -> Flags:
        aperture = self.sky.aperture
        gaps = np.linalg.norm((tops - peak) @ aperture.axes[: aperture.rank].T, axis=1)
        same: Flags = gaps < self.sky.step / 2
        return same

    def _climb(self, starts: Reals, toward: Reals) -> tuple[Reals, Reals]:
        aperture = self.sky.aperture
        if aperture.rank == 1:
            return self._climb_line(starts, toward)
        tops, powers = self._climb_sphere(starts)
        if aperture.rank == 2:
            normal = front_normal(aperture, toward)
            tops -= 2 * np.outer(np.minimum(tops @ normal, 0), normal)
        return tops, powers

    def _climb_line(self, starts: Reals, toward: Reals) -> tuple[Reals, Reals]:
        """Newton's method in the cosine, within one grid step of each start."""
        aperture, step = self.sky.aperture, self.sky.step
        axis = aperture.axes[0]
        rate = 1j * self.sky.wavenumber_rad_m * (aperture.positions_m @ axis)
        moments = self.weights * np.array([np.ones_like(rate), rate, rate * rate])
        cosines = starts @ axis
        low, high = np.maximum(cosines - step, -1), np.minimum(cosines + step, 1)
        for _ in range(4):
            value, first, second = aperture.field(
                moments, np.outer(cosines, axis), self.sky.wavenumber_rad_m
            )
            slope = (value.conj() * first).real
            bend = -(np.abs(first) ** 2 + (value.conj() * second).real)
            move = slope / np.maximum(bend, np.abs(slope) / step + 1e-300)
            cosines = np.clip(cosines + move, low, high)
        tops = on_cone(axis, cosines, toward)
        return tops, self.power(tops)

    def _climb_sphere(self, starts: Reals) -> tuple[Reals, Reals]:
        """A trust-region Newton ascent on the sphere, for all starts at once."""
        tops = starts.copy()
        powers = self.power(tops)
        radius = np.full(len(tops), self.sky.step)
        moving = np.arange(len(tops))
        for _ in range(100):
            if not len(moving):
                break
            moves = self._newton_moves(tops[moving], radius[moving])
            trials = tops[moving] + moves
            trials /= np.linalg.norm(trials, axis=1, keepdims=True)
            trial_powers = self.power(trials)
            better = trial_powers > powers[moving]
            tops[moving[better]], powers[moving[better]] = trials[better], trial_powers[better]
            lengths = np.linalg.norm(moves, axis=1)
            radius[moving] = np.where(better, radius[moving], lengths / 4)
            moving = moving[lengths > 1e-4 * self.sky.step]
        return tops, powers

    def _newton_moves(self, directions: Reals, radius: Reals) -> Reals:
        values = self.sky.aperture.field(self._moments, directions, self.sky.wavenumber_rad_m).T
        value, first, second = values[:, :1].conj(), values[:, 1:4], values[:, 4:]
        slope = (value * first).real
        outer = first.conj()[:, :, None] * first[:, None, :]
        curve = (outer + (value * second).reshape(-1, 3, 3)).real
        curve -= (slope * directions).sum(axis=1)[:, None, None] * np.eye(3)
        basis = tangents(directions)
        bends, turns = np.linalg.eigh(basis @ curve @ basis.swapaxes(1, 2))
        basis = turns.swapaxes(1, 2) @ basis
        slopes = (basis @ slope[:, :, None])[:, :, 0]
        reach = radius[:, None]
        # Where the pattern curves upwards, as on a saddle at the horizon, take a whole step.
        lengths = np.where(
            bends < 0,
            slopes / np.maximum(-bends, np.abs(slopes) / reach + 1e-300),
            np.copysign(reach, slopes),
        )
        moves: Reals = (lengths[:, :, None] * basis).sum(axis=1)
        return moves

    @cached_property
    def _moments(self) -> Complexes:
        """Weights whose fields are F and its first and second derivatives in u."""
        positions_m = self.sky.aperture.positions_m
        rate = 1j * self.sky.wavenumber_rad_m * (positions_m - positions_m.mean(axis=0)).T
        products = (rate[:, None] * rate[None]).reshape(9, -1)
        moments: Complexes = self.weights * np.vstack([np.ones(len(positions_m)), rate, products])
        return moments
