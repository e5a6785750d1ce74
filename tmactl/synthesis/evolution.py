"""The paper's Algorithm 1: differential evolution over σ_n = sin πτ_n, with its cost."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, differential_evolution

from tmactl.errors import InputError
from tmactl.formats.limits import MAX_DE_ELEMENTS
from tmactl.synthesis.model import ArrayModel, Progress
from tmactl.theory import power
from tmactl.theory.harmonics import Excitation
from tmactl.theory.types import Reals

_MUTATION = 0.4
_CROSSOVER = 0.5
_POPULATION_PER_ELEMENT = 5
_SIDELOBE_WEIGHT = 1.0
_LOSS_WEIGHT = 10.0


def evolve(model: ArrayModel, progress: Progress | None) -> tuple[Excitation, list[float]]:
    """The fittest excitation, and the best cost after each generation."""
    config = model.config
    if model.count > MAX_DE_ELEMENTS:
        raise InputError(
            f"{config.origin}: synthesis.method = 'de': takes at most {MAX_DE_ELEMENTS} elements, "
            f"and the array has {model.count}; use the default method"
        )
    history: list[float] = []

    def record(intermediate_result: OptimizeResult) -> None:
        history.append(float(intermediate_result.fun))
        if progress:
            progress(len(history), config.synthesis.generations)

    result = differential_evolution(
        cast(Any, _cost_function(model)),  # the stubs know no vectorized cost
        Bounds(np.zeros(model.count), np.ones(model.count)),
        strategy="rand1bin",
        maxiter=config.synthesis.generations,
        popsize=_POPULATION_PER_ELEMENT,
        mutation=_MUTATION,
        recombination=_CROSSOVER,
        init="random",
        tol=0,
        polish=False,
        updating="deferred",
        vectorized=True,
        rng=config.synthesis.seed,
        callback=record,
    )
    return _excite(model, result.x), history


def _excite(model: ArrayModel, sigma: Reals) -> Excitation:
    return model.steered(np.arcsin(sigma) / np.pi)


def _cost_function(model: ArrayModel) -> Callable[[Reals], Reals]:
    """The paper's Equ. 93, for a population with one individual in each column."""
    limit_db = model.config.beams.sidelobe_db
    unshaped = model.pattern(_excite(model, np.ones(model.count)), 1)
    outside = ~unshaped.main_lobe(unshaped.peak_near(model.targets[1])[0])
    sky = unshaped.sky

    def cost(population: Reals) -> Reals:
        excitation = _excite(model, population.T)
        total = _LOSS_WEIGHT * power.loss(excitation, model.kernel, model.useful)
        if limit_db is None:
            return total
        weights = excitation.weights(1)
        level = np.abs(sky.field(weights)) ** 2
        sidelobe = np.where(sky.is_peak(level) & outside, level, 1e-30).max(axis=-1)
        sidelobe_db = 10 * np.log10(sidelobe / np.abs(weights).sum(axis=-1) ** 2)
        penalty: Reals = (np.maximum(sidelobe_db - limit_db, 0) / limit_db) ** 2
        return total + _SIDELOBE_WEIGHT * penalty

    return cost
