"""The mock controller: the device's side of the wire protocol, from bytes to bytes."""

import struct
import zlib
from collections.abc import Callable
from dataclasses import replace

from tmactl.controller import protocol
from tmactl.controller.framing import MAX_DATA_BYTES, Frame, FrameReader, encode_frame
from tmactl.controller.protocol import Capabilities, Image, Opcode, Result, Status


class _RefusedError(Exception):
    def __init__(self, result: Result) -> None:
        self.result = result


class MockController:
    """`live` is the image that the switches run, or None when they are all off."""

    def __init__(self, capabilities: Capabilities) -> None:
        self.capabilities = capabilities
        self.reset()

    def reset(self) -> None:
        """Power up: switches off and slots empty."""
        self.live: Image | None = None
        self._status = Status()
        self._reader = FrameReader()
        self._slots = [
            bytearray(self.capabilities.image_bytes) for _ in range(self.capabilities.slots)
        ]

    def receive(self, data: bytes) -> bytes:
        """Take bytes from the host and return those to send back."""
        return b"".join(self._answer(frame) for frame in self._reader.feed(data))

    def _answer(self, frame: Frame) -> bytes:
        handlers: dict[int, Callable[[bytes], bytes]] = {
            Opcode.HELLO: self._hello,
            Opcode.STATUS: self._report,
            Opcode.OFF: self._off,
            Opcode.WRITE: self._write,
            Opcode.READ: self._read,
            Opcode.CHECK: self._check,
            Opcode.ACTIVATE: self._activate,
        }
        if frame.opcode & protocol.REPLY:
            return b""
        try:
            if frame.opcode not in handlers:
                raise _RefusedError(Result.UNKNOWN_OPCODE)
            payload = bytes([Result.OK]) + handlers[frame.opcode](frame.payload)
        except _RefusedError as refusal:
            payload = bytes([refusal.result])
        if frame.opcode == Opcode.WRITE:
            return b""
        return encode_frame(Frame(frame.opcode | protocol.REPLY, frame.tag, payload))

    def _hello(self, payload: bytes) -> bytes:
        _fields(_NOTHING, payload)
        return self.capabilities.pack()

    def _report(self, payload: bytes = b"") -> bytes:
        _fields(_NOTHING, payload)
        return replace(self._status, damaged_frames=self._reader.damaged % (1 << 16)).pack()

    def _off(self, payload: bytes) -> bytes:
        _fields(_NOTHING, payload)
        self.live, self._status = None, Status()
        return self._report()

    def _write(self, payload: bytes) -> bytes:
        size = protocol.WRITE_REQUEST.size
        slot, offset = _fields(protocol.WRITE_REQUEST, payload[:size])
        self._span(slot, offset, len(payload) - size)[:] = payload[size:]
        return b""

    def _read(self, payload: bytes) -> bytes:
        return bytes(self._span(*_fields(protocol.READ_REQUEST, payload)))

    def _check(self, payload: bytes) -> bytes:
        first, count = _fields(protocol.CHECK_REQUEST, payload)
        if count == 0 or first + count > len(self._slots):
            raise _RefusedError(Result.OUT_OF_RANGE)
        return protocol.CHECK_REPLY.pack(zlib.crc32(b"".join(self._slots[first : first + count])))

    def _activate(self, payload: bytes) -> bytes:
        slot, crc32 = _fields(protocol.ACTIVATE_REQUEST, payload)
        data = bytes(self._slot(slot))
        if zlib.crc32(data) != crc32:
            raise _RefusedError(Result.CRC_MISMATCH)
        image = Image.unpack(data)
        if image.fault(self.capabilities):
            raise _RefusedError(Result.BAD_TABLE)
        self.live, self._status = image, Status(True, slot, crc32, image.period_ticks)
        return self._report()

    def _slot(self, slot: int) -> bytearray:
        if slot >= len(self._slots):
            raise _RefusedError(Result.OUT_OF_RANGE)
        return self._slots[slot]

    def _span(self, slot: int, offset: int, length: int) -> memoryview:
        memory = self._slot(slot)
        if not 1 <= length <= MAX_DATA_BYTES or offset + length > len(memory):
            raise _RefusedError(Result.OUT_OF_RANGE)
        return memoryview(memory)[offset : offset + length]


_NOTHING = struct.Struct("")


def _fields(layout: struct.Struct, payload: bytes) -> tuple[int, ...]:
    if len(payload) != layout.size:
        raise _RefusedError(Result.BAD_LENGTH)
    return layout.unpack(payload)
