"""From a Design to a Table, and from a table's codes back to what they radiate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tmactl.errors import InputError
from tmactl.formats.config import Config
from tmactl.formats.design import Design
from tmactl.formats.source import Source
from tmactl.formats.table import Table, TableElement, codes_crc32
from tmactl.formats.units import format_hz
from tmactl.synthesis.codes import Hardware
from tmactl.synthesis.evaluate import evaluate
from tmactl.synthesis.joint import choose_jointly
from tmactl.synthesis.model import ArrayModel
from tmactl.synthesis.optimizer import design_excitation
from tmactl.synthesis.threads import one_blas_thread
from tmactl.theory.harmonics import Excitation


@one_blas_thread()
def quantize(design: Design) -> Table:
    """Turn a design into ticks and codes, with the metrics of those very codes.

    The period is the nearest multiple of 4 ticks, and the beams are steered again for the
    modulation frequency that results. No hardware is used.
    """
    config = design.source.config
    model, hardware = bench_model(config, config.period_ticks())
    wanted = design_excitation(design)
    warnings = list(hardware.shortfalls(wanted))
    if not np.isclose(model.modulation_hz, config.signal.modulation_hz, rtol=1e-9, atol=0):
        wanted = _resteered(wanted, ArrayModel(config), model)
        warnings.append(
            f"a period of {hardware.period_ticks} ticks makes the modulation frequency "
            f"{format_hz(model.modulation_hz)}, not {format_hz(config.signal.modulation_hz)}"
        )
    steps = hardware.nearest(wanted)
    if not steps.width.any():
        raise InputError(
            f"{config.origin}: controller.tick_hz = {hardware.settings.tick_hz:g}: every pulse "
            f"of the design is under half the shortest, {hardware.narrowest} tick(s)"
        )
    if config.synthesis.quantizer == "joint":
        steps = choose_jointly(model, hardware, wanted)
    elements = hardware.encode(steps)
    return Table(
        period_ticks=hardware.period_ticks,
        modulation_hz=model.modulation_hz,
        elements=elements,
        codes_crc32=codes_crc32(hardware.period_ticks, elements),
        metrics=evaluate(model, hardware.excitation(hardware.decode(elements)), warnings),
        source=Source.of(config),
    )


def bench_model(config: Config, period_ticks: int) -> tuple[ArrayModel, Hardware]:
    """The array and its hardware when they run with a period of `period_ticks`."""
    settings = config.require_controller()
    model = ArrayModel(config, settings.tick_hz / period_ticks)
    feed = np.ones(model.count) if settings.attenuator_bits else model.taper
    nothing = np.zeros(model.count)
    return model, Hardware(settings, period_ticks, Excitation(feed, nothing, nothing, nothing))


def radiated(
    config: Config, period_ticks: int, elements: Sequence[TableElement]
) -> tuple[ArrayModel, Excitation]:
    """The inverse of `quantize`: what these codes radiate on this bench."""
    model, hardware = bench_model(config, period_ticks)
    return model, hardware.excitation(hardware.decode(elements))


def _resteered(wanted: Excitation, designed: ArrayModel, actual: ArrayModel) -> Excitation:
    (old_phase_rad, old_centre), (phase_rad, centre) = designed.steering, actual.steering
    return replace(
        wanted,
        phase_rad=wanted.phase_rad + phase_rad - old_phase_rad,
        centre=wanted.centre + centre - old_centre,
    )
