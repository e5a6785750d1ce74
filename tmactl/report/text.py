"""Results as rows and sentences, for the terminal and for the HTML report."""

import math
from typing import NamedTuple

from tmactl.formats.config import Config
from tmactl.formats.config.beams import Direction
from tmactl.formats.design import Design
from tmactl.formats.measurement import Measurement
from tmactl.formats.metrics import Metrics, beam_key
from tmactl.formats.table import Table
from tmactl.formats.units import format_hz


class Grid(NamedTuple):
    header: list[str]
    rows: list[list[str]]


# A result in print: sentences and grids, in order.
Blocks = list[str | Grid]


def direction(config: Config, theta_deg: float, phi_deg: float = 0.0) -> str:
    """A line array's angle comes with the angle from broadside, which is positive towards +z."""
    if config.array.is_line_on_z:
        return f"{theta_deg:.2f}° ({90 - theta_deg:+z.2f}° from broadside)"
    return f"theta {theta_deg:.2f}°, phi {phi_deg:.2f}°"


def probe(config: Config, place: Direction) -> str:
    return direction(config, place.theta_deg, place.phi_deg)


def optional(value: float | None, unit: str) -> str:
    return "none" if value is None else f"{value:.2f}{unit}"


def metrics_blocks(config: Config, metrics: Metrics) -> Blocks:
    rows = [
        [
            key,
            direction(config, beam.theta_deg, beam.phi_deg),
            optional(beam.peak_db, " dB"),
            optional(beam.sidelobe_db, " dB"),
            optional(beam.fnbw_deg, "°"),
            optional(beam.hpbw_deg, "°"),
            optional(beam.directivity_dbi, " dBi"),
        ]
        for key, beam in metrics.beams.items()
    ]
    unwanted = metrics.strongest_unwanted
    feed = f"{metrics.feed_efficiency_percent:.1f} % with the switch feed counted"
    if metrics.attenuator_loss_db:
        feed += f"; the attenuators take {metrics.attenuator_loss_db:.1f} dB more"
    return [
        Grid(["beam", "direction", "peak", "sidelobes", "FNBW", "HPBW", "directivity"], rows),
        f"Loss in {config.beams.mode} mode {metrics.loss_percent:.3f} %; strongest unwanted "
        f"harmonic {beam_key(unwanted.harmonic)} at {unwanted.level_db:.1f} dB.",
        f"Efficiency {metrics.efficiency_percent:.1f} % of the radiated power, {feed}.",
        *(f"Warning: {warning}." for warning in metrics.warnings),
        *(f"LIMIT MISSED: {miss}." for miss in metrics.misses),
    ]


def design_grid(design: Design) -> Grid:
    rows = [
        [
            str(n),
            f"{e.amplitude:.4f}",
            f"{math.degrees(e.phase_rad):.2f}°",
            f"{e.xi_on:.5f}",
            f"{e.xi_off:.5f}",
        ]
        for n, e in enumerate(design.elements)
    ]
    return Grid(["element", "amplitude", "phase", "xi_on", "xi_off"], rows)


def table_blocks(table: Table) -> Blocks:
    return [
        f"{len(table.elements)} elements, {table.period_ticks} ticks a period, "
        f"modulation {format_hz(table.modulation_hz)}. Predicted from the codes:",
        *metrics_blocks(table.source.config, table.metrics),
    ]


def measurement_blocks(config: Config, measurement: Measurement) -> Blocks:
    floor_dbm, verdict = measurement.noise_floor_dbm, measurement.verdict
    shown = [t for t in measurement if not t.in_noise or t.predicted_dbm > floor_dbm + 0.01]
    rows = [
        [
            beam_key(tone.harmonic),
            format_hz(tone.frequency_hz),
            "in noise" if tone.in_noise else f"{tone.measured_dbm:.2f} dBm",
            f"{tone.predicted_dbm:.2f} dBm"
            if tone.predicted_dbm > floor_dbm + 0.01
            else "in noise",
            f"{tone.error_percent:+z.2f} %",
        ]
        for tone in shown
    ]
    quiet = [beam_key(tone.harmonic) for tone in measurement if tone not in shown]
    blocks: Blocks = [f"Measured at {probe(config, measurement.probe)}:"]
    if rows:
        blocks.append(Grid(["harmonic", "frequency", "measured", "predicted", "of +1 peak"], rows))
    if quiet:
        blocks.append(f"In the noise ({floor_dbm:.0f} dBm): {' '.join(quiet)}.")
    source = "fitted" if verdict.offset_fitted else "given"
    return [
        *blocks,
        f"Common offset {verdict.offset_db:.2f} dB ({source}).",
        *(f"Warning: {warning}." for warning in verdict.warnings),
        *(f"Problem: {problem}." for problem in verdict.problems),
        f"Verdict: {'PASS' if verdict.passed else 'FAIL'}",
    ]
