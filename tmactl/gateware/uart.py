"""A UART: 8 data bits, no parity, one stop bit."""

from amaranth.hdl import Cat, Elaboratable, Module, Signal
from amaranth.lib.cdc import FFSynchronizer


class Receiver(Elaboratable):
    """`valid` marks each byte for one clock. A byte with no stop bit is dropped."""

    def __init__(self, bit_clocks: int) -> None:
        self._bit_clocks = bit_clocks
        self.line = Signal(init=1)
        self.data = Signal(8)
        self.valid = Signal()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        line = Signal(init=1)
        m.submodules.synchronizer = FFSynchronizer(self.line, line, init=1)
        timer = Signal(range(self._bit_clocks))
        bits_left = Signal(range(11))
        m.d.sync += self.valid.eq(0)
        with m.If(bits_left == 0), m.If(~line):
            m.d.sync += [bits_left.eq(10), timer.eq(self._bit_clocks // 2 - 1)]
        with m.Elif(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Else():
            m.d.sync += [bits_left.eq(bits_left - 1), timer.eq(self._bit_clocks - 1)]
            with m.If(bits_left == 1):
                m.d.sync += self.valid.eq(line)
            with m.Elif((bits_left == 10) & line):  # a glitch, not a start bit
                m.d.sync += bits_left.eq(0)
            with m.Else():
                m.d.sync += self.data.eq(Cat(self.data[1:], line))
        return m


class Transmitter(Elaboratable):
    """Takes `data` in a clock in which `valid` and `ready` are both high."""

    def __init__(self, bit_clocks: int) -> None:
        self._bit_clocks = bit_clocks
        self.line = Signal(init=1)
        self.data = Signal(8)
        self.valid = Signal()
        self.ready = Signal()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        timer = Signal(range(self._bit_clocks))
        rest = Signal(9)  # the data bits and the stop bit, which also marks the end
        m.d.comb += self.ready.eq((rest == 0) & (timer == 0))
        with m.If(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Elif(rest != 0):
            m.d.sync += [Cat(self.line, rest).eq(rest), timer.eq(self._bit_clocks - 1)]
        with m.Elif(self.valid):
            m.d.sync += [
                self.line.eq(0),
                rest.eq(Cat(self.data, 1)),
                timer.eq(self._bit_clocks - 1),
            ]
        return m
