"""The supported boards: their pins, their limits and how to flash them."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from amaranth.build import Platform
from amaranth_boards.ecp5_5g_evn import ECP55GEVNPlatform
from amaranth_boards.ice40_hx8k_b_evn import ICE40HX8KBEVNPlatform

from tmactl.errors import InputError
from tmactl.formats.config import Config
from tmactl.formats.model import suggest
from tmactl.formats.units import format_hz
from tmactl.gateware import clocks
from tmactl.gateware.spec import Spec

_ECP5_UNGEARED_HZ = 200_000_000
_ECP5_PAD_TICK_HZ = 300_000_000


class Pin(NamedTuple):
    ball: str
    header: str


@dataclass(frozen=True)
class Board:
    """`headers` are in the order of use; geared outputs need those in `geared_headers`."""

    name: str
    family: str
    platform: Callable[[], Platform]
    attributes: dict[str, str]
    headers: tuple[str, ...]
    geared_headers: tuple[str, ...]
    taken: frozenset[str]
    last_resort: frozenset[str]
    highest_tick_hz: int
    memory_bytes: int
    bitstream: str
    flashing: str

    def pins(self, headers: tuple[str, ...]) -> list[Pin]:
        connectors = {
            f"{n}{number}".upper(): c for (n, number), c in self.platform().connectors.items()
        }
        pins = [
            Pin(ball, f"{header}.{place}")
            for header in headers
            for place, ball in connectors[header].mapping.items()
            if ball not in self.taken
        ]
        return sorted(pins, key=lambda pin: pin.ball in self.last_resort)

    def spec(self, config: Config) -> Spec:
        """What to build for a bench file, if this board can do it."""
        tick_hz = config.require_controller().tick_hz
        gearing = 4 if self.family == "ecp5" and tick_hz > _ECP5_UNGEARED_HZ else 1
        if Fraction(tick_hz) not in (rates := self._tick_rates_hz()):
            below = max((hz for hz in rates if hz < tick_hz), default=None)
            above = min((hz for hz in rates if hz > tick_hz), default=None)
            nearest = " or ".join(format_hz(float(hz)) for hz in (below, above) if hz)
            raise InputError(
                f"{config.origin}: controller.tick_hz = {format_hz(tick_hz)}: {self.name} cannot "
                f"make it from its 12 MHz clock; the nearest is {nearest}"
            )
        spec = Spec.of(config, clocks.BOARD_CLOCK_HZ, gearing)
        if spec.memory_bytes > self.memory_bytes:
            raise InputError(
                f"{config.origin}: gateware.slots = {spec.slots} and steps = {spec.steps}: need "
                f"{spec.memory_bytes} bytes; {self.name} has {self.memory_bytes}"
            )
        return spec

    def warnings(self, spec: Spec) -> list[str]:
        if spec.tick_hz <= _ECP5_PAD_TICK_HZ:
            return []
        return [
            f"a tick of {format_hz(spec.tick_hz)} exceeds the 3.3 V pads' rating of 300 Mb/s, "
            "which the timing report does not cover. Keep pulses above 3.3 ns (min_pulse_s) and "
            "check the edges with an oscilloscope"
        ]

    def _tick_rates_hz(self) -> set[Fraction]:
        if self.family == "ice40":
            rates = set(clocks.ice40_plans())
        else:
            outputs = clocks.ecp5_plans()
            rates = {hz for hz in outputs if hz <= _ECP5_UNGEARED_HZ}
            rates |= {2 * hz for hz in outputs if 2 * hz > _ECP5_UNGEARED_HZ}
        return {
            hz
            for hz in rates
            if clocks.BOARD_CLOCK_HZ <= hz <= self.highest_tick_hz and hz.denominator == 1
        }


BOARDS = (
    Board(
        name="ice40-hx8k",
        family="ice40",
        platform=ICE40HX8KBEVNPlatform,
        attributes={"IO_STANDARD": "SB_LVCMOS"},
        headers=("J2", "J3", "J4", "J1"),
        geared_headers=(),
        # The oscillator, the pad that a PLL sits on, and the USB bridge's UART lines.
        taken=frozenset({"J3", "R9", "B10", "B12", "B13", "A15", "A16", "B14", "B15"}),
        # These also drive the LEDs.
        last_resort=frozenset({"C3", "B3", "C4", "C5", "A1", "A2", "B4", "B5"}),
        highest_tick_hz=150_000_000,
        memory_bytes=30 * 512,
        bitstream="tmactl.bin",
        flashing="iceprog {bitstream}    (with the jumpers set for SRAM: iceprog -S {bitstream})",
    ),
    Board(
        name="ecp5-evn",
        family="ecp5",
        platform=ECP55GEVNPlatform,
        attributes={"IO_TYPE": "LVCMOS33"},
        headers=("J32", "J33", "J30", "J31"),
        geared_headers=("JP8", "J3", "J4", "J5", "J6", "J7", "J8"),
        taken=frozenset(),
        last_resort=frozenset(),
        highest_tick_hz=800_000_000,
        memory_bytes=200 * 2048,
        bitstream="tmactl.bit",
        flashing="openFPGALoader -b ecp5_evn {bitstream}    (add -f to write the flash)",
    ),
)


def find_board(name: str) -> Board:
    for board in BOARDS:
        if board.name == name:
            return board
    raise InputError(f"--board {name}: {suggest(name, (board.name for board in BOARDS))}")
