"""From a bench description to a Design, by the method that it names."""

import numpy as np

from tmactl.formats.config import Config
from tmactl.formats.design import Design, DesignElement
from tmactl.formats.source import Source
from tmactl.synthesis.descent import descend
from tmactl.synthesis.evaluate import evaluate
from tmactl.synthesis.evolution import evolve
from tmactl.synthesis.model import ArrayModel, Progress
from tmactl.synthesis.threads import one_blas_thread
from tmactl.theory.harmonics import Excitation


@one_blas_thread()
def optimize(config: Config, *, progress: Progress | None = None) -> Design:
    """Find each element's phase and switch times. No hardware is used.

    A request that cannot be met returns the best design found, with `metrics.misses` filled.
    `progress(done, total)` is called as a long search advances.
    """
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
        metrics=evaluate(model, excitation),
        cost_history=tuple(history),
        source=Source.of(config, "calibration"),
    )


def design_excitation(design: Design) -> Excitation:
    amplitude, phase_rad, on, off = np.array(
        [(e.amplitude, e.phase_rad, e.xi_on, e.xi_off) for e in design.elements]
    ).T
    return Excitation(amplitude, phase_rad, (on + off) / 2, off - on)
