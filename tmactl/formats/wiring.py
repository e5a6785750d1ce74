"""How the controller's pins drive the switches and the serial parts, resolved to single bits."""

import json
import zlib
from typing import NamedTuple


class WordBit(NamedTuple):
    """One bit on a data line: a bit of an element's code xor `level`, or `level` alone."""

    element: int
    code_bit: int | None
    level: int


class Bus(NamedTuple):
    """Data lines that share a clock and a latch. Each lists its bits in the order sent."""

    lines: tuple[tuple[WordBit, ...], ...]
    latch_level: int

    @property
    def length(self) -> int:
        return max(map(len, self.lines))


class Wiring(NamedTuple):
    """A state's code has pin A in bit 0 and pin B in bit 1. A bus is None if there are no parts."""

    off: int
    plus: int
    minus: int
    phase: Bus | None
    attenuator: Bus | None

    @property
    def buses(self) -> dict[str, Bus]:
        named = {"phase": self.phase, "attenuator": self.attenuator}
        return {name: bus for name, bus in named.items() if bus}

    @property
    def crc32(self) -> int:
        """What the handshake reports. Flashed boards keep it, so its recipe must never change."""
        return zlib.crc32(json.dumps(self).encode())
