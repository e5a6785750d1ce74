"""One VISA connection, with a bound on the time and the size of every reply."""

import contextlib
import re
import time
import warnings
from collections.abc import Iterator
from typing import cast

import pyvisa
from pyvisa.resources import MessageBasedResource

from tmactl.analyzer.replies import MAX_REPLY_BYTES, ReplyError, block_extent
from tmactl.errors import DeviceError, InputError

_CHUNK_BYTES = 1024
_MOST_STALE_LINES = 100
_IDENTITY = re.compile(rb"[A-Za-z][ -~]*,[ -~]*,[ -~]*,[ -~]*")


class Session:
    """After a ReplyError, close it and open another: a late reply would answer the next query."""

    def __init__(self, resource: str, visa_library: str, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        try:
            manager = pyvisa.ResourceManager(visa_library)
        except (ValueError, OSError) as error:
            raise InputError(f"analyzer.visa_library = {visa_library!r}: {error}") from None
        try:
            opened = manager.open_resource(resource, open_timeout=round(1000 * timeout_s))
        except Exception as error:  # pyvisa-py raises bare Exceptions for some faults
            if "INV_RSRC_NAME" in str(error):
                raise InputError(
                    f"analyzer.resource = {resource!r}: must be a VISA resource name, such as "
                    "TCPIP::192.0.2.10::5025::SOCKET"
                ) from None
            raise DeviceError(f"cannot open the analyzer {resource}: {error}") from None
        self._resource = cast(MessageBasedResource, opened)
        self._resource.read_termination = "\n"

    def close(self) -> None:
        # Never clear(): on a closed socket pyvisa-py's spins for ever.
        with contextlib.suppress(Exception):
            self._resource.close()

    def identify(self) -> str:
        """The reply to *IDN?, after skipping what an earlier connection left unread."""
        deadline = time.monotonic() + self._timeout_s
        reply = self.query("*IDN?")
        for _ in range(_MOST_STALE_LINES):
            if _IDENTITY.fullmatch(line := reply.strip(b"\0\r\n ")):
                return line.decode()
            with _reporting("*IDN?"):
                reply = self._read_line(deadline)
        raise ReplyError(f"*IDN? gave {reply[:40]!r}, which is no identity")

    def write(self, command: str) -> None:
        with _reporting(command):
            self._resource.timeout = 1000 * self._timeout_s
            self._resource.write_raw(command.encode("ascii") + b"\n")

    def query(self, command: str, extra_s: float = 0.0) -> bytes:
        """The whole reply, with its line end. The wait is the timeout plus `extra_s`."""
        self.write(command)
        deadline = time.monotonic() + self._timeout_s + extra_s
        with _reporting(command):
            reply = b""
            while not reply.strip(b"\0\r\n"):  # a spare line end after an earlier reply
                reply = self._read_line(deadline).lstrip(b"\0")
            # A binary block may hold line ends of its own.
            while reply.startswith(b"#") and len(reply) <= block_extent(reply)[1]:
                reply += self._read_line(deadline)
        return reply

    def _read_line(self, deadline: float) -> bytes:
        line = bytearray()
        while not line.endswith(b"\n"):
            if len(line) > MAX_REPLY_BYTES:
                raise ReplyError(f"the reply is longer than {MAX_REPLY_BYTES} bytes")
            if (left_s := deadline - time.monotonic()) <= 0:
                raise ReplyError("no complete reply came in time")
            self._resource.timeout = max(1, 1000 * left_s)
            line += self._resource.read_bytes(_CHUNK_BYTES, break_on_termchar=True)
        return bytes(line)


@contextlib.contextmanager
def _reporting(command: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pyvisa.VisaIOWarning)
            yield
    except ReplyError as error:
        raise ReplyError(f"{command}: {error.args[0]}") from None
    except Exception as error:  # each VISA back end has errors of its own
        timed_out = "VI_ERROR_TMO" in str(error)
        raise ReplyError(
            f"{command}: {'no complete reply came in time' if timed_out else error}"
        ) from None
