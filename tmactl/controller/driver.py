"""The switch controller: verified uploads, activation, status and all-off."""

import math
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Self

from tmactl.controller import protocol
from tmactl.controller.framing import MAX_DATA_BYTES
from tmactl.controller.link import ATTEMPTS, Link, Request, open_port
from tmactl.controller.protocol import Capabilities, Image, Opcode, Result, Status
from tmactl.errors import DeviceError, InputError
from tmactl.formats.config.controller import ControllerConfig
from tmactl.formats.units import format_hz

# Bytes sent before each check: enough that the wait for a reply is a small share of the time.
_BATCH_BYTES = 2048
_TICK_TOLERANCE = 1e-6


class StaleSlotError(DeviceError):
    """A slot does not hold the table that the host put there."""


class Controller:
    """A controller that has answered the handshake. Each DeviceError says the array's state."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.name = link.name
        self._period_s = 0.0
        self.capabilities = self._handshake()
        # The live table's period is unknown, and a change waits for its end.
        self._period_s = self.capabilities.max_period_ticks / self.capabilities.tick_hz

    @classmethod
    def open(cls, port: str, settings: ControllerConfig) -> Self:
        baud, timeout_s = settings.baud, settings.timeout_s
        link = Link(open_port(port, baud, timeout_s), port, baud, timeout_s)
        try:
            return cls(link)
        except BaseException:
            link.close()
            raise

    def close(self) -> None:
        self._link.close()

    def mismatches(self, settings: ControllerConfig, elements: int) -> list[str]:
        """How a bench file or a table differs from what the controller was built for."""
        device = self.capabilities
        pairs = {
            "array.elements": (elements, device.elements),
            "controller.phase_bits": (settings.phase_bits, device.phase_bits),
            "controller.attenuator_bits": (settings.attenuator_bits, device.attenuator_bits),
        }
        found = [
            f"{key} = {ours}, but the controller on {self.name} has {theirs}"
            for key, (ours, theirs) in pairs.items()
            if ours != theirs
        ]
        if not math.isclose(settings.tick_hz, device.tick_hz, rel_tol=_TICK_TOLERANCE, abs_tol=1):
            found.append(
                f"controller.tick_hz = {format_hz(settings.tick_hz)}, but the controller on "
                f"{self.name} ticks at {format_hz(device.tick_hz)}"
            )
        return found

    def status(self) -> Status:
        return Status.unpack(self._call((Opcode.STATUS, b""), size=protocol.STATUS_REPLY.size))

    def off(self) -> Status:
        """Open every switch."""
        with _leaving("The array may still be radiating; cut its RF source to be sure."):
            reply = self._call((Opcode.OFF, b""), size=protocol.STATUS_REPLY.size)
            if (status := Status.unpack(reply)).live:
                raise DeviceError(f"the controller on {self.name} is still live after OFF")
        return status

    def store(self, first_slot: int, images: Sequence[Image]) -> None:
        """Write images to consecutive slots and verify them. The live table does not change."""
        self._check_slots(first_slot, len(images))
        for image in images:
            if fault := image.fault(self.capabilities):
                raise InputError(f"the table does not fit the controller on {self.name}: {fault}")
        batch = max(1, _BATCH_BYTES // self.capabilities.image_bytes)
        for start in range(0, len(images), batch):
            contents = [image.pack() for image in images[start : start + batch]]
            self._store_batch(first_slot + start, contents)

    def activate(self, slot: int, crc32: int) -> Status:
        """Make a slot live at the next period boundary, if it holds the table with this CRC."""
        self._check_slots(slot, 1)
        request = Opcode.ACTIVATE, protocol.ACTIVATE_REQUEST.pack(slot, crc32)
        with _leaving(
            f"The array runs either its previous table or slot {slot}, whole, or is off if the "
            "controller was reset; `tmactl status` tells which."
        ):
            status = Status.unpack(self._call(request, size=protocol.STATUS_REPLY.size))
            if not status.live or (status.slot, status.table_crc32) != (slot, crc32):
                raise DeviceError(f"the controller on {self.name} did not confirm slot {slot}")
        return status

    def read(self, slot: int) -> Image:
        """What a slot holds."""
        self._check_slots(slot, 1)
        total, data = self.capabilities.image_bytes, b""
        for offset in range(0, total, MAX_DATA_BYTES):
            size = min(MAX_DATA_BYTES, total - offset)
            request = Opcode.READ, protocol.READ_REQUEST.pack(slot, offset, size)
            data += self._call(request, size=size)[:size]
        return Image.unpack(data)

    def _handshake(self) -> Capabilities:
        reply = self._call((Opcode.HELLO, b""), size=len(protocol.MAGIC) + 1)
        if not reply.startswith(protocol.MAGIC):
            raise DeviceError(f"the device on {self.name} is not a tmactl controller")
        if (version := reply[len(protocol.MAGIC)]) != protocol.VERSION:
            raise DeviceError(
                f"the controller on {self.name} speaks protocol version {version}, and this "
                f"tmactl version {protocol.VERSION}; update the older of the two"
            )
        if len(reply) >= protocol.HELLO_REPLY.size:
            device = Capabilities.unpack(reply)
            if device.elements and device.slots and device.tick_hz:
                return device
        raise DeviceError(
            f"the controller on {self.name} sent a senseless handshake: {reply.hex()}"
        )

    def _check_slots(self, first: int, count: int) -> None:
        last = self.capabilities.slots - 1
        for slot in (first, first + count - 1):
            if not isinstance(slot, int) or not 0 <= slot <= last:
                raise InputError(f"slot = {slot}: the controller on {self.name} has 0 to {last}")

    def _store_batch(self, first_slot: int, contents: Sequence[bytes]) -> None:
        requests: list[Request] = [
            (Opcode.WRITE, protocol.WRITE_REQUEST.pack(slot, at) + data[at : at + MAX_DATA_BYTES])
            for slot, data in enumerate(contents, first_slot)
            for at in range(0, len(data), MAX_DATA_BYTES)
        ]
        requests.append((Opcode.CHECK, protocol.CHECK_REQUEST.pack(first_slot, len(contents))))
        for _ in range(ATTEMPTS):
            reply = self._call(*requests, size=protocol.CHECK_REPLY.size)
            if protocol.CHECK_REPLY.unpack_from(reply)[0] == zlib.crc32(b"".join(contents)):
                return
        raise DeviceError(
            f"slot {first_slot} of the controller on {self.name} did not verify after "
            f"{ATTEMPTS} uploads; the link is losing data"
        )

    def _call(self, *requests: Request, size: int) -> bytes:
        """The data of a successful reply, which are at least `size` bytes."""
        opcode = requests[-1][0]
        work_s = 2 * self._period_s if opcode == Opcode.ACTIVATE else 0.0
        reply = self._link.exchange(*requests, work_s=work_s)
        if reply[0] == Result.CRC_MISMATCH:
            raise StaleSlotError(
                f"the controller on {self.name} no longer holds the table that was stored; "
                "it was reset, or another program wrote to it"
            )
        if reply[0] != Result.OK:
            reason = Result(reply[0]).name if reply[0] <= max(Result) else f"code {reply[0]}"
            raise DeviceError(f"the controller on {self.name} refused {opcode.name}: {reason}")
        if len(reply) <= size:
            raise DeviceError(f"the controller on {self.name} cut its reply to {opcode.name} short")
        return reply[1:]


@contextmanager
def _leaving(array_state: str) -> Iterator[None]:
    """Say in any DeviceError from the block that it leaves the array in this state."""
    try:
        yield
    except DeviceError as error:
        error.array_state = array_state
        raise
