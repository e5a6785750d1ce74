"""The protocol's byte layouts as slices of signals, so that they are written down only once."""

import struct
from collections.abc import Iterable

from amaranth.hdl import Cat, Const, Value
from amaranth.lib.crc import Processor
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC


def sizes(layout: struct.Struct) -> list[int]:
    """The bytes in each field."""
    return [struct.calcsize(f"<{code}") for code in layout.format[1:]]


def split(value: Value, field_bytes: Iterable[int]) -> list[Value]:
    """The little-endian fields at the start of `value`."""
    fields, start = [], 0
    for size in field_bytes:
        fields.append(value[start : start + 8 * size])
        start += 8 * size
    return fields


def join(values: Iterable[Value], field_bytes: Iterable[int]) -> Value:
    padded = (
        Cat(v, Const(0, 8 * size - len(v))) for v, size in zip(values, field_bytes, strict=True)
    )
    return Cat(*padded)


def crc32() -> Processor:
    """The CRC of zlib, a byte in each clock."""
    return CRC32_ISO_HDLC(data_width=8).create()
