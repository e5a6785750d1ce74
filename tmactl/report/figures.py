"""Whole figures, made without pyplot so that no screen is needed."""

import io
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from tmactl.errors import InputError
from tmactl.formats.files import PathLike, write_atomically
from tmactl.formats.measurement import Measurement
from tmactl.formats.table import Table
from tmactl.report import plots
from tmactl.synthesis.quantizer import radiated

_KINDS = ("png", "svg", "pdf")


def figure_kind(path: PathLike) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _KINDS:
        raise InputError(f"{path}: a figure's name must end in .{', .'.join(_KINDS)}")
    return kind


def render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=110)
    return buffer.getvalue()


def save_figure(figure: Figure, path: PathLike) -> None:
    write_atomically(path, render(figure, figure_kind(path)))


def demo_figure(runs: Sequence[tuple[Table, Measurement]]) -> Figure:
    """One column for each run: its patterns above its spectrum."""
    figure = Figure(figsize=(5 * len(runs), 7), layout="constrained")
    for (table, measurement), (above, below) in zip(
        runs, figure.subplots(2, len(runs)).T, strict=True
    ):
        config = table.source.config
        plots.pattern_cut(above, *radiated(config, table.period_ticks, table.elements))
        above.set_title(
            f"{config.beams.mode.capitalize()} mode, loss {table.metrics.loss_percent:.2f} %"
        )
        plots.spectrum(below, measurement)
        below.set_title(f"Mock analyzer at θ = {measurement.probe.theta_deg:g}°")
    return figure
