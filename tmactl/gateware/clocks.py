"""The boards' PLLs: from the 12 MHz oscillator to exactly the tick rate of the bench file."""

from fractions import Fraction
from itertools import product
from typing import NamedTuple

from amaranth.hdl import ClockSignal, Instance, Module, Signal, Value

BOARD_CLOCK_HZ = 12_000_000


class Ice40Pll(NamedTuple):
    """The output is the input times `multiply`, over `divide` and 2**`shift`."""

    detector_hz: Fraction
    divide: int
    multiply: int
    shift: int


def _ice40_outputs(input_hz: Fraction) -> dict[Fraction, Ice40Pll]:
    found: dict[Fraction, Ice40Pll] = {}
    for divide in range(1, 17):
        detector_hz = input_hz / divide
        if 10_000_000 <= detector_hz <= 133_000_000:
            multiples = range(-(-533_000_000 // detector_hz), 1_066_000_000 // detector_hz + 1)
            for multiply, shift in product(multiples, range(1, 7)):
                if 16_000_000 <= (output_hz := detector_hz * multiply / 2**shift) <= 275_000_000:
                    found.setdefault(output_hz, Ice40Pll(detector_hz, divide, multiply, shift))
    return found


def ice40_plans() -> dict[Fraction, tuple[Ice40Pll, ...]]:
    """Each frequency that one PLL can make, or else two in series, as 100 MHz needs."""
    first = _ice40_outputs(Fraction(BOARD_CLOCK_HZ))
    plans: dict[Fraction, tuple[Ice40Pll, ...]] = {hz: (pll,) for hz, pll in first.items()}
    for middle_hz, pll in first.items():
        if middle_hz <= 133_000_000 and middle_hz % 1_000_000 == 0:
            for output_hz, second in _ice40_outputs(middle_hz).items():
                plans.setdefault(output_hz, (pll, second))
    return plans


def ice40_clock(m: Module, reference: Value, plan: tuple[Ice40Pll, ...]) -> tuple[Value, Value]:
    """The tick clock, and whether it is locked."""
    locked: Value = Signal(init=1)
    for index, pll in enumerate(plan):
        output, lock = Signal(name=f"pll{index}_clock"), Signal(name=f"pll{index}_lock")
        band = sum(pll.detector_hz >= edge * 1_000_000 for edge in (0, 17, 26, 44, 66, 101))
        m.submodules[f"pll{index}"] = Instance(
            "SB_PLL40_CORE",
            ("p", "FEEDBACK_PATH", "SIMPLE"),
            ("p", "DIVR", pll.divide - 1),
            ("p", "DIVF", pll.multiply - 1),
            ("p", "DIVQ", pll.shift),
            ("p", "FILTER_RANGE", band),
            ("i", "REFERENCECLK", reference),
            ("i", "RESETB", locked),
            ("i", "BYPASS", 0),
            ("o", "PLLOUTGLOBAL" if index == len(plan) - 1 else "PLLOUTCORE", output),
            ("o", "LOCK", lock),
        )
        reference, locked = output, lock
    return reference, locked


def ecp5_plans() -> dict[Fraction, tuple[int, int]]:
    """Each output frequency with its multiplier and divider. The oscillator is 400 to 800 MHz."""
    return {
        Fraction(BOARD_CLOCK_HZ * multiply, divide): (multiply, divide)
        for multiply, divide in product(range(34, 67), range(1, 65))
    }


def ecp5_clock(m: Module, reference: Value, plan: tuple[int, int]) -> tuple[Value, Value]:
    """The PLL's output, and whether it is locked."""
    multiply, divide = plan
    feedback, output, locked = Signal(), Signal(name="pll_clock"), Signal()
    m.submodules.pll = Instance(
        "EHXPLLL",
        a_ICP_CURRENT="12",
        a_LPF_RESISTOR="8",
        a_MFG_ENABLE_FILTEROPAMP="1",
        a_MFG_GMCREF_SEL="2",
        p_FEEDBK_PATH="CLKOP",
        p_CLKI_DIV=1,
        p_CLKFB_DIV=1,
        p_CLKOP_ENABLE="ENABLED",
        p_CLKOP_DIV=multiply,
        p_CLKOP_CPHASE=multiply - 1,
        p_CLKOS_ENABLE="ENABLED",
        p_CLKOS_DIV=divide,
        p_CLKOS_CPHASE=divide - 1,
        i_CLKI=reference,
        i_CLKFB=feedback,
        i_RST=0,
        i_STDBY=0,
        o_CLKOP=feedback,
        o_CLKOS=output,
        o_LOCK=locked,
    )
    return output, locked


class Gearbox:
    """The ECP5's 4:1 outputs. `clock` is half of `edge_clock`; the domain `board` starts them."""

    def __init__(self, m: Module, edge_clock: Value, locked: Value) -> None:
        self._m = m
        self._edge_clock, self.clock = Signal(name="edge_clock"), Signal(name="geared_clock")
        self._reset, self.ready = Signal(init=1), Signal()
        # All gearboxes share one phase only if their reset ends while the edge clock stands still.
        stop, count = Signal(), Signal(6)
        with m.If(~locked):
            m.d.board += count.eq(0)
        with m.Elif(~count.all()):
            m.d.board += count.eq(count + 1)
        m.d.board += [
            stop.eq((count >= 8) & (count < 40)),
            self._reset.eq(count < 24),
            self.ready.eq(count.all()),
        ]
        m.submodules.gate = Instance(
            "ECLKSYNCB", i_ECLKI=edge_clock, i_STOP=stop, o_ECLKO=self._edge_clock
        )
        m.submodules.divider = Instance(
            "CLKDIVF",
            p_DIV="2.0",
            i_CLKI=self._edge_clock,
            i_RST=self._reset,
            i_ALIGNWD=0,
            o_CDIVX=self.clock,
        )

    def serialize(self, name: str, ticks: Value) -> Value:
        line = Signal(name=f"{name}_line")
        self._m.submodules[f"{name}_gear"] = Instance(
            "ODDRX2F",
            *(("i", f"D{lane}", ticks[lane]) for lane in range(4)),
            i_SCLK=ClockSignal("tick"),
            i_ECLK=self._edge_clock,
            i_RST=self._reset,
            o_Q=line,
        )
        return line
