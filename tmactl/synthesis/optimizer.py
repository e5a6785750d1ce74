"""From a bench description to a Design, by the method that it names."""

from collections.abc import Iterator

import numpy as np

from tmactl.formats.config import Config
from tmactl.formats.design import Design, DesignElement
from tmactl.formats.model import require
from tmactl.formats.source import Source
from tmactl.synthesis.descent import descend
from tmactl.synthesis.evaluate import evaluate
from tmactl.synthesis.evolution import evolve
from tmactl.synthesis.model import ArrayModel, Progress, check_progress
from tmactl.synthesis.smooth_loss import SmoothLoss
from tmactl.synthesis.threads import one_blas_thread
from tmactl.theory.harmonics import Excitation


@one_blas_thread()
def optimize(config: Config, *, progress: Progress | None = None) -> Design:
    """Find each element's phase and switch times. No hardware is used.

    A request that cannot be met returns the best design found, with `metrics.misses` filled.
    `progress(done, total)` is called as a long search advances.
    """
    require("config", config, Config, "a Config, as load_config returns")
    check_progress(progress)
    model = ArrayModel(config)
    match config.synthesis.method:
        case "gradient":
            excitation, history = descend(model, progress)
        case "de":
            excitation, history = evolve(model, progress)
        case "none":
            excitation, history = model.steered(np.full(model.count, 0.5)), []
    on = (excitation.centre - excitation.width / 2) % 1
    columns = zip(
        model.aperture.positions_m.tolist(),
        excitation.amplitude.tolist(),
        np.angle(np.exp(1j * excitation.phase_rad)).tolist(),
        on.tolist(),
        (on + excitation.width).tolist(),
        strict=True,
    )
    return Design(
        elements=tuple(
            DesignElement(position_m=r, amplitude=a, phase_rad=phase, xi_on=start, xi_off=end)
            for r, a, phase, start, end in columns
        ),
        metrics=evaluate(model, excitation, list(width_warnings(model, excitation))),
        cost_history=tuple(history),
        source=Source.of(config, "calibration"),
    )


def width_warnings(model: ArrayModel, excitation: Excitation) -> Iterator[str]:
    if (parts := model.config.controller) and parts.dead_time_s:
        widest = 0.5 - parts.dead_time_s * model.modulation_hz
        free = SmoothLoss(model).best_common_width(excitation, 0.01, 0.5)
        if widest < free:
            yield (
                f"dead_time_s keeps pulses within {widest:.3f} of a period, "
                f"where {free:.3f} loses least"
            )


def design_excitation(design: Design) -> Excitation:
    amplitude, phase_rad, on, off = np.array(
        [(e.amplitude, e.phase_rad, e.xi_on, e.xi_off) for e in design.elements]
    ).T
    return Excitation(amplitude, phase_rad, (on + off) / 2, off - on)
