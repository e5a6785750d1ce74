"""Checking a bench step by step, with the remedy for what is wrong."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from tmactl.analyzer.tones import HARMONICS, Spectrum
from tmactl.errors import DeviceError, InputError, TmactlError
from tmactl.formats.config import Config
from tmactl.formats.units import format_hz
from tmactl.procedures.calibrate import find_dead, read_alone
from tmactl.procedures.readings import Series, series
from tmactl.procedures.rig import Rig
from tmactl.synthesis.layout import feed
from tmactl.synthesis.model import Progress

CHECKS = (
    "port",
    "firmware",
    "analyzer",
    "calibration",
    "carrier",
    "hybrid",
    "elements",
    "image rejection",
    "attenuators",
    "phase sign",
)
_LEAST_IMAGE_REJECTION_DB = 20.0


class Finding(NamedTuple):
    """`remedy` is None if the check passed."""

    check: str
    detail: str
    remedy: str | None = None


class Diagnosis(NamedTuple):
    """`fault` is the error that ended the checks early, if one did."""

    findings: list[Finding]
    array_state: str
    fault: TmactlError | None


def diagnose(config: Config, progress: Progress | None = None) -> Diagnosis:
    config.period_ticks()
    findings: list[Finding] = []
    state = "The array was not changed."
    try:
        with closing(Rig(config)) as rig:
            findings.append(Finding("port", f"a controller answers on {rig.controller.name}"))
            if mismatches := rig.firmware_mismatches:
                remedy = "correct the bench file, or build and flash the gateware for it"
                return Diagnosis(
                    [*findings, Finding("firmware", "; ".join(mismatches), remedy)], state, None
                )
            findings.append(Finding("firmware", "it was built for this bench"))
            with series(rig, None, progress) as taken:
                findings.append(
                    Finding(
                        "analyzer", f"{rig.analyzer.identity!r}, as {rig.analyzer.profile.name}"
                    )
                )
                state = "The array is off."
                findings.append(_calibration(rig))
                for finding in _radio_checks(taken):
                    findings.append(finding)
    except TmactlError as error:
        check = CHECKS[min(len(findings), len(CHECKS) - 1)]
        findings.append(Finding(check, str(error.args[0]), "mend this, then run the doctor again"))
        return Diagnosis(
            findings, error.array_state if isinstance(error, DeviceError) else state, error
        )
    return Diagnosis(findings, state, None)


def _calibration(rig: Rig) -> Finding:
    try:
        calibration = rig.calibration(rig.config.period_ticks())
    except InputError as error:
        return Finding("calibration", str(error).splitlines()[0], "run `tmactl calibrate`")
    return Finding("calibration", f"made {calibration.time}" if calibration else "none is named")


def _radio_checks(taken: Series) -> Iterator[Finding]:
    config = taken.rig.config
    taken.expected = config.array.count + 6
    alone = read_alone(taken)
    yield (carrier := _carrier(taken, alone))
    if carrier.remedy:
        return
    wanted_dbm, image_dbm = (
        np.array([spectrum.levels_dbm[k] for spectrum in alone]) for k in (1, -1)
    )
    fed = feed(config)
    gains_db = np.maximum(wanted_dbm, image_dbm) - 20 * np.log10(fed + 1e-15)
    dead = find_dead(gains_db, [not (s.in_noise(1) and s.in_noise(-1)) for s in alone])
    backwards = ~dead & (image_dbm > wanted_dbm)
    yield _hybrid(config, np.flatnonzero(backwards).tolist(), int((~dead).sum()))

    if silent := np.flatnonzero(dead & (fed > 0)).tolist():
        remedy = (
            "check their switch pins, supplies and cables; `tmactl calibrate` works around them"
        )
        yield Finding("elements", f"dead: {_listed(silent)}", remedy)
    else:
        yield Finding("elements", f"all radiate, within {np.ptp(gains_db[~dead]):.1f} dB")

    rejection_db = np.abs(wanted_dbm - image_dbm)
    seen = ~dead & np.array([not (s.in_noise(1) or s.in_noise(-1)) for s in alone])
    if poor := np.flatnonzero(seen & (rejection_db < _LEAST_IMAGE_REJECTION_DB)).tolist():
        detail = f"poor, down to {rejection_db[poor].min():.0f} dB, on {_listed(poor)}"
        yield Finding(
            "image rejection",
            detail,
            "match the gain and the cable length of their I and Q branches",
        )
    else:
        yield Finding("image rejection", f"{rejection_db[~dead].min():.0f} dB or better")

    # The two strongest elements of the larger camp, and the harmonic on which they radiate.
    harmonic = -1 if 2 * backwards.sum() > (~dead).sum() else 1
    camp = np.flatnonzero(~dead & (backwards == (harmonic < 0)))
    strongest = camp[np.argsort(-np.maximum(wanted_dbm, image_dbm)[camp])][:2].tolist()
    if config.require_controller().attenuator_bits:
        yield _attenuators(taken, strongest[0], harmonic, alone[strongest[0]])
    if config.require_controller().phase_bits > 1 and len(strongest) == 2:
        yield _phase_sign(
            taken, strongest, harmonic, sum(alone[n].power_mw(harmonic) for n in strongest)
        )


def _listed(elements: Sequence[int]) -> str:
    return f"element{'s' * (len(elements) > 1)} {', '.join(map(str, elements))} (counted from 0)"


def _carrier(taken: Series, alone: Sequence[Spectrum]) -> Finding:
    config = taken.rig.config
    nominal = format_hz(config.signal.carrier_hz)
    loudest = max(alone, key=lambda spectrum: max(spectrum.levels_dbm.values()))
    if all(map(loudest.in_noise, HARMONICS)):
        return Finding(
            "carrier",
            f"nothing is heard near {nominal}",
            "switch the RF source on, and check its frequency, the probe and the cables",
        )
    top = max(HARMONICS, key=lambda k: loudest.levels_dbm[k])
    others = [k for k in HARMONICS if k != top and not loudest.in_noise(k)]
    if not others and abs(top) != 1:
        return Finding(
            "carrier",
            "one tone is heard, but the switches make no harmonics of it",
            "check the switches' supplies and their pins against the pin list",
        )
    if top == 0 and abs(max(others, key=lambda k: loudest.levels_dbm[k])) == 1:
        return Finding(
            "carrier",
            "the unswitched carrier is stronger than an element's +1",
            "shield the source and the feed from the probe",
        )
    # The third harmonic lies four steps below the strongest tone, or above it if the hybrid is
    # reversed.
    below, above = (loudest.levels_dbm.get(top + step, -math.inf) for step in (-4, 4))
    slip = top - (1 if below > above else -1)
    if abs(top) == 1 and abs(loudest.levels_dbm[1] - loudest.levels_dbm[-1]) < 6:
        slip = 0
    modulation_hz = taken.rig.settings.tick_hz / taken.period_ticks
    offset_hz = loudest.offset_hz + slip * modulation_hz
    detail = f"found {format_hz(float(f'{offset_hz:.3g}'))} from {nominal}"
    if slip:
        return Finding(
            "carrier",
            detail,
            "correct signal.carrier_hz, or raise analyzer.carrier_tolerance_hz above that",
        )
    return Finding(
        "carrier", detail if abs(offset_hz) > 0.02 * modulation_hz else f"found at {nominal}"
    )


def _hybrid(config: Config, backwards: Sequence[int], living: int) -> Finding:
    if not backwards:
        return Finding("hybrid", "the power is at +1 and −3")
    if len(backwards) == living:
        remedy = f"set controller.hybrid_deg = {-config.require_controller().hybrid_deg}"
        return Finding("hybrid", "reversed: the power is at −1 and +3", remedy)
    return Finding("hybrid", f"reversed on {_listed(backwards)}", "swap their I and Q branches")


def _attenuators(taken: Series, element: int, harmonic: int, alone: Spectrum) -> Finding:
    parts, plain = taken.rig.settings, taken.plain_row()
    steps = min((1 << parts.attenuator_bits) - 1, max(1, round(6 / parts.attenuator_step_db)))
    row = plain._replace(attenuator_code=abs(plain.attenuator_code - steps))
    drop_db = (
        alone.levels_dbm[harmonic]
        - taken.take("attenuator", taken.image({element: row})).levels_dbm[harmonic]
    )
    wanted_db = steps * parts.attenuator_step_db
    detail = f"a cut of {wanted_db:g} dB took off {drop_db:z.1f} dB"
    if abs(drop_db - wanted_db) <= max(0.6, 0.2 * wanted_db):
        return Finding("attenuators", detail)
    if drop_db < -wanted_db / 2:
        return Finding(
            "attenuators",
            f"reversed: {detail}",
            f"set controller.attenuator_sign = {-parts.attenuator_sign}",
        )
    return Finding(
        "attenuators",
        detail,
        "check controller.attenuator_step_db, gateware.attenuator and the serial lines",
    )


def _phase_sign(taken: Series, pair: Sequence[int], harmonic: int, apart_mw: float) -> Finding:
    """Compare a quarter turn of the phase shifter with a delay, whose sign is certain."""
    parts = taken.rig.settings

    def beat(code: int) -> complex:
        images = (
            taken.image(
                {
                    pair[0]: taken.plain_row(),
                    pair[1]: taken.plain_row(quarters)._replace(phase_code=code),
                }
            )
            for quarters in (0, 1)
        )
        prompt, late = (
            taken.take("phase", image).power_mw(harmonic) - apart_mw for image in images
        )
        return complex(prompt, harmonic * late)

    quarter_turn = parts.phase_sign * (1 << parts.phase_bits) // 4 % (1 << parts.phase_bits)
    turn_deg = float(np.angle(beat(0).conjugate() * beat(quarter_turn), deg=True))
    detail = f"a step of +90° turned the phase by {turn_deg:+z.0f}°"
    if abs(turn_deg - 90) <= 30:
        return Finding("phase sign", detail)
    if abs(turn_deg + 90) <= 30:
        return Finding(
            "phase sign", f"reversed: {detail}", f"set controller.phase_sign = {-parts.phase_sign}"
        )
    return Finding("phase sign", detail, "check gateware.phase and the serial lines")
