"""Requests and replies over a serial port, with retries and a bound on every wait."""

import contextlib
import secrets
import threading
import time
from collections.abc import Sequence
from typing import Protocol

import serial

from tmactl.controller.framing import MAX_FRAME_BYTES, Frame, FrameReader, encode_frame
from tmactl.controller.protocol import REPLY, Opcode
from tmactl.errors import DeviceError, InputError

ATTEMPTS = 4
_POLL_S = 0.02
_BITS_PER_BYTE = 10
_WRITE_BYTES = 4096

Request = tuple[Opcode, bytes]


class Port(Protocol):
    """The part of a pyserial port that the link uses. `read` returns short after a brief wait."""

    @property
    def in_waiting(self) -> int: ...
    def read(self, size: int = 1, /) -> bytes: ...
    def write(self, data: bytes, /) -> int | None: ...
    def close(self) -> None: ...


def open_port(name: str, baud: int, timeout_s: float) -> Port:
    """Open a device name or a pyserial URL for this program alone, without resetting the board."""
    try:
        port = serial.serial_for_url(
            name,
            baudrate=baud,
            timeout=min(_POLL_S, timeout_s),
            # One write may wait behind a system buffer as large as itself.
            write_timeout=timeout_s + 2 * _WRITE_BYTES * _BITS_PER_BYTE / baud,
            exclusive=True,
            do_not_open=True,
        )
        port.dtr = port.rts = False
        port.open()
    except (ValueError, KeyError) as error:
        raise InputError(f"controller.port = {name!r}: {error}") from None
    except Exception as error:  # pyserial lets termios.error through, which is no OSError
        busy = "lock" in str(error) or "Access is denied" in str(error)
        advice = "Another program has it open" if busy else "Check the cable and controller.port"
        raise DeviceError(f"cannot open the controller's port {name}: {error}. {advice}") from None
    return port


class Link:
    """Matches each request to its reply by tag, and ignores all other bytes."""

    def __init__(self, port: Port, name: str, baud: int, timeout_s: float) -> None:
        self.name = name
        self._port = port
        self._byte_s = _BITS_PER_BYTE / baud
        self._timeout_s = timeout_s
        self._reader = FrameReader()
        self._lock = threading.Lock()
        # A random start keeps a reply to an earlier program from matching.
        self._tag = secrets.randbits(16)

    def close(self) -> None:
        with contextlib.suppress(Exception):  # an unplugged port fails in many ways
            self._port.close()

    def exchange(self, *requests: Request, work_s: float = 0.0) -> bytes:
        """Send the requests and return the payload of the reply to the last.

        `work_s` is how long the controller may need before it can answer.
        """
        with self._lock:
            return self._exchange(requests, work_s)

    def _exchange(self, requests: Sequence[Request], work_s: float) -> bytes:
        frames = []
        for opcode, payload in requests:
            self._tag = (self._tag + 1) % (1 << 16)
            frames.append(Frame(opcode, self._tag, payload))
        data = b"".join(map(encode_frame, frames))
        wait_s = self._timeout_s + work_s + (len(data) + MAX_FRAME_BYTES) * self._byte_s
        damaged = self._reader.damaged
        for _ in range(ATTEMPTS):
            if (reply := self._attempt(data, frames[-1], wait_s)) is not None:
                return reply
        advice = "Check that it is powered, programmed and on this port"
        if self._reader.damaged > damaged:
            advice = "Only damaged frames came; check controller.baud and the cable"
        raise DeviceError(
            f"the controller on {self.name} did not answer {requests[-1][0].name} "
            f"in {ATTEMPTS} tries of {wait_s:.2g} s. {advice}"
        )

    def _attempt(self, data: bytes, request: Frame, wait_s: float) -> bytes | None:
        try:
            for start in range(0, len(data), _WRITE_BYTES):
                self._port.write(data[start : start + _WRITE_BYTES])
            deadline = time.monotonic() + wait_s
            while True:
                received = self._port.read(max(1, self._port.in_waiting))
                reply = _reply_to(request, self._reader.feed(received))
                if reply is not None or time.monotonic() > deadline:
                    return reply
        except OSError as error:
            # Held open, an unplugged device would come back under another name.
            self.close()
            raise DeviceError(
                f"lost the controller on {self.name}: {error}. "
                "It was unplugged, or another program is using it"
            ) from None


def _reply_to(request: Frame, frames: Sequence[Frame]) -> bytes | None:
    for frame in frames:
        if frame.tag == request.tag and frame.opcode == request.opcode | REPLY and frame.payload:
            return frame.payload
    return None
