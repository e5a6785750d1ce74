"""What a stored result was made from."""

from typing import Self

from tmactl._version import __version__
from tmactl.formats.config import Config
from tmactl.formats.config.controller import CODE_KEYS
from tmactl.formats.model import Model


class Source(Model):
    tmactl_version: str
    config: Config

    @classmethod
    def of(cls, config: Config) -> Self:
        """Keep the settings that shape a result, and no address of any device."""
        kept = config.model_dump(
            include={
                **dict.fromkeys(("array", "signal", "beams", "synthesis"), True),
                "controller": set(CODE_KEYS),
            }
        )
        return cls(tmactl_version=__version__, config=Config.parse(kept, config.origin))
