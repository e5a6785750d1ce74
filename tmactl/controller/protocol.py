"""The messages of the wire protocol, as constants and pure functions. See docs/protocol.md."""

import struct
import zlib
from dataclasses import astuple, dataclass
from enum import IntEnum, IntFlag
from typing import NamedTuple, Self

MAGIC = b"TMAC"
VERSION = 1
REPLY = 0x80


class Opcode(IntEnum):
    HELLO = 0x01
    STATUS = 0x02
    OFF = 0x03
    WRITE = 0x04
    READ = 0x05
    CHECK = 0x06
    ACTIVATE = 0x07


class Result(IntEnum):
    OK = 0
    UNKNOWN_OPCODE = 1
    BAD_LENGTH = 2
    OUT_OF_RANGE = 3
    CRC_MISMATCH = 4
    BAD_TABLE = 5


class State(IntFlag):
    LIVE = 0x01


HELLO_REPLY = struct.Struct("<4sBHHBBQI")
STATUS_REPLY = struct.Struct("<BHIIH")
WRITE_REQUEST = struct.Struct("<HH")  # slot, offset; the data follow
READ_REQUEST = struct.Struct("<HHB")  # slot, offset, length
CHECK_REQUEST = struct.Struct("<HH")  # first slot, count
CHECK_REPLY = struct.Struct("<I")
ACTIVATE_REQUEST = struct.Struct("<HI")  # slot, CRC-32

# The bytes in each field of a slot image.
IMAGE_HEADER = (3, 2, 1)  # period, dead time, flags
IMAGE_ROW = (3, 3, 2, 2)  # on, width, phase, attenuator
Q_LAGS = 0x01


@dataclass(frozen=True)
class Capabilities:
    """What a controller says of itself in the handshake."""

    protocol_version: int
    elements: int
    slots: int
    phase_bits: int
    attenuator_bits: int
    tick_hz: int
    max_period_ticks: int

    @property
    def image_bytes(self) -> int:
        return sum(IMAGE_HEADER) + self.elements * sum(IMAGE_ROW)

    def pack(self) -> bytes:
        return HELLO_REPLY.pack(MAGIC, *astuple(self))

    @classmethod
    def unpack(cls, payload: bytes) -> Self:
        return cls(*HELLO_REPLY.unpack_from(payload)[1:])


@dataclass(frozen=True)
class Status:
    """What a controller is doing. `slot`, `table_crc32` and `period_ticks` are 0 unless `live`."""

    live: bool = False
    slot: int = 0
    table_crc32: int = 0
    period_ticks: int = 0
    damaged_frames: int = 0

    def pack(self) -> bytes:
        state = State.LIVE if self.live else 0
        return STATUS_REPLY.pack(
            state, self.slot, self.table_crc32, self.period_ticks, self.damaged_frames
        )

    @classmethod
    def unpack(cls, payload: bytes) -> Self:
        state, *numbers = STATUS_REPLY.unpack_from(payload)
        return cls(bool(state & State.LIVE), *numbers)


class Row(NamedTuple):
    on_tick: int
    width_ticks: int
    phase_code: int
    attenuator_code: int


@dataclass(frozen=True)
class Image:
    """A table as a slot holds it."""

    period_ticks: int
    dead_ticks: int
    flags: int
    rows: tuple[Row, ...]

    @property
    def crc32(self) -> int:
        return zlib.crc32(self.pack())

    def pack(self) -> bytes:
        header = _pack((self.period_ticks, self.dead_ticks, self.flags), IMAGE_HEADER)
        return header + b"".join(_pack(row, IMAGE_ROW) for row in self.rows)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        period_ticks, dead_ticks, flags = _unpack(data, 0, IMAGE_HEADER)
        starts = range(sum(IMAGE_HEADER), len(data), sum(IMAGE_ROW))
        rows = tuple(Row(*_unpack(data, start, IMAGE_ROW)) for start in starts)
        return cls(period_ticks, dead_ticks, flags, rows)

    def fault(self, device: Capabilities) -> str | None:
        """Why `device` must refuse to run this image, or None."""
        if len(self.rows) != device.elements:
            return f"it has {len(self.rows)} elements, and the controller {device.elements}"
        if self.period_ticks % 4 or not 0 < self.period_ticks <= device.max_period_ticks:
            return (
                f"period_ticks = {self.period_ticks}: must be a multiple of 4, "
                f"from 4 to {device.max_period_ticks}"
            )
        if self.flags & ~Q_LAGS:
            return f"flags = {self.flags:#04x}: has unknown bits"
        highest = Row(
            self.period_ticks - 1,
            self.period_ticks // 2 - self.dead_ticks,
            (1 << device.phase_bits) - 1,
            (1 << device.attenuator_bits) - 1,
        )
        for index, row in enumerate(self.rows):
            for name, value, limit in zip(Row._fields, row, highest, strict=True):
                if not 0 <= value <= limit:
                    return f"elements[{index}].{name} = {value}: must be from 0 to {limit}"
        return None


def _pack(values: tuple[int, ...], sizes: tuple[int, ...]) -> bytes:
    return b"".join(v.to_bytes(size, "little") for v, size in zip(values, sizes, strict=True))


def _unpack(data: bytes, start: int, sizes: tuple[int, ...]) -> list[int]:
    values = []
    for size in sizes:
        values.append(int.from_bytes(data[start : start + size], "little"))
        start += size
    return values
