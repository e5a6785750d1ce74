"""The metrics of an excitation, and the limits that it misses."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from tmactl.formats.metrics import BeamMetrics, Metrics, Miss, UnwantedHarmonic, beam_key
from tmactl.synthesis.model import ArrayModel, vector
from tmactl.theory import power
from tmactl.theory.beamwidth import cut_headings, widths
from tmactl.theory.geometry import angles_deg, separation_deg
from tmactl.theory.harmonics import Excitation, radiated_harmonics
from tmactl.theory.types import Reals

HIGHEST_HARMONIC = 63
# Half the last digit that is printed, in dB or degrees.
LIMIT_TOLERANCE = 0.005
_GRATING_LOBE_DB = -6.0
_TINY = 1e-30


def decibels(power_ratio: float) -> float:
    return 10 * math.log10(max(power_ratio, _TINY))


def evaluate(model: ArrayModel, excitation: Excitation, warnings: Sequence[str] = ()) -> Metrics:
    """Everything that tmactl predicts of `excitation`."""
    beams, peaks = measure_beams(model, excitation)
    loss = float(power.loss(excitation, model.kernel, model.useful))
    controller = model.config.controller
    attenuated = controller is not None and controller.attenuator_bits > 0
    return Metrics(
        loss_percent=100 * loss,
        efficiency_percent=100 * (1 - loss),
        feed_efficiency_percent=100 * (1 - loss) * power.feed_transmission(excitation),
        attenuator_loss_db=decibels(1 / np.mean(excitation.amplitude**2)) if attenuated else 0.0,
        beams=beams,
        strongest_unwanted=_strongest_unwanted(model, excitation, peaks[1]),
        misses=tuple(
            miss
            for miss in limits(model, excitation, beams, peaks)
            if miss.achieved > miss.requested + LIMIT_TOLERANCE
        ),
        warnings=(*warnings, *_grating_lobes(beams)),
    )


def measure_beams(
    model: ArrayModel, excitation: Excitation
) -> tuple[dict[str, BeamMetrics], dict[int, float]]:
    """The metrics of each beam, and its peak power."""
    beams, peaks = {}, {}
    for harmonic, request in model.config.beams.directions.items():
        pattern = model.pattern(excitation, harmonic)
        peak, peak_power = pattern.peak_near(model.targets[harmonic])
        peaks[harmonic] = peak_power = max(peak_power, _TINY)
        sidelobe = pattern.highest_peak(besides=peak)
        cuts = [widths(pattern, peak, h) for h in cut_headings(pattern, peak, request.phi_deg)]
        theta_deg, phi_deg = angles_deg(peak, request.phi_deg)
        radiated = float(power.harmonic_power(pattern.weights, _own_kernel(model, harmonic)))
        beams[beam_key(harmonic)] = BeamMetrics(
            frequency_hz=model.frequency_hz(harmonic),
            theta_deg=theta_deg,
            phi_deg=phi_deg,
            pointing_error_deg=separation_deg(peak, model.targets[harmonic]),
            peak_db=decibels(peak_power / peaks[1]),
            sidelobe_db=decibels(sidelobe / peak_power) if sidelobe else None,
            fnbw_deg=cuts[0].first_null_deg,
            hpbw_deg=cuts[0].half_power_deg,
            cross_fnbw_deg=cuts[1].first_null_deg if cuts[1:] else None,
            cross_hpbw_deg=cuts[1].half_power_deg if cuts[1:] else None,
            directivity_dbi=decibels(4 * np.pi * peak_power / max(radiated, _TINY)),
        )
    return beams, peaks


def limits(
    model: ArrayModel,
    excitation: Excitation,
    beams: dict[str, BeamMetrics],
    peaks: dict[int, float],
) -> Iterator[Miss]:
    """Each limit of the bench file beside the value reached, whether it is met or not."""
    request = model.config.beams
    for harmonic, key in ((1, "sidelobe_db"), (-3, "minus3_sidelobe_db")):
        limit_db = request.sidelobe_limit_db(harmonic)
        beam = beams.get(beam_key(harmonic))
        if limit_db is not None and beam is not None and beam.sidelobe_db is not None:
            yield Miss(limit=key, requested=limit_db, achieved=beam.sidelobe_db)
    if request.max_fnbw_deg is not None:
        widest_deg = max(beams["+1"].fnbw_deg, beams["+1"].cross_fnbw_deg or 0)
        yield Miss(limit="max_fnbw_deg", requested=request.max_fnbw_deg, achieved=widest_deg)
    for index, null in enumerate(request.nulls):
        if null.harmonic in peaks:
            level = abs(complex(model.field(excitation, null.harmonic, vector(null)))) ** 2
            depth_db = decibels(level / peaks[null.harmonic])
            yield Miss(limit=f"nulls[{index}].depth_db", requested=null.depth_db, achieved=depth_db)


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


def _grating_lobes(beams: dict[str, BeamMetrics]) -> Iterator[str]:
    for key, beam in beams.items():
        if beam.sidelobe_db is not None and beam.sidelobe_db > _GRATING_LOBE_DB:
            yield (
                f"the {key} beam has a grating lobe at {beam.sidelobe_db:.1f} dB of its peak; "
                "closer elements or a direction nearer broadside lower it"
            )
