"""Ways to turn the array relative to the probe."""

import sys
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from tmactl.errors import InputError
from tmactl.formats.config.beams import Direction

if TYPE_CHECKING:
    from tmactl.emulator.bench import MockBench


@runtime_checkable
class Positioner(Protocol):
    """Any object with this method can drive a scan."""

    def move_to(self, theta_deg: float, phi_deg: float) -> None:
        """Put the probe in this direction as the array sees it, and return once it is still."""


class MockTurntable:
    def __init__(self, mock: "MockBench") -> None:
        self._mock = mock

    def move_to(self, theta_deg: float, phi_deg: float) -> None:
        self._mock.frontend.probe = Direction(theta_deg=theta_deg, phi_deg=phi_deg)


class ManualPositioner:
    def move_to(self, theta_deg: float, phi_deg: float) -> None:
        print(
            f"Put the probe at theta {theta_deg:.2f}°, phi {phi_deg:.2f}° "
            f"({90 - theta_deg:+z.2f}° from a line's broadside), then press Enter.",
            file=sys.stderr,
        )
        if not sys.stdin.readline():
            raise InputError("the manual positioner's input has ended")
