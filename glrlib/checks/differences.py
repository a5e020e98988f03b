"""The checks of finite differences."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..engine.job import Job
from ..engine.moments import Moments
from ..methods.differences import Differences
from ..methods.method import Options
from . import edges, tails
from .means import Statistic, refuted, summary
from .pilot import Pilot


def examine(job: Job, total: Moments) -> list[str]:
    problem = job.method.problem
    pilot = Pilot(job, width=problem.m + problem.n * problem.p)
    kinds = [*_step_bias(pilot, total), *edges.ties(problem, job.streams.generator("checks", 4))]
    unseen = bool(tails.never_moved(pilot, total).any())
    return [*(kinds or tails.rarity(pilot, total, unseen)), *tails.heaviness(pilot)]


def _step_bias(pilot: Pilot, total: Moments) -> Iterator[str]:
    """A finite difference must not change by more than its standard error when its step halves.

    A kink close to θ passes that test. But then the gap between the two one-sided differences
    stays as it is, where for a smooth mean it halves with the step.
    """
    wide = pilot.method
    try:
        narrow = Differences(pilot.problem, Options(step=wide.step / 2), pilot.rng)
    except ValueError:  # the step is a whole number, and so must the parameter be
        return
    tolerance = np.sqrt(np.diag(total.covariance)[:-1]) + tails.ROUNDING * abs(total.mean[:-1])

    def halving(weights: tuple[int, int], sign: int) -> Statistic:
        def change(_: Any) -> np.ndarray:
            seed, parts = pilot.rng.integers(2**63), []
            for method, weight in zip((wide, narrow), weights, strict=True):
                outcomes = method.outcomes(method.draw(np.random.default_rng(seed), pilot.size))
                up, down = np.split(outcomes[1:] - outcomes[0], 2)
                parts.append(weight * (up + sign * down) / (2 * method.step.reshape(-1, 1)))
            return summary(parts[0] - parts[1], tolerance)

        return change

    if refuted(pilot, halving((1, 1), sign=-1)):
        yield "step-bias"
    elif refuted(pilot, halving((1, 2), sign=1)):
        yield "kink-in-theta"
