"""What the probe should read of a slot image."""

import numpy as np

from tmactl.analyzer.tones import HARMONICS
from tmactl.controller.images import image_elements
from tmactl.controller.protocol import Image
from tmactl.formats.config import Config
from tmactl.formats.config.beams import Direction
from tmactl.formats.corrections import ElementErrors
from tmactl.synthesis.model import vector
from tmactl.synthesis.quantizer import bench_model
from tmactl.theory.geometry import probe_paths
from tmactl.theory.types import Complexes, Reals


class Predictor:
    def __init__(self, config: Config, period_ticks: int, errors: ElementErrors | None) -> None:
        self.model, self.hardware = bench_model(config, period_ticks, errors)
        self._wavenumbers = np.array([self.model.wavenumber_rad_m(k) for k in HARMONICS])

    def weights(self, image: Image) -> Complexes:
        """Each element's weight (HARMONICS, N)."""
        excitation = self.hardware.excitation(self.hardware.decode(image_elements(image)))
        return excitation.weights(np.array(HARMONICS)[:, None])

    def paths(self, probe: Direction) -> Complexes:
        """From each element to the probe (HARMONICS, N)."""
        distance_m = self.model.config.analyzer.probe_distance_m
        return probe_paths(
            self.model.aperture.positions_m, self._wavenumbers, vector(probe), distance_m
        )

    def amplitudes(self, image: Image, probe: Direction) -> tuple[Reals, float]:
        """|F_k| at the probe for HARMONICS, and the most that |F₊₁| can be in any direction."""
        weights = self.weights(image)
        peak = float(np.abs(weights[HARMONICS.index(1)]).sum())
        return np.abs((weights * self.paths(probe)).sum(axis=1)), peak
