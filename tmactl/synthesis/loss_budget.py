"""How much loss each element's width adds to a design's, cheap enough for every move."""

from tmactl.synthesis.codes import Hardware
from tmactl.synthesis.goals import LOSS_GOAL
from tmactl.synthesis.model import ArrayModel
from tmactl.synthesis.smooth_loss import SmoothLoss, element_efficiency
from tmactl.theory.harmonics import Excitation
from tmactl.theory.types import Integers, Reals


class LossBudget:
    """Exact in each element's own power, and first-order in the coupling between elements."""

    def __init__(self, model: ArrayModel, hardware: Hardware, design: Excitation) -> None:
        self._useful = model.useful
        self._period_ticks = hardware.period_ticks
        self._width = design.width
        self._share = design.amplitude**2 / (design.amplitude**2 @ design.width)
        self._efficiency = (self._share * design.width) @ element_efficiency(
            design.width, model.useful
        )
        self._base = self._uncoupled(design.width)
        uncoupled_slope = (self._uncoupled(design.width + 1e-6) - self._base) / 1e-6
        self._slope = SmoothLoss(model)(design)[1].width - uncoupled_slope
        # On a coarse clock, rounding the widths alone may cost more than the goal.
        unavoidable = float(self._rise(hardware.nearest_width(design)).sum())
        self._allowance = max(LOSS_GOAL, unavoidable + LOSS_GOAL / 2)

    def spent(self, width_ticks: Integers) -> Reals:
        """Each element's part of the allowance; the parts sum to 1 when all of it is used."""
        return self._rise(width_ticks) / self._allowance

    def _rise(self, width_ticks: Integers) -> Reals:
        width = width_ticks / self._period_ticks
        rise: Reals = self._uncoupled(width) - self._base + self._slope * (width - self._width)
        return rise

    def _uncoupled(self, width: Reals) -> Reals:
        added: Reals = (
            self._share * width * (self._efficiency - element_efficiency(width, self._useful))
        )
        return added
