"""Single plots, each drawn on axes that the caller provides."""

import numpy as np
from matplotlib.axes import Axes

from tmactl.formats.measurement import Measurement
from tmactl.formats.metrics import beam_key
from tmactl.synthesis.model import ArrayModel
from tmactl.theory.geometry import unit_vector
from tmactl.theory.harmonics import Excitation
from tmactl.theory.types import Reals

COLOURS = {1: "#0b62a4", -3: "#d1495b", 5: "#7a9e3a", -7: "#8d8d8d"}
FLOOR_DB = -60.0


def relative_db(field: Reals, peak: float) -> Reals:
    level_db: Reals = 20 * np.log10(np.maximum(field / (peak or 1), 1e-9))
    return level_db


def theta_axis(axes: Axes, line_on_z: bool, label: str = "θ (°)") -> None:
    axes.set_xlabel(label)
    axes.grid(alpha=0.25)
    if line_on_z:
        top = axes.secondary_xaxis("top", functions=(lambda t: 90 - t, lambda b: 90 - b))  # type: ignore[operator]
        top.set_xlabel("from broadside (°)", fontsize="small")
        top.tick_params(labelsize="small")


def pattern_cut(axes: Axes, model: ArrayModel, excitation: Excitation, through: int = 1) -> None:
    """The four lowest harmonics against θ, in the plane of the beam on harmonic `through`."""
    config = model.config
    phi_deg = config.beams.directions[through].phi_deg
    line = config.array.is_line_on_z
    flat = model.aperture.rank == 2 and abs(model.aperture.axes[2, 2]) > 0.999
    start, stop = (0, 180) if line else (-90, 90) if flat else (-180, 180)
    lobes = model.aperture.size_m / config.signal.wavelength_m
    theta_deg = np.linspace(start, stop, int(np.clip(60 * lobes, 1441, 20001)))
    peak = abs(complex(model.field(excitation, 1, model.targets[1])))
    for harmonic, colour in COLOURS.items():
        field = np.abs(model.field(excitation, harmonic, unit_vector(theta_deg, phi_deg)))
        wanted = harmonic in model.useful
        axes.plot(
            theta_deg,
            relative_db(field, peak),
            color=colour,
            linewidth=1.6 if wanted else 0.8,
            zorder=3 if wanted else 2,
            label=beam_key(harmonic),
        )
    if config.beams.sidelobe_db is not None:
        axes.axhline(
            config.beams.sidelobe_db, color="k", linestyle=":", linewidth=0.8, label="+1 limit"
        )
    axes.set(xlim=(start, stop), ylim=(FLOOR_DB, 10), ylabel="relative to the +1 peak (dB)")
    theta_axis(axes, line, "θ (°)" if line else f"θ (°) in the plane φ = {phi_deg:g}°")
    axes.legend(loc="upper center", ncols=5, fontsize="small", frameon=False, columnspacing=1)


def spectrum(axes: Axes, measurement: Measurement) -> None:
    """The analyzer's traces under the predicted tones."""
    carrier_hz = measurement[0].frequency_hz + measurement.carrier_offset_hz
    for index, trace in enumerate(measurement.traces):
        axis_hz = np.linspace(trace.start_hz, trace.stop_hz, len(trace.levels_dbm))
        axes.plot(
            (axis_hz - carrier_hz) / measurement.modulation_hz,
            trace.levels_dbm,
            color=COLOURS[1],
            linewidth=0.8,
            label=None if index else "measured",
        )
    predicted = [t for t in measurement if t.predicted_dbm > measurement.noise_floor_dbm + 0.01]
    axes.plot(
        [tone.harmonic for tone in predicted],
        [tone.predicted_dbm for tone in predicted],
        "o",
        color=COLOURS[-3],
        markerfacecolor="none",
        label="predicted",
    )
    axes.set(xlabel="harmonic", ylabel="level (dBm)", xticks=range(-7, 10, 2), xlim=(-8, 10))
    axes.margins(y=0.12)
    axes.grid(alpha=0.25)
    axes.legend(loc="upper right", fontsize="small", frameon=False)
