"""The whole controller, free of any vendor's cells. Its clock domains are `link` and `tick`."""

from amaranth.hdl import DomainRenamer, Elaboratable, Module, Signal

from tmactl.gateware.commands import Commands
from tmactl.gateware.engine import Engine
from tmactl.gateware.player import Player
from tmactl.gateware.spec import Spec
from tmactl.gateware.staging import Staging


class Core(Elaboratable):
    """Ports by pin name.

    Each of `tick_outputs` has one bit for each tick of a clock, the earliest lowest. The tick
    clock must be at least as fast as the link clock.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        staging = Staging(spec)
        self._engine = engine = Engine(spec, staging)
        self._player = Player(spec, staging)
        self.commands = Commands(spec, self._player)
        self.rx = self.commands.receiver.uart.line
        self.tx = self.commands.transmitter.uart.line
        self.trigger = engine.timebase.trigger
        self.tick_outputs = {
            name: Signal(spec.gearing, name=name) for name in spec.tick_output_names
        }
        self.link_outputs = {name: Signal(name=name) for name in spec.link_output_names}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.engine = DomainRenamer("tick")(self._engine)
        m.submodules.player = DomainRenamer("link")(self._player)
        m.submodules.commands = DomainRenamer("link")(self.commands)
        for name, switch in zip(self.spec.switch_names, self._engine.switches, strict=True):
            m.d.comb += self.tick_outputs[name].eq(switch)
        m.d.comb += self.tick_outputs["sync"].eq(self._engine.sync)
        for name, bus in self.spec.wiring.buses.items():
            shifter, latch = self._player.shifters[name], self._engine.latch == bus.latch_level
            m.d.comb += self.tick_outputs[f"{name}_latch"].eq(latch.replicate(self.spec.gearing))
            m.d.comb += self.link_outputs[f"{name}_clock"].eq(shifter.clock)
            for index in range(len(bus.lines)):
                m.d.comb += self.link_outputs[f"{name}_data{index}"].eq(shifter.data[index])
        return m
