"""A bench description in the terms of the theory."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from tmactl.errors import InputError
from tmactl.formats.config import Config
from tmactl.formats.config.beams import SPEED_OF_LIGHT_M_S, Direction
from tmactl.formats.limits import MAX_SIZE_WAVELENGTHS
from tmactl.synthesis.layout import amplitudes, positions_m
from tmactl.theory.aperture import Aperture
from tmactl.theory.geometry import unit_vector
from tmactl.theory.harmonics import Excitation, steer
from tmactl.theory.pattern import SAMPLES_PER_LOBE, Pattern
from tmactl.theory.power import sinc_kernel
from tmactl.theory.sky import Sky, sample_sky
from tmactl.theory.types import Complexes, Reals

# Called with the steps done and the steps in all.
Progress = Callable[[int, int], None]

_SKIES_KEPT = 12


def check_progress(progress: Progress | None) -> None:
    if progress is not None and not callable(progress):
        raise InputError(f"progress = {progress!r}: must be a function of (done, total)")


def vector(direction: Direction) -> Reals:
    return unit_vector(direction.theta_deg, direction.phi_deg)


class ArrayModel:
    """The array, signal and beams of `config`, at the requested or a given modulation frequency."""

    def __init__(self, config: Config, modulation_hz: float | None = None) -> None:
        self.config = config
        self.modulation_hz = modulation_hz or config.signal.modulation_hz
        self.aperture = Aperture(positions_m(config), config.signal.wavelength_m)
        self.count = config.array.count
        self.targets = {k: vector(direction) for k, direction in config.beams.directions.items()}
        self.useful = tuple(self.targets)
        self._skies: dict[tuple[float, float], Sky] = {}
        size = self.aperture.size_m / config.signal.wavelength_m
        if size > (limit := MAX_SIZE_WAVELENGTHS[self.aperture.rank]):
            raise InputError(
                f"{config.origin}: array: is {size:.4g} wavelengths across; the limit in "
                f"{self.aperture.rank} dimension(s) is {limit}. Are its lengths in metres?"
            )

    def frequency_hz(self, harmonic: int) -> float:
        return self.config.signal.carrier_hz + harmonic * self.modulation_hz

    def wavenumber_rad_m(self, harmonic: int) -> float:
        frequency_hz = self.frequency_hz(0 if self.config.signal.narrowband else harmonic)
        return 2 * np.pi * frequency_hz / SPEED_OF_LIGHT_M_S

    @cached_property
    def kernel(self) -> Reals:
        """The coupling of each pair in the radiated power, at the carrier."""
        return sinc_kernel(self.aperture.positions_m, self.wavenumber_rad_m(0))

    @cached_property
    def taper(self) -> Reals:
        """Amplitudes with a peak of 1."""
        return amplitudes(self.config)

    @property
    def faces_z(self) -> bool:
        """Whether the array lies in x-y, so that a cut runs from θ = −90° to 90°."""
        return not np.ptp(self.aperture.positions_m[:, 2])

    @property
    def has_phase_shifters(self) -> bool:
        return self.config.controller is None or self.config.controller.phase_bits > 0

    @property
    def limited(self) -> list[int]:
        """+1, and −3 too if the bench file limits it."""
        beams = self.config.beams
        asked = beams.minus3_sidelobe_db is not None or any(n.harmonic == -3 for n in beams.nulls)
        return [k for k in self.useful if k == 1 or asked]

    @property
    def scatters(self) -> bool:
        """Whether the pulse centres are free, and are used to break up the other harmonics."""
        settings = self.config.synthesis
        wanted = settings.scatter and settings.method == "gradient"
        return wanted and self.useful == (1,) and self.has_phase_shifters

    def path_rad(self, harmonic: int) -> Reals:
        """β_k·r·u for each element, towards that harmonic's beam."""
        return self.wavenumber_rad_m(harmonic) * self.aperture.positions_m @ self.targets[harmonic]

    @cached_property
    def steering(self) -> tuple[Reals, Reals]:
        """Phases and centres that put each beam's elements in phase."""
        plus1_rad = self.path_rad(1)
        if -3 in self.targets:
            return steer(plus1_rad, self.path_rad(-3))
        if self.has_phase_shifters:
            return -plus1_rad, np.zeros(self.count)
        return np.zeros(self.count), plus1_rad / (2 * np.pi)

    def steered(self, width: Reals) -> Excitation:
        """The taper and the steering, with the given widths."""
        return Excitation(self.taper, *self.steering, width)

    def sky(self, harmonic: int, per_lobe: float | None = None) -> Sky:
        key = self.wavenumber_rad_m(harmonic), per_lobe or SAMPLES_PER_LOBE[self.aperture.rank]
        if key in self._skies:
            return self._skies[key]
        sky = sample_sky(self.aperture, key[0], self.targets[1], key[1])
        if len(self._skies) < _SKIES_KEPT:
            self._skies[key] = sky
        return sky

    def pattern(self, excitation: Excitation, harmonic: int) -> Pattern:
        return Pattern(self.sky(harmonic), excitation.weights(harmonic))

    def field(self, excitation: Excitation, harmonic: int, directions: Reals) -> Complexes:
        """F_k for unit vectors (..., 3)."""
        weights = excitation.weights(harmonic)
        return self.aperture.field(weights, directions, self.wavenumber_rad_m(harmonic))
