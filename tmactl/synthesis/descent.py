"""The default optimizer: least loss within hard limits, by gradient descent.

One common width is tried first. On a λ/2 line whose taper meets the limits that is the true
optimum. Otherwise each width is free, and each phase too if widths alone do not serve.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from tmactl.synthesis.evaluate import SIDELOBE_KEYS, find_beams, shortfall
from tmactl.synthesis.lagrangian import BeamPenalty
from tmactl.synthesis.model import ArrayModel, Progress
from tmactl.synthesis.scatter import scatter
from tmactl.synthesis.smooth_loss import SmoothLoss, chain
from tmactl.theory import power
from tmactl.theory.harmonics import Excitation
from tmactl.theory.types import Reals

# Above this many elements, the last hundredth of a point of loss is not worth its time.
_SMALL = 128
_ROUNDS = 24
_STEPS_PER_ROUND = 50
_FIRST_STIFFNESS = 0.01
_STIFFENING = 1.8
# A phase offset costs this much loss per square radian, which keeps the beam coherent.
_PHASE_COST = 0.01
_RADIANS_PER_UNIT = 3.0


class _Found(NamedTuple):
    shortfall: float
    loss: float
    excitation: Excitation
    history: list[float]

    def beats(self, other: "_Found") -> bool:
        if self.shortfall or other.shortfall:
            return self.shortfall < other.shortfall
        return self.loss < other.loss - 1e-6


def descend(model: ArrayModel, progress: Progress | None) -> tuple[Excitation, list[float]]:
    """The best excitation, and the loss after each round of the search that found it."""
    loss = SmoothLoss(model)
    common = _with_common_width(model, loss, model.steered(np.zeros(model.count)))
    if model.scatters:
        common = _with_common_width(model, loss, scatter(model, common))
    best = _assess(model, common, [])
    if best.shortfall:
        model = _without_hopeless_limits(model, common)
        best = _assess(model, common, [])
    if best.shortfall:
        best = _meet_limits(model, loss, best, progress)
        if model.scatters:
            return scatter(model, best.excitation), best.history
    elif loss.coupled and model.count <= _SMALL and model.config.beams.sidelobe_db is not None:
        low, high = _width_limits(model)
        if -3 in model.useful and common.width[0] > 1 / 3:
            low = max(low, 1 / 3)
        best = _Search(model, loss, common, (low, high), False).run(common.width, best)
    return best.excitation, best.history


def _assess(model: ArrayModel, excitation: Excitation, earlier: list[float]) -> _Found:
    loss = float(power.loss(excitation, model.kernel, model.useful))
    return _Found(shortfall(model, excitation), loss, excitation, [*earlier, loss])


def _with_common_width(model: ArrayModel, loss: SmoothLoss, excitation: Excitation) -> Excitation:
    low, high = _width_limits(model)
    width = loss.best_common_width(excitation, max(low, min(0.01, high)), high)
    if loss.coupled and model.count <= _SMALL:
        # The optimum may sit on a kink that only the closed form has.
        near = np.clip(width + np.linspace(-0.003, 0.003, 25), low, high)
        losses = power.loss(replace(excitation, width=near[:, None]), model.kernel, model.useful)
        width = float(near[losses.argmin()])
    return replace(excitation, width=np.full(model.count, width))


def _without_hopeless_limits(model: ArrayModel, common: Excitation) -> ArrayModel:
    """A full grating lobe is a copy of the beam, which no weights can lower."""
    hopeless = {
        SIDELOBE_KEYS[harmonic]: None
        for harmonic, beam in find_beams(model, common).items()
        if beam.sidelobe_db is not None and beam.sidelobe_db > -1e-3
    }
    return ArrayModel(model.config.replace(beams=hopeless)) if hopeless else model


def _meet_limits(
    model: ArrayModel, loss: SmoothLoss, best: _Found, progress: Progress | None
) -> _Found:
    common, limits = best.excitation, _width_limits(model)
    starts = list(_starting_widths(model, common.width))
    stages = [True] if model.config.beams.nulls else [False, True]
    for stage, free_phases in enumerate(stages):
        search = _Search(model, loss, common, limits, free_phases)
        for index, width in enumerate(starts):
            best = search.run(np.clip(width, *limits), best)
            if progress:
                progress(stage * len(starts) + index + 1, len(stages) * len(starts))
        if not best.shortfall:
            break
    return best


def _width_limits(model: ArrayModel) -> tuple[float, float]:
    parts = model.config.controller
    if parts is None:
        return 0.0, 0.5
    low = parts.min_pulse_s * model.modulation_hz
    high = 0.5 - parts.dead_time_s * model.modulation_hz
    if low >= high:
        high = low = model.config.require_controller().min_pulse_ticks / model.config.period_ticks()
    return low, high


def _starting_widths(model: ArrayModel, common: Reals) -> Iterator[Reals]:
    """Tapers of several depths. In dual mode each element may settle on either side of ⅓."""
    aperture = model.aperture
    axes = aperture.axes[: aperture.rank]
    place = (aperture.positions_m - aperture.positions_m.mean(axis=0)) @ axes.T
    reach = (2 * place / aperture.extent_m[: aperture.rank]) ** 2
    depths = (0.4,) if model.count > 256 else (0.0, 0.3, 0.6)
    for depth in depths:
        yield (
            np.arcsin(np.sin(np.pi * common) * np.prod(1 - depth * np.minimum(reach, 1), axis=1))
            / np.pi
        )
    if -3 in model.useful and model.count <= 32:
        random = np.random.default_rng(model.config.synthesis.seed)
        for _ in range(10):
            narrow = random.random(model.count) < reach.max(axis=1)
            yield np.where(narrow, random.uniform(0.1, 0.3, model.count), common)


def _is_over(rounds: list[_Found], best: _Found) -> bool:
    """Whether a search has settled, has fallen behind the best, or gets no nearer its limits."""
    last = rounds[-1]
    if not last.shortfall:
        return len(rounds) > 1 and abs(last.loss - rounds[-2].loss) < 2e-5
    if not best.shortfall and len(rounds) >= 4:
        return last.loss > best.loss
    return len(rounds) >= 8 and last.shortfall > max(0.8 * rounds[-4].shortfall, 0.1)


class _Search:
    """The variables are the widths, then one block of phase offsets for each beam set free."""

    def __init__(
        self,
        model: ArrayModel,
        loss: SmoothLoss,
        base: Excitation,
        width_limits: tuple[float, float],
        free_phases: bool,
    ) -> None:
        self._model, self._loss, self._base = model, loss, base
        self._random = np.random.default_rng(model.config.synthesis.seed)
        self._spread = 0.01
        self._limited = model.limited
        # What one radian on one beam alone adds to an element's phase and centre.
        turns = {1: (1.0, 0.0) if model.has_phase_shifters else (0.0, -1 / (2 * np.pi))}
        if -3 in model.useful:
            turns = {1: (0.75, -1 / (8 * np.pi)), -3: (0.25, 1 / (8 * np.pi))}
        chosen = [turns[k] for k in self._limited if free_phases]
        self._turns = _RADIANS_PER_UNIT * np.array(chosen).reshape(-1, 2)
        low, high = width_limits
        reach = np.full(len(chosen) * model.count, np.pi / 2 / _RADIANS_PER_UNIT)
        self._bounds = Bounds(
            np.concatenate([np.full(model.count, low), -reach]),
            np.concatenate([np.full(model.count, high), reach]),
        )

    def run(self, width: Reals, best: _Found) -> _Found:
        """Search from these widths, and return the better of the result and `best`."""
        model = self._model
        # Phase offsets of exactly zero are a saddle point of a symmetric array.
        x = np.concatenate(
            [width, self._random.normal(0, self._spread, len(self._turns) * model.count)]
        )
        self._spread = min(0.15, 4 * self._spread)
        base = self._coherent(width)
        start = self._excite(x, base)
        penalties = [BeamPenalty(model, k, start.weights(k)) for k in self._limited]
        stiffness = _FIRST_STIFFNESS
        rounds: list[_Found] = []
        for _ in range(_ROUNDS):
            x = minimize(
                self._objective,
                x,
                args=(base, penalties, stiffness),
                method="L-BFGS-B",
                jac=True,
                bounds=self._bounds,
                options={"maxiter": _STEPS_PER_ROUND, "ftol": 1e-11, "gtol": 1e-7, "maxcor": 20},
            ).x
            base = self._coherent(x[: model.count])
            excitation = self._excite(x, base)
            rounds.append(_assess(model, excitation, rounds[-1].history if rounds else []))
            best = rounds[-1] if rounds[-1].beats(best) else best
            if _is_over(rounds, best):
                break
            for penalty in penalties:
                penalty.update(excitation.weights(penalty.harmonic), _STIFFENING)
            stiffness *= _STIFFENING
        return best

    def _coherent(self, width: Reals) -> Excitation:
        """sin 3πτ changes sign at ⅓. An eighth of a period and 45° turn −3 back and spare +1."""
        flip = (width < 1 / 3) * (-3 in self._model.useful)
        base = self._base
        return replace(
            base, phase_rad=base.phase_rad + flip * np.pi / 4, centre=base.centre + flip / 8
        )

    def _excite(self, x: Reals, base: Excitation) -> Excitation:
        rows = x.reshape(-1, self._model.count)
        phase_rad, centre = self._turns.T @ rows[1:]
        return Excitation(base.amplitude, base.phase_rad + phase_rad, base.centre + centre, rows[0])

    def _objective(
        self, x: Reals, base: Excitation, penalties: list[BeamPenalty], stiffness: float
    ) -> tuple[float, Reals]:
        excitation = self._excite(x, base)
        value, by_loss = self._loss(excitation)
        harmonics = np.array(self._limited)
        weights = excitation.weights(harmonics[:, None])
        values, pulls = zip(*(p(w) for p, w in zip(penalties, weights, strict=True)), strict=True)
        slopes = np.add(by_loss, chain(excitation, harmonics, stiffness * np.array(pulls)))
        offsets = x[self._model.count :]
        cost = _PHASE_COST * _RADIANS_PER_UNIT**2 / self._model.count
        by_offset = (self._turns @ slopes[:2]).ravel() + 2 * cost * offsets
        total = value + stiffness * sum(values) + cost * float(offsets @ offsets)
        return total, np.concatenate([slopes[2], by_offset])
