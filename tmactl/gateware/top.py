"""The controller on a board: clocks, resets and pads around the core."""

from fractions import Fraction

from amaranth.build import Attrs, Pins, Platform, Resource
from amaranth.hdl import ClockDomain, ClockSignal, Elaboratable, Module, ResetSignal, Signal, Value
from amaranth.lib import io
from amaranth.lib.cdc import ResetSynchronizer

from tmactl.errors import InputError
from tmactl.gateware import clocks
from tmactl.gateware.boards import Board, Pin
from tmactl.gateware.core import Core
from tmactl.gateware.spec import Spec

_POWER_UP_CLOCKS = 255  # iCE40 block RAM needs some microseconds after configuration


def assign_pins(board: Board, spec: Spec, origin: str) -> dict[str, Pin]:
    """The switches come first, so their pins do not depend on the serial parts."""
    fast, slow = spec.tick_output_names, ["trigger", *spec.link_output_names]
    geared_pins = board.pins(board.geared_headers)
    pins = geared_pins + board.pins(board.headers)
    for names, room, kind in (
        (fast + slow, len(pins), "pins"),
        (fast if spec.gearing > 1 else [], len(geared_pins), "geared pins"),
    ):
        if len(names) > room:
            raise InputError(
                f"{origin}: array: {spec.elements} elements need {len(names)} {kind} with these "
                f"parts, and {board.name} has {room}. Chained parts (gateware.phase.chain) need "
                "fewer"
            )
    return dict(zip(fast + slow, pins, strict=False))


class Top(Elaboratable):
    """Every output floats until the clocks run, so that pull resistors hold the switches off."""

    def __init__(self, board: Board, spec: Spec, pins: dict[str, Pin]) -> None:
        self._board, self._spec, self._pins = board, spec, pins

    def elaborate(self, platform: Platform) -> Module:
        m = Module()
        m.submodules.core = core = Core(self._spec)
        gearbox = self._clock(m, platform)
        pull_down = {"PULLMODE": "DOWN"} if self._board.family == "ecp5" else {}
        platform.add_resources(
            Resource(
                name,
                0,
                Pins(pin.ball, dir="i" if name == "trigger" else "oe"),
                Attrs(**self._board.attributes, **(pull_down if name == "trigger" else {})),
            )
            for name, pin in self._pins.items()
        )
        uart = platform.request("uart", 0, dir="-")
        m.submodules.rx = rx = io.Buffer("i", uart.rx)
        m.submodules.tx = tx = io.Buffer("o", uart.tx)
        m.submodules.trigger = trigger = io.Buffer("i", platform.request("trigger", dir="-"))
        m.d.comb += [core.rx.eq(rx.i), tx.o.eq(core.tx), core.trigger.eq(trigger.i)]

        # The pads' registers start at 0, so they are enabled once they hold the core's levels.
        running = Signal(4)
        m.d.link += running.eq(running + ~running[-1])
        for name, value in (core.tick_outputs | core.link_outputs).items():
            port = platform.request(name, dir="-")
            level: Value = value
            if name in core.link_outputs:
                # No pad register: two neighbouring iCE40 pads share one clock.
                pad = io.Buffer("o", port)
            elif gearbox:
                pad, level = io.Buffer("o", port), gearbox.serialize(name, value)
            else:
                pad = io.FFBuffer("o", port, o_domain="tick")
            m.submodules[f"{name}_pad"] = pad
            m.d.comb += [pad.o.eq(level), pad.oe.eq(running[-1])]
        return m

    def _clock(self, m: Module, platform: Platform) -> clocks.Gearbox | None:
        spec = self._spec
        m.domains += [
            ClockDomain("board", reset_less=True),
            ClockDomain("link"),
            ClockDomain("tick"),
        ]
        m.submodules.oscillator = oscillator = io.Buffer("i", platform.request("clk12", dir="-"))
        gearbox = None
        if self._board.family == "ice40":
            clock, locked = clocks.ice40_clock(
                m, oscillator.i, clocks.ice40_plans()[Fraction(spec.tick_hz)]
            )
        else:
            pll_hz = Fraction(spec.tick_hz, 2 if spec.gearing > 1 else 1)
            clock, locked = clocks.ecp5_clock(m, oscillator.i, clocks.ecp5_plans()[pll_hz])
            if spec.gearing > 1:
                gearbox = clocks.Gearbox(m, clock, locked)
                clock, locked = gearbox.clock, gearbox.ready
        age = Signal(range(_POWER_UP_CLOCKS + 1))
        held = Signal(init=1)
        m.d.board += [age.eq(age + (age != _POWER_UP_CLOCKS)), held.eq(age != _POWER_UP_CLOCKS)]
        m.d.comb += [
            ClockSignal("board").eq(oscillator.i),
            ClockSignal("link").eq(oscillator.i),
            ClockSignal("tick").eq(clock),
        ]
        # Both sides of the staging handshake must start afresh if the PLL loses its lock.
        m.submodules.link_reset = ResetSynchronizer(held | ~locked, domain="link")
        m.submodules.tick_reset = ResetSynchronizer(ResetSignal("link"), domain="tick")
        return gearbox
