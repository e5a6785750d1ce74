"""A grid over every direction in which an array is judged, and the field on that grid.

A line is sampled evenly in the cosine of the angle to its axis, a plane evenly in u-v over one
hemisphere, and a volume in θ and φ over the whole sphere.
"""

import math
from functools import cached_property

import numpy as np

from tmactl.theory.aperture import Aperture, distinct
from tmactl.theory.geometry import tangents, unit_vector
from tmactl.theory.types import Complexes, Flags, Integers, Reals

_SMALL_MATRIX_VALUES = 1 << 16
_LARGE_MATRIX_VALUES = 1 << 23


class Sky:
    """Sample directions with their neighbours. Make one with `sample_sky`.

    Attributes
    ----------
    directions
        Unit vectors (D, 3).
    step
        The largest distance between neighbours, in direction cosines or radians.
    """

    directions: Reals
    step: float
    _index: Integers  # each sample's number at its place in the grid, with a border; −1 for none

    def __init__(self, aperture: Aperture, wavenumber_rad_m: float) -> None:
        self.aperture = aperture
        self.wavenumber_rad_m = wavenumber_rad_m

    def field(self, weights: Complexes) -> Complexes:
        """The field (..., D) of weights (..., N)."""
        if self._is_stored:
            return weights @ self._matrix.T
        return self._large_field(weights)

    def adjoint(self, values: Complexes) -> Complexes:
        """The conjugate transpose of `field`: from (..., D) to (..., N)."""
        if self._is_stored:
            return (values.conj() @ self._matrix).conj()
        return self._large_adjoint(values.conj()).conj()

    def nearest(self, direction: Reals) -> int:
        """The sample that the array can least tell from `direction`."""
        axes = self.aperture.axes[: self.aperture.rank]
        return int((((self.directions - direction) @ axes.T) ** 2).sum(axis=1).argmin())

    def is_peak(self, level: Reals) -> Flags:
        """Which samples of `level` (..., D) have no higher neighbour."""
        peak = np.ones(level.shape, dtype=np.bool_)
        for neighbour in self._neighbours:
            peak &= level >= level[..., neighbour]
        return peak

    def summits(self, level: Reals) -> Integers:
        """For each sample, the peak that steepest ascent leads to. Equal summits make a lobe."""
        own = np.arange(len(level))
        choices = np.vstack([own, self._neighbours])
        summit: Integers = choices[level[choices].argmax(axis=0), own]
        while not np.array_equal(onward := summit[summit], summit):
            summit = onward
        return summit

    @cached_property
    def _neighbours(self) -> Integers:
        rows, columns = np.nonzero(self._index[1:-1, 1:-1] >= 0)
        across = (1,) if self.aperture.rank == 1 else (0, 1, 2)
        found = np.array(
            [self._index[rows + i, columns + j] for i in across for j in range(3) if i * j != 1]
        )
        return np.where(found >= 0, found, np.arange(len(rows)))

    @property
    def _is_stored(self) -> bool:
        limit = _LARGE_MATRIX_VALUES if self.aperture.rank == 3 else _SMALL_MATRIX_VALUES
        return len(self.directions) * len(self.aperture.positions_m) <= limit

    @cached_property
    def _matrix(self) -> Complexes:
        return self.aperture.phasors(self.directions, self.wavenumber_rad_m)

    def _large_field(self, weights: Complexes) -> Complexes:
        return self.aperture.field(weights, self.directions, self.wavenumber_rad_m)

    def _large_adjoint(self, conjugates: Complexes) -> Complexes:
        step = _SMALL_MATRIX_VALUES // 64
        parts = [
            conjugates[..., start : start + step]
            @ self.aperture.phasors(self.directions[start : start + step], self.wavenumber_rad_m)
            for start in range(0, len(self.directions), step)
        ]
        total: Complexes = np.sum(parts, axis=0)
        return total

    def _samples(self, span: float, size_m: float, per_lobe: float) -> int:
        """How many steps cover `span`, for `per_lobe` steps to each λ/size."""
        lobes = abs(self.wavenumber_rad_m) * size_m / (2 * np.pi) + 1
        return math.ceil(span * lobes * per_lobe)

    def _ramps(self, cosines: Reals, offsets_m: Reals) -> Complexes:
        ramps: Complexes = np.exp(1j * self.wavenumber_rad_m * np.outer(cosines, offsets_m))
        return ramps


class _LineSky(Sky):
    def __init__(
        self, aperture: Aperture, wavenumber_rad_m: float, toward: Reals, per_lobe: float
    ) -> None:
        super().__init__(aperture, wavenumber_rad_m)
        count = self._samples(2, aperture.size_m, per_lobe) + 1
        self.step = 2 / (count - 1)
        self.directions = on_cone(aperture.axes[0], np.linspace(-1, 1, count), toward)
        self._index = np.pad(np.arange(count)[None], 1, constant_values=-1)

    @cached_property
    def _factors(self) -> tuple[Complexes, Complexes]:
        """Each cosine is a coarse one plus a fine one, so the matrix is a product of two."""
        side = math.isqrt(len(self.directions)) + 1
        along_m = self.aperture.positions_m @ self.aperture.axes[0]
        fine = np.arange(side, dtype=np.float64) * self.step
        return self._ramps(fine * side - 1, along_m), self._ramps(fine, along_m)

    def _large_field(self, weights: Complexes) -> Complexes:
        coarse, fine = self._factors
        square = (coarse * weights[..., None, :]) @ fine.T
        return square.reshape(*weights.shape[:-1], -1)[..., : len(self.directions)]

    def _large_adjoint(self, conjugates: Complexes) -> Complexes:
        coarse, fine = self._factors
        square = np.zeros((*conjugates.shape[:-1], len(fine) ** 2), dtype=np.complex128)
        square[..., : len(self.directions)] = conjugates
        total: Complexes = (
            (square.reshape(*square.shape[:-1], len(fine), -1) @ fine) * coarse
        ).sum(-2)
        return total


class _PlaneSky(Sky):
    def __init__(
        self, aperture: Aperture, wavenumber_rad_m: float, toward: Reals, per_lobe: float
    ) -> None:
        super().__init__(aperture, wavenumber_rad_m)
        halves = [self._samples(1, float(size_m), per_lobe) for size_m in aperture.extent_m[:2]]
        self._cosines = [np.linspace(-1, 1, 2 * half + 1) for half in halves]
        self.step = 1 / min(halves)
        u, v = np.meshgrid(*self._cosines, indexing="ij")
        # Cells just beyond the horizon are moved onto it, where a rising lobe is highest.
        self._used = np.hypot(np.abs(u) - 1 / halves[0], np.abs(v) - 1 / halves[1]) < 1
        self._used |= np.hypot(u, v) <= 1
        flat = np.column_stack([u[self._used], v[self._used]])
        radius = np.hypot(*flat.T)
        self._rim = radius > 1
        flat[self._rim] /= radius[self._rim, None]
        normal = front_normal(aperture, toward)
        height = np.sqrt(np.maximum(0, 1 - radius**2))
        self.directions = flat @ aperture.axes[:2] + height[:, None] * normal
        index = np.full(u.shape, -1)
        index[self._used] = np.arange(len(flat))
        self._index = np.pad(index, 1, constant_values=-1)
        # A plane that misses the origin adds one phase to all elements in each direction.
        offset_m = float(aperture.positions_m.mean(axis=0) @ normal)
        self._offset = np.exp(1j * wavenumber_rad_m * offset_m * height)

    @cached_property
    def _factors(self) -> tuple[Complexes, Complexes, tuple[Integers, Integers] | None]:
        """The phase ramps in u and in v, for each row and column where there is a lattice."""
        x_m, y_m = self.aperture.axes[:2] @ self.aperture.positions_m.T
        (xs_m, x_index), (ys_m, y_index) = distinct(x_m), distinct(y_m)
        u, v = self._cosines
        if len(xs_m) * len(ys_m) <= 4 * len(x_m):
            return self._ramps(u, xs_m), self._ramps(v, ys_m), (x_index, y_index)
        return self._ramps(u, x_m), self._ramps(v, y_m), None

    @cached_property
    def _rim_matrix(self) -> Complexes:
        return self.aperture.phasors(self.directions[self._rim], self.wavenumber_rad_m)

    def _large_field(self, weights: Complexes) -> Complexes:
        in_u, in_v, places = self._factors
        if places is None:
            partial = in_u * weights[..., None, :]
        else:
            shape = (*weights.shape[:-1], in_u.shape[1], in_v.shape[1])
            lattice = np.zeros(shape, dtype=np.complex128)
            lattice[..., places[0], places[1]] = weights
            partial = in_u @ lattice
        values: Complexes = (partial @ in_v.T)[..., self._used] * self._offset
        values[..., self._rim] = weights @ self._rim_matrix.T
        return values

    def _large_adjoint(self, conjugates: Complexes) -> Complexes:
        in_u, in_v, places = self._factors
        square = np.zeros(conjugates.shape[:-1] + self._used.shape, dtype=np.complex128)
        square[..., self._used] = np.where(self._rim, 0, conjugates * self._offset)
        partial = square @ in_v
        if places is None:
            inside = (partial * in_u).sum(axis=-2)
        else:
            inside = (in_u.T @ partial)[..., places[0], places[1]]
        total: Complexes = inside + conjugates[..., self._rim] @ self._rim_matrix
        return total


class _SphereSky(Sky):
    def __init__(self, aperture: Aperture, wavenumber_rad_m: float, per_lobe: float) -> None:
        super().__init__(aperture, wavenumber_rad_m)
        rows = self._samples(np.pi, aperture.size_m, per_lobe)
        self.step = np.pi / rows
        theta_deg = (np.arange(rows) + 0.5) * 180 / rows
        phi_deg = np.arange(2 * rows) * 180 / rows
        self.directions = unit_vector(theta_deg[:, None], phi_deg).reshape(-1, 3)
        index = np.arange(2 * rows * rows).reshape(rows, -1)
        over_poles = np.vstack([np.roll(index[0], rows), index, np.roll(index[-1], rows)])
        self._index = np.pad(over_poles, ((0, 0), (1, 1)), mode="wrap")


def sample_sky(aperture: Aperture, wavenumber_rad_m: float, toward: Reals, per_lobe: float) -> Sky:
    """A grid with `per_lobe` samples to each λ/size, on the side of the array facing `toward`."""
    if aperture.rank == 1:
        return _LineSky(aperture, wavenumber_rad_m, toward, per_lobe)
    if aperture.rank == 2:
        return _PlaneSky(aperture, wavenumber_rad_m, toward, per_lobe)
    return _SphereSky(aperture, wavenumber_rad_m, per_lobe)


def front_normal(aperture: Aperture, toward: Reals) -> Reals:
    """The normal of a plane array on the side of `toward`."""
    normal: Reals = aperture.axes[2]
    return normal if normal @ toward >= -1e-12 else -normal


def on_cone(axis: Reals, cosines: Reals, toward: Reals) -> Reals:
    """Unit vectors at the given cosines to `axis`, in the half-plane that holds `toward`."""
    side = toward - (toward @ axis) * axis
    length = math.hypot(*side)
    side = side / length if length > 1e-9 else tangents(axis)[0]
    directions: Reals = np.outer(cosines, axis) + np.outer(np.sqrt(1 - cosines**2), side)
    return directions
