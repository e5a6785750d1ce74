"""Measure the live table's harmonics and judge them against the prediction.

Source power and path loss are unknown, so one common offset is fitted unless it is given. Tones
are compared in amplitude, as a share of the +1 beam's peak: a sidelobe or a null moves by many
decibels under errors that do not matter.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from tmactl.analyzer.tones import HARMONICS, Spectrum
from tmactl.controller.images import table_image
from tmactl.controller.protocol import Status
from tmactl.formats.calibration import Calibration
from tmactl.formats.measurement import NOISE_MARGIN_DB, Measurement, Tone, Verdict
from tmactl.formats.metrics import beam_key
from tmactl.formats.record import Record
from tmactl.formats.table import Table
from tmactl.procedures.prediction import Predictor
from tmactl.procedures.readings import NO_SIGNAL, make_reading, make_record
from tmactl.procedures.rig import Rig
from tmactl.theory.types import Reals

# Below this share of the +1 peak, no beam covers the probe.
_IN_BEAM = 0.15


def measure(
    rig: Rig, tables: Sequence[Table], calibration: Callable[[int], Calibration | None]
) -> tuple[Measurement, Record]:
    """One reading of whatever the controller is running.

    `tables` are those that may be live. `calibration` gives the one to
    apply at a period.
    """
    config, probe = rig.config, rig.probe
    rig.check_firmware()
    status = rig.controller.status()
    image = rig.live_image(status)
    table = table_of(status, tables)
    applied = calibration(image.period_ticks) if image else None
    errors = applied.elements if applied else table.source.element_errors if table else None
    offset_db = config.analyzer.offset_db
    place = probe, config.analyzer.probe_distance_m
    if offset_db is None and applied and place == (applied.probe, applied.probe_distance_m):
        offset_db = applied.offset_db
    expected, peak = np.zeros(len(HARMONICS)), 0.0
    if image is not None:
        expected, peak = Predictor(config, image.period_ticks, errors).amplitudes(image, probe)
    spectrum = rig.read_spectrum(status)
    modulation_hz = rig.settings.tick_hz / (status.period_ticks or config.period_ticks())
    verdict, predicted_dbm, errors_percent = judge(
        spectrum, expected, peak, offset_db, config.analyzer.tolerance_percent
    )
    measurement = Measurement(
        probe=probe,
        is_line_on_z=config.array.is_line_on_z,
        modulation_hz=modulation_hz,
        carrier_offset_hz=spectrum.offset_hz,
        noise_floor_dbm=spectrum.noise_floor_dbm,
        tones=tuple(
            Tone(
                harmonic=k,
                frequency_hz=config.signal.carrier_hz + k * modulation_hz,
                measured_dbm=spectrum.levels_dbm[k],
                predicted_dbm=float(predicted),
                in_noise=spectrum.in_noise(k),
                error_percent=float(error),
            )
            for k, predicted, error in zip(HARMONICS, predicted_dbm, errors_percent, strict=True)
        ),
        verdict=verdict,
    )
    reading = make_reading("measurement", probe, image, spectrum, len(spectrum.traces))
    return measurement, make_record(
        rig,
        "measure",
        element_errors=errors,
        table=table,
        measurement=measurement,
        readings=(reading,),
    )


def table_of(status: Status, tables: Sequence[Table]) -> Table | None:
    """Which of the tables is live."""
    return next(
        (t for t in tables if status.live and table_image(t).crc32 == status.table_crc32), None
    )


def judge(
    spectrum: Spectrum,
    expected: Reals,
    peak: float,
    offset_db: float | None,
    tolerance_percent: float,
) -> tuple[Verdict, Reals, Reals]:
    """The verdict, and each tone's predicted level and error.

    `expected` holds |F_k| at the probe for HARMONICS, and `peak` the most that |F₊₁| can be.
    """
    heard = np.array([not spectrum.in_noise(k) for k in HARMONICS])
    measured = np.sqrt([spectrum.power_mw(k) for k in HARMONICS])
    floor = 10 ** (spectrum.noise_floor_dbm / 20)
    visible = expected > 1e-6 * peak
    fitted = float(measured @ expected / (expected @ expected)) if visible.any() else 0.0
    gain = max(fitted, floor / (peak or 1)) if offset_db is None else 10 ** (offset_db / 20)
    predicted = gain * expected
    # A tone in the noise may be anything up to the threshold of detection.
    threshold = floor * 10 ** (NOISE_MARGIN_DB / 20)
    difference = np.where(heard, measured - predicted, np.minimum(threshold - predicted, 0))
    errors_percent = 100 * difference / (gain * peak) if peak else np.zeros_like(difference)
    predicted_dbm = 20 * np.log10(np.maximum(predicted, floor))

    problems, warnings = [], []
    if not peak:
        problems.append("the array is off; upload a table first")
    elif not heard.any():
        problems.append(NO_SIGNAL)
    elif _mirrored(measured, expected):
        problems.append(
            "the power is at −1 and +3 instead of +1 and −3: the hybrid is reversed. "
            "Change the sign of controller.hybrid_deg"
        )
    elif not (heard & visible).any():
        problems.append("every predicted harmonic is in the noise")
    else:
        problems += [
            f"harmonic {beam_key(k)} reads {spectrum.levels_dbm[k]:.2f} dBm for a predicted "
            f"{level:.2f}: off by {abs(error):.1f} % of the +1 peak (limit {tolerance_percent:g} %)"
            for k, level, error in zip(HARMONICS, predicted_dbm, errors_percent, strict=True)
            if abs(error) > tolerance_percent
        ]
        if expected.max() < _IN_BEAM * peak:
            warnings.append("no beam covers the probe, so this is a weak check")
        elif threshold > gain * peak * tolerance_percent / 100:
            warnings.append("the noise could hide errors above the tolerance; raise the level")
    verdict = Verdict(
        passed=not problems,
        offset_db=20 * math.log10(gain),
        offset_fitted=offset_db is None,
        tolerance_percent=tolerance_percent,
        problems=tuple(problems),
        warnings=tuple(warnings),
    )
    return verdict, predicted_dbm, errors_percent


def _mirrored(measured: Reals, expected: Reals) -> bool:
    """Whether the harmonics −k are far stronger than the harmonics k that should radiate."""
    radiating = np.array(HARMONICS) % 4 == 1
    images = np.array(HARMONICS) % 4 == 3
    return bool(expected.any() and measured[images].max() > 5 * measured[radiating].max())
