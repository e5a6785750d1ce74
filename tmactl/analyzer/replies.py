"""Parsers for an analyzer's replies, as pure functions."""

import math

import numpy as np
from numpy.typing import NDArray

from tmactl.errors import DeviceError
from tmactl.formats.profile import MAX_TRACE_POINTS, MIN_TRACE_POINTS, TraceFormat

MAX_REPLY_BYTES = 24 * MAX_TRACE_POINTS
# Outside this range a level is SCPI's 9.91E+37 for "not a number", or bytes in the wrong order.
_LEVELS_DBM = (-300.0, 100.0)


class ReplyError(DeviceError):
    """A reply was missing or malformed, so the connection can no longer be trusted."""


def parse_number(reply: bytes) -> float:
    try:
        value = float(reply)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e30:
        raise ReplyError(f"{reply[:40]!r} is not a number")
    return value


def block_extent(reply: bytes) -> tuple[int, int]:
    """Where the payload starts and ends in a reply that begins `#`, a digit n, and n digits."""
    start = 2 + int(reply[1:2]) if reply[:1] == b"#" and reply[1:2].isdigit() else 0
    if len(reply) < start or not reply[2:start].isdigit():
        raise ReplyError(f"{reply[:12]!r} does not start a data block")
    if (size := int(reply[2:start])) > MAX_REPLY_BYTES:
        raise ReplyError(f"a block announces {size} bytes; the limit is {MAX_REPLY_BYTES}")
    return start, start + size


def parse_trace(reply: bytes, trace_format: TraceFormat) -> NDArray[np.float64]:
    """The levels in dBm in a whole reply to a trace query."""
    if trace_format != "ascii" or reply.startswith(b"#"):
        start, end = block_extent(reply)
        if len(reply) < end or reply[end:].strip():
            raise ReplyError(f"a block announces {end - start} bytes and has {len(reply) - start}")
        reply = reply[start:end]
    if trace_format == "ascii":
        fields = reply.replace(b"\0", b"").strip().removesuffix(b",").split(b",")
        levels = np.array([parse_number(field) for field in fields])
    elif len(reply) % 4:
        raise ReplyError(f"a trace of {len(reply)} bytes is no whole number of floats")
    else:
        with np.errstate(invalid="ignore"):
            order = "<f4" if trace_format == "float32-little" else ">f4"
            levels = np.frombuffer(reply, dtype=order).astype(np.float64)
    if not MIN_TRACE_POINTS <= len(levels) <= MAX_TRACE_POINTS:
        raise ReplyError(
            f"a trace has {len(levels)} points, not {MIN_TRACE_POINTS} to {MAX_TRACE_POINTS}"
        )
    if len(bad := np.flatnonzero(~((levels > _LEVELS_DBM[0]) & (levels < _LEVELS_DBM[1])))):
        raise ReplyError(f"trace point {bad[0]} is {levels[bad[0]]:g}, which is no level in dBm")
    return levels
