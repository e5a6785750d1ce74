"""The mock RF front end: switches, hybrids, phase shifters, attenuators and free space.

It knows no harmonic formula. Each branch is a list of edges taken from the live image, and a
tone is that waveform's Fourier integral.
"""

import numpy as np
from numpy.typing import NDArray

from tmactl.controller.protocol import Q_LAGS, Image
from tmactl.formats.config import Config
from tmactl.formats.config.beams import SPEED_OF_LIGHT_M_S

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_HIGHEST_HARMONIC = 40


class FrontEnd:
    """The array that `config` describes, with the faults of its [mock] section.

    `feed` is each element's amplitude ahead of its attenuator.
    """

    def __init__(self, config: Config, positions_m: Reals, feed: Reals) -> None:
        self.settings = config.mock.over_preset()
        self.probe = config.analyzer.probe or config.beams.plus1
        self._signal = config.signal
        self._parts = config.require_controller()
        self._positions_m = positions_m
        gain_db = np.array(self.settings.gain_error_db or 0.0)
        phase_rad = np.radians(self.settings.phase_error_deg or 0.0)
        self._channels = feed * 10 ** (gain_db / 20) * np.exp(1j * phase_rad)

    def tones(self, image: Image | None) -> tuple[Reals, Reals]:
        """The frequencies in Hz and the powers in mW at the analyzer's input."""
        if image is None:
            return np.empty(0), np.empty(0)
        harmonics = np.arange(-_HIGHEST_HARMONIC, _HIGHEST_HARMONIC + 1)
        frequencies_hz = self._signal.carrier_hz + harmonics * (
            self._parts.tick_hz / image.period_ticks
        )
        outputs = self._modulate(image, harmonics) * self._weights(image) * self._channels
        field = (outputs * self._propagate(frequencies_hz)).sum(axis=1)
        element_mw = 10 ** (self.settings.source_dbm / 10) / len(self._positions_m)
        return frequencies_hz, element_mw * np.abs(field) ** 2

    def _modulate(self, image: Image, harmonics: NDArray[np.intp]) -> Complexes:
        """The spectrum (harmonics, elements) behind each hybrid."""
        period = image.period_ticks
        on, width = np.array(image.rows).T[:2]
        edges = np.array([on, on + width, on + period // 2, on + period // 2 + width]) / period
        quarter = 0.25 if image.flags & Q_LAGS else -0.25
        hybrid_deg = self._parts.hybrid_deg * (-1 if self.settings.hybrid_reversed else 1)
        hybrid = complex(np.exp(1j * np.radians(hybrid_deg)))
        return _fourier(edges, harmonics) + hybrid * _fourier(edges + quarter, harmonics)

    def _weights(self, image: Image) -> Complexes:
        parts = self._parts
        phase_code, attenuator_code = np.array(image.rows).T[2:]
        sign = parts.phase_sign * (-1 if self.settings.phase_reversed else 1)
        if parts.attenuator_sign > 0:
            attenuator_code = 2**parts.attenuator_bits - 1 - attenuator_code
        turn = np.exp(2j * np.pi * sign * phase_code / 2**parts.phase_bits)
        weights: Complexes = turn * 10 ** (-attenuator_code * parts.attenuator_step_db / 20)
        return weights

    def _propagate(self, frequencies_hz: Reals) -> Complexes:
        theta, phi = np.radians([self.probe.theta_deg, self.probe.phi_deg])
        toward = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
        if self._signal.narrowband:
            frequencies_hz = np.full_like(frequencies_hz, self._signal.carrier_hz)
        lead_s = self._positions_m @ toward / SPEED_OF_LIGHT_M_S
        paths: Complexes = np.exp(2j * np.pi * np.outer(frequencies_hz, lead_s))
        return paths


def _fourier(edges: Reals, harmonics: NDArray[np.intp]) -> Complexes:
    """∫ U(t)·exp(−j2πkt) dt, for U = +1 between edges 0 and 1 and −1 between edges 2 and 3."""
    rate = -2j * np.pi * harmonics[:, None, None]
    antiderivative = np.where(rate == 0, edges, np.exp(rate * edges) / np.where(rate == 0, 1, rate))
    integral: Complexes = np.einsum("e,ken->kn", [-1, 1, 1, -1], antiderivative)
    return integral
