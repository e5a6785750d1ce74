"""Link clock: turns a slot's bytes into staged edges and codes, and checks them on the way."""

from amaranth.hdl import Cat, Elaboratable, Module, Mux, Signal, Value

from tmactl.controller.protocol import IMAGE_HEADER, IMAGE_ROW, Q_LAGS
from tmactl.gateware.fields import crc32, split
from tmactl.gateware.spec import Spec
from tmactl.gateware.staging import Edges, Staging


class Loader(Elaboratable):
    """After `start`, takes an image's bytes by `valid`.

    Two clocks after the last, `crc` and `bad` describe it, and the staging and `codes` hold it.
    """

    def __init__(self, spec: Spec, staging: Staging) -> None:
        self._spec, self._staging = spec, staging
        self.start = Signal()
        self.data = Signal(8)
        self.valid = Signal()
        self.bad = Signal()
        self.crc = Signal(32)
        self.codes = {
            name: [Signal(bits, reset_less=True, name=f"{name}_{n}") for n in range(spec.elements)]
            for name, bits in (("phase", spec.phase_bits), ("attenuator", spec.attenuator_bits))
        }

    def elaborate(self, platform: object) -> Module:
        m = Module()
        spec, staged = self._spec, self._staging
        m.submodules.crc = crc = crc32()
        m.d.comb += [crc.start.eq(self.start), crc.valid.eq(self.valid), crc.data.eq(self.data)]
        m.d.comb += self.crc.eq(crc.crc)

        header_bytes, row_bytes = sum(IMAGE_HEADER), sum(IMAGE_ROW)
        recent = Signal(8 * row_bytes, reset_less=True)
        bytes_left = Signal(range(row_bytes + 1))
        in_rows, complete = Signal(), Signal()
        m.d.sync += complete.eq(self.valid & (bytes_left == 1))
        with m.If(self.valid):
            m.d.sync += recent.eq(Cat(recent[8:], self.data))
            m.d.sync += bytes_left.eq(Mux(bytes_left == 1, row_bytes, bytes_left - 1))

        quarter = staged.quarter_ticks
        dead = Signal(8 * IMAGE_HEADER[1])
        with m.If(complete & ~in_rows):
            period, dead_ticks, flags = split(recent[-8 * header_bytes :], IMAGE_HEADER)
            m.d.sync += [
                in_rows.eq(1),
                quarter.eq(period[2:]),
                dead.eq(dead_ticks),
                staged.q_lags.eq((flags & Q_LAGS).any()),
                self.bad.eq(
                    (period == 0)
                    | period[:2].any()
                    | period[2 + len(quarter) :].any()
                    | (flags & ~Q_LAGS).any()
                ),
            ]
        with m.If(complete & in_rows):
            on, width, phase, attenuator = split(recent, IMAGE_ROW)
            with m.If(
                (on >= quarter * 4)
                | (width + dead > quarter * 2)
                | phase[spec.phase_bits :].any()
                | attenuator[spec.attenuator_bits :].any()
            ):
                m.d.sync += self.bad.eq(1)
            edges = self._edges(m, on[: len(quarter) + 2], width[: len(quarter) + 1], dead)
            _push(m, [each.bits for each in staged.edges], edges.bits)
            _push(m, list(self.codes["phase"]), phase)
            _push(m, list(self.codes["attenuator"]), attenuator)
        with m.If(self.start):
            m.d.sync += [bytes_left.eq(header_bytes), in_rows.eq(0)]
        return m

    def _edges(self, m: Module, on: Value, width: Value, dead: Value) -> Edges:
        quarter, edges = self._staging.quarter_ticks, Edges(self._spec)
        on_halves, on_in_half = _reduce(m, on, quarter * 2)
        on_quarters, on_tick = _reduce(m, on_in_half, quarter)
        carry, end_in_half = _reduce(m, on_in_half + width, quarter * 2)
        off_quarters, off_tick = _reduce(m, end_in_half, quarter)
        m.d.comb += [
            edges.on_tick.eq(on_tick),
            edges.on_quarter.eq(Cat(on_quarters, on_halves)),
            edges.off_tick.eq(off_tick),
            edges.off_quarter.eq(Cat(off_quarters, on_halves ^ carry)),
        ]
        reach = Signal(len(on) + 1)
        m.d.comb += reach.eq(on_tick + width + dead)
        late, early = reach > quarter, reach > quarter * 2
        m.d.comb += edges.drop_i.eq(Mux(on_quarters, late, early))
        m.d.comb += edges.drop_q.eq(Mux(on_quarters, early, late))
        return edges


def _reduce(m: Module, value: Value, modulus: Value) -> tuple[Value, Value]:
    """Quotient and remainder, for a value below twice the modulus."""
    over, rest = Signal(), Signal(len(value))
    m.d.comb += [over.eq(value >= modulus), rest.eq(Mux(over, value - modulus, value))]
    return over, rest


def _push(m: Module, registers: list[Value], value: Value) -> None:
    """Shift towards the first register, so that the first element's value ends there."""
    m.d.sync += [a.eq(b) for a, b in zip(registers, [*registers[1:], value], strict=True)]
