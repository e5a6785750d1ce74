"""Drive a single-sideband time-modulated antenna array on a lab bench.

The names in `__all__` are the whole public interface; docs/python.md describes them. They load
on first use, so that importing tmactl costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tmactl._version import __version__
from tmactl.errors import DeviceError, InputError, LimitWarning, TmactlError

if TYPE_CHECKING:
    from tmactl.bench import Bench
    from tmactl.controller.protocol import Status
    from tmactl.formats.config import Config, load_config
    from tmactl.formats.design import Design
    from tmactl.formats.measurement import Measurement, Tone
    from tmactl.formats.table import Table
    from tmactl.synthesis.optimizer import optimize
    from tmactl.synthesis.quantizer import quantize
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'tmactl' has no attribute {name!r}")
        return getattr(import_module(f"tmactl.{_HOMES[name]}"), name)


_HOMES = {
    "Bench": "bench",
    "Config": "formats.config",
    "Design": "formats.design",
    "Measurement": "formats.measurement",
    "Status": "controller.protocol",
    "Table": "formats.table",
    "Tone": "formats.measurement",
    "load_config": "formats.config",
    "optimize": "synthesis.optimizer",
    "quantize": "synthesis.quantizer",
}

__all__ = [
    "Bench",
    "Config",
    "Design",
    "DeviceError",
    "InputError",
    "LimitWarning",
    "Measurement",
    "Status",
    "Table",
    "TmactlError",
    "Tone",
    "__version__",
    "load_config",
    "optimize",
    "quantize",
]


def __dir__() -> list[str]:
    return __all__
