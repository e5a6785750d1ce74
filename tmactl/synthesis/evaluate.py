"""The metrics of an excitation, and the limits that it misses."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from tmactl.formats.metrics import BeamMetrics, Metrics, Miss, UnwantedHarmonic, beam_key
from tmactl.synthesis.model import ArrayModel, vector
from tmactl.theory import power
from tmactl.theory.beamwidth import Widths, cut_headings, widths
from tmactl.theory.geometry import angles_deg, separation_deg
from tmactl.theory.harmonics import Excitation, radiated_harmonics
from tmactl.theory.types import Reals

HIGHEST_HARMONIC = 63
SIDELOBE_KEYS = {1: "sidelobe_db", -3: "minus3_sidelobe_db"}
# Half the last digit that is printed, in dB or degrees.
LIMIT_TOLERANCE = 0.005
GRATING_LOBE_DB = -6.0
_WEAK_BEAM_DB = -20.0
_TINY = 1e-30


def decibels(power_ratio: float) -> float:
    return 10 * math.log10(max(power_ratio, _TINY))


class Beam:
    """The main lobe of one harmonic. Each figure is computed when it is first needed."""

    def __init__(self, model: ArrayModel, excitation: Excitation, harmonic: int) -> None:
        self.harmonic = harmonic
        self._model = model
        self._phi_deg = model.config.beams.directions[harmonic].phi_deg
        self.pattern = model.pattern(excitation, harmonic)
        self.peak, peak_power = self.pattern.peak_near(model.targets[harmonic])
        self.peak_power = max(peak_power, _TINY)
        self.pointing_error_deg = separation_deg(self.peak, model.targets[harmonic])

    @cached_property
    def sidelobe_db(self) -> float | None:
        sidelobe = self.pattern.highest_peak(besides=self.peak)
        return decibels(sidelobe / self.peak_power) if sidelobe else None

    @cached_property
    def headings(self) -> Reals:
        return cut_headings(self._model.aperture, self.peak, self._phi_deg)

    @cached_property
    def cuts(self) -> list[Widths]:
        return [widths(self.pattern, self.peak, heading) for heading in self.headings]

    @property
    def widest_deg(self) -> float:
        return max(cut.first_null_deg for cut in self.cuts)

    def metrics(self, plus1_power: float) -> BeamMetrics:
        theta_deg, phi_deg = angles_deg(self.peak, self._phi_deg)
        kernel = _own_kernel(self._model, self.harmonic)
        radiated = max(float(power.harmonic_power(self.pattern.weights, kernel)), _TINY)
        cut, *cross = self.cuts
        return BeamMetrics(
            frequency_hz=self._model.frequency_hz(self.harmonic),
            theta_deg=theta_deg,
            phi_deg=phi_deg,
            pointing_error_deg=self.pointing_error_deg,
            peak_db=decibels(self.peak_power / plus1_power),
            sidelobe_db=self.sidelobe_db,
            fnbw_deg=cut.first_null_deg,
            hpbw_deg=cut.half_power_deg,
            cross_fnbw_deg=cross[0].first_null_deg if cross else None,
            cross_hpbw_deg=cross[0].half_power_deg if cross else None,
            directivity_dbi=decibels(4 * np.pi * self.peak_power / radiated),
        )


def find_beams(model: ArrayModel, excitation: Excitation) -> dict[int, Beam]:
    return {harmonic: Beam(model, excitation, harmonic) for harmonic in model.useful}


def evaluate(model: ArrayModel, excitation: Excitation, warnings: Sequence[str] = ()) -> Metrics:
    """Everything that tmactl predicts of `excitation`."""
    found = find_beams(model, excitation)
    beams = {beam_key(k): beam.metrics(found[1].peak_power) for k, beam in found.items()}
    loss = float(power.loss(excitation, model.kernel, model.useful))
    controller = model.config.controller
    attenuated = controller is not None and controller.attenuator_bits > 0
    return Metrics(
        loss_percent=100 * loss,
        efficiency_percent=100 * (1 - loss),
        feed_efficiency_percent=100 * (1 - loss) * power.feed_transmission(excitation),
        attenuator_loss_db=decibels(1 / np.mean(excitation.amplitude**2)) if attenuated else 0.0,
        beams=beams,
        strongest_unwanted=_strongest_unwanted(model, excitation, found[1].peak_power),
        misses=tuple(
            miss
            for beam in found.values()
            for miss in limits(model, beam)
            if miss.achieved > miss.requested + LIMIT_TOLERANCE
        ),
        warnings=(*warnings, *_beam_warnings(model, beams)),
    )


def limits(model: ArrayModel, beam: Beam) -> Iterator[Miss]:
    """Each limit of the bench file on one beam beside the value reached, met or not."""
    request = model.config.beams
    limit_db = request.sidelobe_limit_db(beam.harmonic)
    if limit_db is not None and beam.sidelobe_db is not None:
        yield Miss(
            limit=SIDELOBE_KEYS[beam.harmonic], requested=limit_db, achieved=beam.sidelobe_db
        )
    if request.max_fnbw_deg is not None and beam.harmonic == 1:
        yield Miss(limit="max_fnbw_deg", requested=request.max_fnbw_deg, achieved=beam.widest_deg)
    for index, null in enumerate(request.nulls):
        if null.harmonic == beam.harmonic:
            depth_db = decibels(float(beam.pattern.power(vector(null))) / beam.peak_power)
            yield Miss(limit=f"nulls[{index}].depth_db", requested=null.depth_db, achieved=depth_db)


def shortfall(model: ArrayModel, excitation: Excitation) -> float:
    """The sum of all misses in dB and degrees, with those on +1 counting ten times those on −3."""
    return sum(
        (miss.achieved - miss.requested) * (1 if harmonic == 1 else 0.1)
        for harmonic, beam in find_beams(model, excitation).items()
        for miss in limits(model, beam)
        if miss.achieved > miss.requested + 1e-6
    )


def _own_kernel(model: ArrayModel, harmonic: int) -> Reals:
    if model.config.signal.narrowband:
        return model.kernel
    return power.sinc_kernel(model.aperture.positions_m, model.wavenumber_rad_m(harmonic))


def _strongest_unwanted(
    model: ArrayModel, excitation: Excitation, plus1_power: float
) -> UnwantedHarmonic:
    harmonics = [
        k
        for k in radiated_harmonics(HIGHEST_HARMONIC).tolist()
        if k not in model.useful and (model.config.signal.narrowband or model.frequency_hz(k) > 0)
    ]
    bounds = np.abs(excitation.weights(np.array(harmonics)[:, None])).sum(axis=1) ** 2
    strongest, highest = harmonics[0], 0.0
    for index in np.argsort(-bounds):
        if bounds[index] <= highest:
            break
        peak = model.pattern(excitation, harmonics[index]).highest_peak(at_least=highest)
        if peak > highest:
            strongest, highest = harmonics[index], peak
    return UnwantedHarmonic(harmonic=strongest, level_db=decibels(highest / plus1_power))


def _beam_warnings(model: ArrayModel, beams: dict[str, BeamMetrics]) -> Iterator[str]:
    for harmonic, (key, beam) in zip(model.useful, beams.items(), strict=True):
        if beam.peak_db < _WEAK_BEAM_DB:
            yield f"the {key} beam is weak, {-beam.peak_db:.0f} dB below +1"
        if beam.sidelobe_db is None or beam.sidelobe_db <= GRATING_LOBE_DB:
            continue
        perfect_db = Beam(model, model.steered(np.full(model.count, 0.5)), harmonic).sidelobe_db
        if perfect_db is not None and perfect_db > GRATING_LOBE_DB:
            yield (
                f"the {key} beam has a grating lobe at {beam.sidelobe_db:z.1f} dB of its peak; "
                "closer elements or a direction nearer broadside lower it"
            )
        else:
            yield (
                f"the {key} beam has broken up, with another lobe at {beam.sidelobe_db:+z.1f} dB "
                "of its peak; it needs finer ticks or codes, or easier limits on the other beam"
            )
