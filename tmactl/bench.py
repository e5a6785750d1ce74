"""The bench as scripts use it."""

import warnings
from types import TracebackType
from typing import Any, Self

from tmactl.controller.images import table_image
from tmactl.controller.protocol import Status
from tmactl.errors import DeviceError, LimitWarning
from tmactl.formats.config import Config, example_config, load_config
from tmactl.formats.config.beams import DirectionLike
from tmactl.formats.files import PathLike
from tmactl.formats.measurement import Measurement
from tmactl.formats.table import Table
from tmactl.procedures import verify
from tmactl.procedures.rig import MOCK, Rig
from tmactl.synthesis.optimizer import optimize
from tmactl.synthesis.quantizer import quantize


class Bench:
    """An array with its controller and analyzer. Make one with `open` or `mock`.

    Leaving a `with` block normally leaves the array running. An exception switches it off,
    unless this Bench never changed it.
    """

    def __init__(self, config: Config) -> None:
        self._rig = Rig(config)

    @classmethod
    def open(cls, bench: PathLike | Config = "bench.toml") -> Self:
        """Connect to the controller of a bench file. The array stays as it is."""
        return cls(_as_config(bench))

    @classmethod
    def mock(cls, bench: PathLike | Config | None = None, **settings: Any) -> Self:
        """Run a bench file, or the paper's array, on a new mock. Keywords are [mock] keys."""
        config = example_config() if bench is None else _as_config(bench)
        probe = config.analyzer.probe or config.beams.plus1
        return cls(
            config.replace(
                controller={"port": MOCK},
                analyzer={"resource": MOCK, "probe": probe.model_dump()},
                mock=settings,
            )
        )

    @property
    def config(self) -> Config:
        return self._rig.config

    def single(self, plus1: DirectionLike) -> Table:
        """Steer one beam to θ or (θ, φ) in degrees, and return the table that went live."""
        return self._steer(self.config.steered(plus1))

    def dual(self, plus1: DirectionLike, minus3: DirectionLike) -> Table:
        """Steer the +1 and the −3 beam, and return the table that went live."""
        return self._steer(self.config.steered(plus1, minus3))

    def upload(self, table: Table, *, slot: int | None = None) -> Status:
        """Store a table in a slot (by default the last), verify it and make it live."""
        table.check_made_for(self.config)
        return self._rig.put_live(table_image(table), slot)

    def measure(self) -> Measurement:
        """Read the harmonics at the probe, and judge them against the live table."""
        return verify.measure(self._rig)

    def run(self, table: Table) -> Measurement:
        """Upload and measure. The analyzer is checked first, so its absence changes nothing."""
        self._rig.check_ready(table.period_ticks)
        self.upload(table)
        return self.measure()

    def check(self) -> None:
        """Raise unless the controller fits the bench file and the analyzer is ready."""
        self._rig.check_ready(self.config.period_ticks())

    def status(self) -> Status:
        """What the controller is doing."""
        return self._rig.controller.status()

    def off(self) -> Status:
        """Open every switch."""
        return self._rig.controller.off()

    def close(self) -> None:
        """Disconnect, and leave the array as it is."""
        self._rig.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if error is not None and self._rig.changed:
                self._switch_off_after(error)
        finally:
            self.close()

    def _switch_off_after(self, error: BaseException) -> None:
        try:
            self.off()
            state = "The array was switched off."
        except DeviceError as failure:
            state = f"Switching off failed too. {failure.array_state}"
        if isinstance(error, DeviceError):
            error.array_state = state
        else:
            error.add_note(state)

    def _steer(self, config: Config) -> Table:
        config.period_ticks()
        table = quantize(optimize(config))
        for miss in table.metrics.misses:
            warnings.warn(str(miss), LimitWarning, stacklevel=3)
        self.upload(table)
        return table


def _as_config(bench: PathLike | Config) -> Config:
    return bench if isinstance(bench, Config) else load_config(bench)
