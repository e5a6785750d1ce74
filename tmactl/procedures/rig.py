"""The open devices of one bench. Light to import, so that `status` and `off` start quickly."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING

from tmactl.controller.driver import Controller, RefusalError
from tmactl.controller.protocol import Image, Status, Step
from tmactl.errors import DeviceError, InputError
from tmactl.formats.calibration import Calibration, named_calibration
from tmactl.formats.config import Config
from tmactl.formats.config.beams import Direction

if TYPE_CHECKING:
    from tmactl.analyzer.driver import Analyzer
    from tmactl.analyzer.tones import Spectrum
    from tmactl.emulator.bench import MockBench

MOCK = "mock"


def start_mock(config: Config, controller_port: int = 0, analyzer_port: int = 0) -> "MockBench":
    """Serve a mock of the bench that `config` describes."""
    from tmactl.emulator.bench import MockBench
    from tmactl.synthesis.layout import feed, positions_m

    return MockBench(
        config, positions_m(config), lambda: feed(config), controller_port, analyzer_port
    )


def describe(status: Status) -> str:
    """A sentence on the array's state."""
    if status.sequencing:
        return f"The array is running a sequence, now at step {status.step} (slot {status.slot})."
    if status.watchdog_tripped:
        return "The array is off: the host went silent and the watchdog tripped."
    if status.live:
        return f"The array is running table {status.table_crc32:08x} from slot {status.slot}."
    return "The array is off."


class Rig:
    """Connects to the controller at once, and to the analyzer when it is first needed.

    `changed` says whether what is live was made so through this connection.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self.settings = config.require_controller()
        self.changed = False
        self._known: Image | None = None
        self._carrier_offset_hz: float | None = None
        port = self.settings.port
        if port is None:
            raise InputError(
                f'{config.origin}: controller.port: is missing; give a port such as "COM10" or '
                '"/dev/ttyUSB1", or "mock"'
            )
        self.mock = start_mock(config) if port == MOCK else None
        try:
            self.controller = Controller.open(self.mock.port if self.mock else port, self.settings)
        except BaseException:
            if self.mock:
                self.mock.stop()
            raise

    def close(self) -> None:
        if "analyzer" in self.__dict__:
            self.analyzer.close()
        self.controller.close()
        if self.mock:
            self.mock.stop()

    @cached_property
    def analyzer(self) -> "Analyzer":
        from tmactl.analyzer.driver import Analyzer

        resource = self.config.analyzer.resource
        if resource is None:
            raise InputError(
                f"{self.config.origin}: analyzer.resource: is missing; give a VISA resource name, "
                'or "mock"'
            )
        if resource == MOCK:
            if self.mock is None:
                raise InputError(
                    f"{self.config.origin}: analyzer.resource = 'mock': sees only the array of "
                    "controller.port = 'mock'; give both addresses that `tmactl mock` prints"
                )
            resource = self.mock.resource
        return Analyzer(resource, self.config.analyzer)

    @cached_property
    def probe(self) -> Direction:
        if self.config.analyzer.probe is None:
            raise InputError(
                f"{self.config.origin}: analyzer.probe: is missing; say where the receiving "
                "antenna stands, as in probe = { theta_deg = 80 }"
            )
        if (distance_m := self.config.analyzer.probe_distance_m) is not None:
            from tmactl.synthesis.layout import positions_m

            reach_m = float((positions_m(self.config) ** 2).sum(axis=1).max() ** 0.5)
            if distance_m <= reach_m * 1.001:
                raise InputError(
                    f"{self.config.origin}: analyzer.probe_distance_m = {distance_m:g}: must be "
                    f"beyond the array, which reaches {reach_m:.3g} m from the origin"
                )
        return self.config.analyzer.probe

    @property
    def working_slot(self) -> int:
        """The last slot, which takes tables that are not given one."""
        return self.controller.capabilities.slots - 1

    @cached_property
    def firmware_mismatches(self) -> list[str]:
        """How the bench file differs from what the controller was built for."""
        found = self.controller.mismatches(self.settings, self.config.array.count)
        built = self.controller.capabilities.wiring_crc32
        if not found and self.config.gateware and built not in (0, self.config.wiring().crc32):
            found.append(
                f"gateware: the controller on {self.controller.name} was built with other switch "
                "states or serial words; run `tmactl gateware build` and flash it again"
            )
        return found

    def calibration(self, period_ticks: int) -> Calibration | None:
        """The bench file's calibration. The mock's errors are no array's, nor the reverse."""
        calibration = named_calibration(self.config, period_ticks)
        simulated = bool(self.controller.capabilities.simulated)
        if calibration and calibration.instruments.simulated != simulated:
            made, now = ("hardware", "the mock") if simulated else ("the mock", "hardware")
            raise InputError(
                f"{self.config.origin}: calibration.file: was made on {made}, and this is {now}; "
                "name another file, and run `tmactl calibrate`"
            )
        return calibration

    def check_firmware(self) -> None:
        if found := self.firmware_mismatches:
            raise InputError("\n".join(f"{self.config.origin}: {line}" for line in found))

    def put_live(self, image: Image, slot: int | None = None) -> Status:
        """Store, verify and activate an image."""
        self.check_firmware()
        slot = self.working_slot if slot is None else slot
        self.controller.store(slot, [image])
        return self.activate(slot, image)

    def activate(self, slot: int, image: Image) -> Status:
        self._known = image
        with self._changing():
            return self.controller.activate(slot, image.crc32)

    def start(self, steps: Sequence[Step], repeats: int) -> Status:
        with self._changing():
            return self.controller.start(steps, repeats)

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """A change counts from when it is sent, unless the controller turns it down."""
        before, self.changed = self.changed, True
        try:
            yield
        except (InputError, RefusalError):
            self.changed = before
            raise

    def live_image(self, status: Status) -> Image | None:
        """The table that `status` reports, read from the controller unless it is known."""
        if not status.live:
            return None
        if self._known is None or self._known.crc32 != status.table_crc32:
            self._known = self.controller.read(status.slot)
        if self._known.crc32 != status.table_crc32:
            raise DeviceError(
                f"slot {status.slot} was overwritten after it went live, so the live table cannot "
                "be read back; upload it again",
                describe(status),
            )
        return self._known

    def off(self) -> Status:
        status = self.controller.off()
        self.changed = False
        return status

    def switch_off_after(self, error: BaseException) -> None:
        """Undo what this connection made live, and say in `error` how the array is left."""
        if not self.changed:
            return
        self.changed = False
        try:
            self.off()
            state = "The array was switched off."
        except DeviceError as failure:
            state = f"Switching off failed too. {failure.array_state}"
        if isinstance(error, DeviceError):
            error.array_state = state
        else:
            error.add_note(state)

    def check_ready(self, period_ticks: int) -> None:
        """Meet whatever would stop a measurement, before the array is changed."""
        from tmactl.analyzer.tones import prepare
        from tmactl.procedures.carrier import search_images

        self.check_firmware()
        _ = self.probe
        search_images(self.config, period_ticks)
        prepare(self.analyzer, self.config.signal.carrier_hz, self.settings.tick_hz / period_ticks)

    def read_spectrum(self, status: Status) -> "Spectrum":
        """Sweep the table that `status` reports. The first sweep may have to find the carrier."""
        from tmactl.procedures.carrier import find_offset_hz, search_images

        searches = search_images(self.config, status.period_ticks) if status.live else []
        if searches and self._carrier_offset_hz is None and (live := self.live_image(status)):
            if status.sequencing:
                raise InputError(
                    f"{self.config.origin}: analyzer.carrier_tolerance_hz: finding the carrier "
                    "would stop the running sequence; measure once before starting it"
                )
            changed = self.changed
            self._carrier_offset_hz = find_offset_hz(
                searches, lambda image, offset_hz: self._sweep(self.put_live(image), offset_hz)
            )
            status = self.put_live(live, status.slot)
            self.changed = changed
        return self._sweep(status, self._carrier_offset_hz or 0.0)

    def _sweep(self, status: Status, offset_hz: float) -> "Spectrum":
        from tmactl.analyzer.tones import read_spectrum

        modulation_hz = self.settings.tick_hz / (status.period_ticks or self.config.period_ticks())
        try:
            spectrum = read_spectrum(
                self.analyzer, self.config.signal.carrier_hz, modulation_hz, offset_hz
            )
            after = self.controller.status()
        except DeviceError as error:
            error.array_state = describe(status).replace(" is ", " was last seen ", 1)
            raise
        if (after.live, after.table_crc32) != (status.live, status.table_crc32):
            raise DeviceError(
                "the live table changed during the sweep: a sequence is running, the controller "
                "was reset, or another program is driving it",
                describe(after),
            )
        return spectrum
