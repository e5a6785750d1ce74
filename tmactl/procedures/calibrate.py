"""Finding each element's gain, phase and skew from power readings at one fixed probe."""

import math
from collections.abc import Sequence

import numpy as np

from tmactl.analyzer.tones import HARMONICS, Spectrum
from tmactl.errors import DeviceError, InputError
from tmactl.formats.calibration import Calibration, SelfCheck
from tmactl.formats.corrections import ElementError, ElementErrors
from tmactl.formats.limits import MAX_CALIBRATED_ELEMENTS
from tmactl.formats.source import Source
from tmactl.procedures.fitting import QUARTERS, Fit, fit_elements
from tmactl.procedures.prediction import Predictor
from tmactl.procedures.readings import Series, instruments, now
from tmactl.theory.types import Flags, Reals

# An element this far below the upper quartile is dead.
DEAD_DB = -15.0
_FITTED = (1, -3, 5, -7, 9)
_LEAST_SIGNAL_DB = 20.0
_CHECKS = 2
_CHECK_LIMIT_PERCENT = 20.0


def read_alone(series: Series) -> list[Spectrum]:
    return [
        series.take(f"element {n}", series.image({n: series.plain_row()}))
        for n in range(series.rig.config.array.count)
    ]


def find_dead(gains_db: Reals, heard: Sequence[bool]) -> Flags:
    dead: Flags = ~np.array(heard)
    return dead | (gains_db < np.percentile(gains_db[~dead], 75) + DEAD_DB) if any(heard) else dead


def calibrate(series: Series) -> Calibration:
    rig = series.rig
    config, count = rig.config, rig.config.array.count
    if count > MAX_CALIBRATED_ELEMENTS:
        raise InputError(
            f"{config.origin}: array: has {count} elements; at most {MAX_CALIBRATED_ELEMENTS} can "
            "be calibrated"
        )
    series.expected = count + len(QUARTERS) * (count - 1) + _CHECKS
    predictor = Predictor(config, series.period_ticks, None)
    all_on = series.image(dict.fromkeys(range(count), series.plain_row()))
    ideal = (predictor.weights(all_on) * predictor.paths(rig.probe))[
        [HARMONICS.index(k) for k in _FITTED]
    ].T

    alone = read_alone(series)
    plus1_dbm = np.array([spectrum.levels_dbm[1] for spectrum in alone])
    gains_db = plus1_dbm - 20 * np.log10(np.abs(ideal[:, 0]) + 1e-15)
    living = np.flatnonzero(~find_dead(gains_db, [not spectrum.in_noise(1) for spectrum in alone]))
    _check_signal(alone, living.tolist())
    # The median level beats most deeply against the others.
    reference = int(living[np.argsort(plus1_dbm[living])[len(living) // 2]])
    order = [reference, *(n for n in living.tolist() if n != reference)]

    series.expected -= len(QUARTERS) * (count - len(order))
    paired = [
        series.take(
            f"element {n} against {reference}, {quarters}/4 late",
            series.image({reference: series.plain_row(), n: series.plain_row(quarters)}),
        )
        for n in order[1:]
        for quarters in QUARTERS
    ]
    noise_mw = 10 ** (float(np.median([spectrum.noise_floor_dbm for spectrum in alone])) / 10)
    # At some widths a higher harmonic is too weak to be of use.
    usable = np.abs(ideal[reference]) > 0.02 * abs(ideal[reference, 0])
    usable[:2] = True
    harmonics = np.array(_FITTED)[usable]
    fit = fit_elements(
        harmonics,
        ideal[order][:, usable],
        _levels_mw([alone[n] for n in order])[:, usable],
        _levels_mw(paired)[:, usable].reshape(len(order) - 1, len(QUARTERS), -1),
        noise_mw,
    )
    median_db = float(np.median(fit.values[0]))
    errors = _element_errors(fit, order, count, median_db, predictor.model.modulation_hz)
    check = _self_check(series, errors, harmonics.tolist(), fit.offsets_db + median_db)
    return Calibration(
        time=now(),
        sweeps=sum(reading.sweeps for reading in series.readings),
        elements=errors,
        reference_element=reference,
        residual_db=fit.residual_db,
        check=check,
        modulation_hz=predictor.model.modulation_hz,
        probe=rig.probe,
        probe_distance_m=config.analyzer.probe_distance_m,
        offset_db=float(fit.offsets_db[0]) + median_db,
        instruments=instruments(rig),
        source=Source.of(config),
    )


def _levels_mw(spectra: Sequence[Spectrum]) -> Reals:
    return np.array(
        [[10 ** (spectrum.levels_dbm[k] / 10) for k in _FITTED] for spectrum in spectra]
    )


def _check_signal(alone: Sequence[Spectrum], living: Sequence[int]) -> None:
    advice = "`tmactl doctor` says how to mend it"
    if np.median([spectrum.levels_dbm[-1] - spectrum.levels_dbm[1] for spectrum in alone]) > 6:
        raise DeviceError(f"the power is at −1, not +1: the hybrid is reversed; {advice}")
    if len(living) < 2:
        raise DeviceError(
            f"{len(living)} element(s) reach the probe, and calibration needs 2; {advice}"
        )
    signal_db = np.median([alone[n].levels_dbm[-3] - alone[n].noise_floor_dbm for n in living])
    if signal_db < _LEAST_SIGNAL_DB:
        raise DeviceError(
            f"one element's −3 harmonic is {signal_db:.0f} dB above the noise, and calibration "
            f"needs {_LEAST_SIGNAL_DB:g}; raise the source's level or lower analyzer.attenuation_db"
        )


def _element_errors(
    fit: Fit, order: Sequence[int], count: int, median_db: float, modulation_hz: float
) -> ElementErrors:
    found = {
        n: ElementError(
            gain_db=gain_db - median_db,
            phase_deg=(math.degrees(phase_rad) + 180) % 360 - 180,
            skew_s=skew / modulation_hz,
            gain_sigma_db=sigmas[0],
            phase_sigma_deg=math.degrees(sigmas[1]),
            skew_sigma_s=sigmas[2] / modulation_hz,
        )
        for n, (gain_db, phase_rad, skew), sigmas in zip(
            order, fit.values.T.tolist(), fit.sigmas.T.tolist(), strict=True
        )
    }
    return tuple(found.get(n, ElementError(dead=True)) for n in range(count))


def _self_check(
    series: Series, errors: ElementErrors, harmonics: Sequence[int], offsets_db: Reals
) -> SelfCheck:
    """All elements on with random codes: unlike a beam's peak, this moves with every error.

    It is also the only step that uses the phase shifters and attenuators.
    """
    rig, random = series.rig, np.random.default_rng(0)
    predictor = Predictor(rig.config, series.period_ticks, errors)
    hardware, plain = predictor.hardware, series.plain_row()
    cut_steps = min(hardware.deepest, round(6 / rig.settings.attenuator_step_db))
    used = [HARMONICS.index(k) for k in harmonics]
    shares = []
    for index in range(_CHECKS):
        rows = {
            n: plain._replace(
                on_tick=int(random.integers(series.period_ticks)),
                phase_code=int(random.integers(hardware.phases)),
                attenuator_code=abs(plain.attenuator_code - int(random.integers(cut_steps + 1))),
            )
            for n, error in enumerate(errors)
            if not error.dead
        }
        spectrum = series.take(f"self-check {index}", image := series.image(rows))
        parts = (predictor.weights(image) * predictor.paths(rig.probe))[used]
        measured = np.sqrt([spectrum.power_mw(k) for k in harmonics]) / 10 ** (offsets_db / 20)
        expected, rms = np.abs(parts.sum(axis=1)), np.linalg.norm(parts, axis=1)
        shares += ((measured - expected) / (rms + 1e-30)).tolist()
    error_percent = 100 * math.sqrt(np.mean(np.square(shares)))
    return SelfCheck(
        error_percent=error_percent,
        limit_percent=_CHECK_LIMIT_PERCENT,
        passed=error_percent <= _CHECK_LIMIT_PERCENT,
    )
