"""The bench file. docs/bench-file.md describes every key."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from tmactl.errors import InputError
from tmactl.formats.config.analyzer import AnalyzerConfig
from tmactl.formats.config.array import ArrayConfig
from tmactl.formats.config.beams import (
    BeamsConfig,
    DirectionLike,
    SignalConfig,
    SynthesisConfig,
    direction_keys,
)
from tmactl.formats.config.controller import ControllerConfig
from tmactl.formats.config.gateware import GatewareConfig
from tmactl.formats.config.mock import MockConfig
from tmactl.formats.document import check_version
from tmactl.formats.files import PathLike, read_toml
from tmactl.formats.model import FieldError, Model, show
from tmactl.formats.positions import read_positions_m
from tmactl.formats.wiring import Wiring

TEMPLATE_PATH = Path(__file__).parent.parent / "bench_template.toml"
_OVERRIDDEN = " (with overrides)"


class Config(Model):
    """A validated bench file, with one attribute for each section."""

    format_version: Literal[1] = 1
    array: ArrayConfig
    signal: SignalConfig
    beams: BeamsConfig
    synthesis: SynthesisConfig = Field(default_factory=SynthesisConfig)
    controller: ControllerConfig | None = None
    analyzer: AnalyzerConfig = Field(default_factory=AnalyzerConfig)
    gateware: GatewareConfig | None = None
    mock: MockConfig = Field(default_factory=MockConfig)

    _origin: str = PrivateAttr("bench settings")

    @property
    def origin(self) -> str:
        """Where these settings came from, for messages."""
        return self._origin

    @classmethod
    def parse(cls, data: object, origin: str) -> Self:
        config = super().parse(data, origin)
        config._origin = origin
        return config

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Config) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))

    def replace(self, **sections: dict[str, Any]) -> Self:
        """A validated copy with some keys changed: `replace(beams={"sidelobe_db": -25})`."""
        data = _overlaid(self.model_dump(exclude_unset=True), sections)
        changed = super().parse(data, self._origin.removesuffix(_OVERRIDDEN) + _OVERRIDDEN)
        changed._origin = self._origin
        return changed

    def steered(self, plus1: DirectionLike, minus3: DirectionLike | None = None) -> Self:
        """A copy in single mode, or in dual mode if `minus3` is given."""
        beams = {"mode": "single", "plus1": direction_keys(plus1)}
        if minus3 is not None:
            beams |= {"mode": "dual", "minus3": direction_keys(minus3)}
        return self.replace(beams=beams)

    def require_controller(self) -> ControllerConfig:
        if self.controller is None:
            raise InputError(
                f"{self._origin}: controller: is missing; a table needs a [controller] section "
                "with tick_hz, phase_bits and attenuator_bits"
            )
        return self.controller

    def wiring(self) -> Wiring:
        """How the gateware's pins drive the switches and the serial parts."""
        return (self.gateware or GatewareConfig()).wiring(
            self.require_controller(), self.array.count
        )

    def period_ticks(self) -> int:
        """The modulation period: the nearest multiple of 4 ticks."""
        try:
            return self.require_controller().period_ticks(self.signal.modulation_hz)
        except FieldError as error:
            raise InputError(
                f"{self._origin}: {error.key} = {show(error.value)}: {error}"
            ) from None

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        self.array.check_separation(self.signal.wavelength_m)
        self.mock.check(self.array.count)
        if self.gateware and self.controller:
            self.gateware.wiring(self.controller, self.array.count)
        for harmonic, direction in self.beams.directions.items():
            if self.array.kind == "planar" and direction.theta_deg > 90:
                raise FieldError(
                    f"beams.{'plus1' if harmonic == 1 else 'minus3'}.theta_deg",
                    "must be at most 90: a plane's broadside is 0, and it is judged in front",
                    direction.theta_deg,
                )
        if self.controller and not self.controller.phase_bits and self.beams.mode == "dual":
            raise FieldError(
                "beams.mode",
                "needs phase shifters, but controller.phase_bits is 0. Timing alone sets one "
                'phase an element, and two beams need two; use mode = "single"',
                "dual",
            )
        return self


def _overlaid(data: dict[str, Any], sections: dict[str, dict[str, Any]]) -> dict[str, Any]:
    for name, keys in sections.items():
        section = data.get(name) or {}
        if keys and isinstance(section, dict):
            data[name] = section | keys
    return data


def load_config(path: PathLike = "bench.toml", **sections: dict[str, Any]) -> Config:
    """Read and validate a bench file. Paths in it are relative to the file.

    Keywords override its keys, as in `Config.replace`.
    """
    data = read_toml(path)
    check_version(data.get("format_version", 1), 1, path)
    folder = Path(path).parent
    array = data.get("array")
    if isinstance(array, dict) and array.get("kind") == "custom" and "positions_m" not in array:
        name = array.get("positions_file")
        if isinstance(name, str):
            del array["positions_file"]
            array["positions_m"] = read_positions_m(folder / name)
    analyzer = data.get("analyzer")
    if isinstance(analyzer, dict) and str(analyzer.get("profile")).lower().endswith(".toml"):
        analyzer["profile"] = str(folder / str(analyzer["profile"]))
    return Config.parse(_overlaid(data, sections), f"{path}{_OVERRIDDEN if sections else ''}")


def example_config() -> Config:
    """The bench that `tmactl init` writes: the paper's array on the mock."""
    return Config.parse(read_toml(TEMPLATE_PATH), "the example bench")


def load_controller_config(path: PathLike) -> ControllerConfig:
    """The [controller] section alone, so that a slip elsewhere cannot keep the array on."""
    return ControllerConfig.parse(read_toml(path).get("controller", {}), f"{path}: [controller]")
