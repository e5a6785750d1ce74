"""The [signal], [beams] and [synthesis] sections: what to radiate, and how to find it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tmactl.formats.limits import MAX_NULLS
from tmactl.formats.model import FieldError, Flag, Model, Real, Whole, without_numpy
from tmactl.formats.units import Hertz, format_hz

SPEED_OF_LIGHT_M_S = 299_792_458.0

Mode = Literal["single", "dual"]
Method = Literal["gradient", "de", "none"]
Quantizer = Literal["joint", "round"]
Level = Annotated[Real, Field(ge=-120, lt=0)]
Seed = Annotated[Whole, Field(ge=0, lt=1 << 63)]


class SignalConfig(Model):
    carrier_hz: Annotated[Hertz, Field(ge=1e3, le=1e13)]
    modulation_hz: Annotated[Hertz, Field(ge=1)]
    narrowband: Flag = False

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.carrier_hz

    @model_validator(mode="after")
    def _positive_harmonics(self) -> Self:
        if self.modulation_hz > self.carrier_hz / 8:
            limit = format_hz(self.carrier_hz / 8)
            raise FieldError(
                "modulation_hz", f"must be at most carrier_hz / 8 = {limit}", self.modulation_hz
            )
        return self


class Direction(Model):
    """θ from +z and φ from +x."""

    theta_deg: Annotated[Real, Field(ge=0, le=180)]
    phi_deg: Annotated[Real, Field(ge=-360, le=360)] = 0.0


# θ alone, (θ, φ) or a Direction.
DirectionLike = float | tuple[float, float] | Direction


def direction_keys(value: DirectionLike) -> object:
    """A direction as the bench file would hold it, not yet validated."""
    if isinstance(value, Direction):
        return value.model_dump()
    plain = without_numpy(value)
    if isinstance(plain, list) and len(plain) == 2:
        return {"theta_deg": plain[0], "phi_deg": plain[1]}
    return {"theta_deg": plain}


class Null(Direction):
    depth_db: Level = -50.0
    harmonic: Literal[1, -3] = 1


class BeamsConfig(Model):
    mode: Mode = "dual"
    plus1: Direction
    minus3: Direction | None = None
    sidelobe_db: Level | None = None
    minus3_sidelobe_db: Level | None = None
    max_fnbw_deg: Annotated[Real, Field(gt=0, le=360)] | None = None
    nulls: Annotated[tuple[Null, ...], Field(max_length=MAX_NULLS)] = ()

    @property
    def directions(self) -> dict[int, Direction]:
        """The direction of each harmonic that carries a beam in this mode."""
        if self.mode == "dual" and self.minus3 is not None:
            return {1: self.plus1, -3: self.minus3}
        return {1: self.plus1}

    def sidelobe_limit_db(self, harmonic: int) -> float | None:
        return self.sidelobe_db if harmonic == 1 else self.minus3_sidelobe_db

    @model_validator(mode="after")
    def _dual_has_two(self) -> Self:
        if self.mode == "dual" and self.minus3 is None:
            raise FieldError("minus3", 'is missing; give its direction, or use mode = "single"')
        return self


class SynthesisConfig(Model):
    method: Method = "gradient"
    quantizer: Quantizer = "joint"
    scatter: Flag = True
    seed: Seed = 1
    generations: Annotated[Whole, Field(ge=1, le=100_000)] = 500
