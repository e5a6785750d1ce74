"""The [mock] section: how the mock bench differs from a perfect one."""

from typing import Annotated, Self

from pydantic import Field

from tmactl.errors import InputError
from tmactl.formats.config.beams import Seed
from tmactl.formats.files import data_folder, read_toml
from tmactl.formats.model import FieldError, Flag, Model, Real, suggest

Decibels = Annotated[Real, Field(ge=-300, le=100)]
Degrees = Annotated[Real, Field(ge=-3600, le=3600)]


class MockConfig(Model):
    preset: str = "ideal"
    seed: Seed = 1
    source_dbm: Decibels = -30.0
    noise_dbm_per_hz: Decibels = -174.0
    reading_noise_db: Annotated[Real, Field(ge=0, le=20)] = 0.0
    gain_error_db: tuple[Decibels, ...] | None = None
    phase_error_deg: tuple[Degrees, ...] | None = None
    hybrid_reversed: Flag = False
    phase_reversed: Flag = False

    def over_preset(self) -> Self:
        """These settings laid over their preset's."""
        path = data_folder("mock") / f"{self.preset}.toml"
        if not path.is_file():
            raise InputError(f"mock.preset = {self.preset!r}: {path} is missing")
        return self.parse(read_toml(path) | self.model_dump(exclude_unset=True), str(path))

    def check(self, elements: int) -> None:
        """Refuse an unknown preset, or a list that does not fit the array."""
        if "preset" in self.model_fields_set:
            presets = sorted(path.stem for path in data_folder("mock").glob("*.toml"))
            if self.preset not in presets:
                raise FieldError("mock.preset", suggest(self.preset, presets), self.preset)
        for key in ("gain_error_db", "phase_error_deg"):
            if (values := getattr(self, key)) is not None and len(values) != elements:
                raise FieldError(
                    f"mock.{key}", f"has {len(values)} entries for {elements} elements"
                )
