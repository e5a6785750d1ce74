"""The registers that carry the next table from the link clock to the tick clock.

The link side fills them and toggles `request`. They then stand still until the tick side
toggles `acknowledge`, so only those two and `cancel` need synchronizers.
"""

from amaranth.hdl import Cat, Signal, Value, signed

from tmactl.gateware.spec import Spec


class Edges:
    """One element's pulse. Each edge is a quarter of the period and a tick within it.

    `drop_i` and `drop_q` say that a branch's last pulse, with its dead time, passes the
    period's end.
    """

    def __init__(self, spec: Spec) -> None:
        self.on_tick = Signal(spec.quarter_bits, reset_less=True)
        self.on_quarter = Signal(2, reset_less=True)
        self.off_tick = Signal(spec.quarter_bits, reset_less=True)
        self.off_quarter = Signal(2, reset_less=True)
        self.drop_i = Signal(reset_less=True)
        self.drop_q = Signal(reset_less=True)

    @property
    def bits(self) -> Value:
        return Cat(
            self.on_tick, self.on_quarter, self.off_tick, self.off_quarter, self.drop_i, self.drop_q
        )


class Staging:
    def __init__(self, spec: Spec) -> None:
        self.edges = [Edges(spec) for _ in range(spec.elements)]
        self.quarter_ticks = Signal(spec.quarter_bits)
        self.q_lags = Signal()
        self.live = Signal()  # low to switch everything off
        self.dwell = Signal(signed(33))  # this table's dwell in periods, less 3
        self.by_trigger = Signal()  # this table lasts until a trigger
        self.at_once = Signal()  # do not wait for the present table's dwell or trigger
        self.request = Signal()
        self.cancel = Signal()
        self.acknowledge = Signal()
        self.taken = Signal()  # with `acknowledge`: the table went live, and was not cancelled
