"""Measured harmonics, beside their prediction."""

from collections.abc import Iterator

from pydantic import Field

from tmactl.formats.config.beams import Direction
from tmactl.formats.model import Flag, Model, Real, Whole


class Trace(Model):
    """One sweep: levels at even steps from `start_hz` to `stop_hz`."""

    start_hz: Real
    stop_hz: Real
    rbw_hz: Real
    levels_dbm: tuple[Real, ...]


class Tone(Model):
    """One harmonic. `predicted_dbm` is the noise floor where theory gives less.

    `error_percent` is the difference in amplitude, as a share of the +1 beam's peak.
    """

    harmonic: Whole
    frequency_hz: Real
    measured_dbm: Real
    predicted_dbm: Real
    in_noise: Flag
    error_percent: Real


class Verdict(Model):
    passed: Flag
    offset_db: Real
    offset_fitted: Flag
    tolerance_percent: Real
    problems: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Measurement(Model):
    """Iterating gives the tones; `measurement[-3]` is the tone of harmonic −3."""

    probe: Direction
    modulation_hz: Real
    carrier_offset_hz: Real
    noise_floor_dbm: Real
    tones: tuple[Tone, ...]
    verdict: Verdict
    traces: tuple[Trace, ...] = Field(default=(), repr=False)

    def __iter__(self) -> Iterator[Tone]:  # type: ignore[override]
        return iter(self.tones)

    def __len__(self) -> int:
        return len(self.tones)

    def __getitem__(self, harmonic: int) -> Tone:
        for tone in self.tones:
            if tone.harmonic == harmonic:
                return tone
        raise KeyError(f"harmonic {harmonic} was not measured")
