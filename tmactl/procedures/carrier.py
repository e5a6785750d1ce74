"""Finding a carrier that may lie further off than one harmonic from the next.

A comb shows its offset only to within its own spacing. So the array is first switched fast enough
for the offset to be unambiguous, and then more slowly until the working frequency can take over.
"""

from collections.abc import Callable

from tmactl.analyzer.tones import CAPTURE_RANGE, HARMONICS, Spectrum
from tmactl.controller.images import make_image
from tmactl.controller.protocol import Image, Row
from tmactl.errors import InputError
from tmactl.formats.config import Config
from tmactl.formats.units import format_hz

_DEFAULT_TOLERANCE = 10e-6
# How well one sweep places the comb, as a share of its spacing.
_ACCURACY = 0.04


def tolerance_hz(config: Config) -> float:
    given_hz = config.analyzer.carrier_tolerance_hz
    return _DEFAULT_TOLERANCE * config.signal.carrier_hz if given_hz is None else given_hz


def search_images(config: Config, period_ticks: int) -> list[Image]:
    """The tables to sweep, fastest first. There are none if `period_ticks` is short enough."""
    parts, doubt_hz = config.require_controller(), tolerance_hz(config)
    images = []
    while doubt_hz > CAPTURE_RANGE * parts.tick_hz / period_ticks:
        period = 4 * int(CAPTURE_RANGE * parts.tick_hz / doubt_hz / 4)
        widest = period // 2 - parts.dead_ticks
        if widest < parts.min_pulse_ticks or parts.tick_hz / period > config.signal.carrier_hz / 8:
            raise InputError(
                f"{config.origin}: analyzer.carrier_tolerance_hz = {format_hz(doubt_hz)}: is too "
                "wide for these switches to find the carrier; lock the source and the analyzer "
                "to one reference, and set it to 0"
            )
        # Two elements in case one is dead, with unequal pulses so that they cannot cancel.
        middle = config.array.count // 2
        widths = {middle: widest, middle - 1: max(parts.min_pulse_ticks, widest // 3)}
        rows = tuple(
            Row(0, widths.get(n, 0), 0, parts.full_level_code) for n in range(config.array.count)
        )
        images.append(make_image(parts, period, rows))
        doubt_hz = _ACCURACY * parts.tick_hz / period
    return images


def find_offset_hz(images: list[Image], sweep: Callable[[Image, float], Spectrum]) -> float | None:
    """`sweep` makes an image live and reads it about an offset. None if nothing is heard."""
    offset_hz = 0.0
    for image in images:
        spectrum = sweep(image, offset_hz)
        if all(map(spectrum.in_noise, HARMONICS)):
            return None
        offset_hz = spectrum.offset_hz
    return offset_hz
