"""What every method offers the engine. In a batch, samples run along each array's last axis."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np


class Options(NamedTuple):
    """The arguments of ``estimate`` that only some methods take."""

    control: bool = False
    step: Any = None


class Values(NamedTuple):
    """What a batch of samples gives; θ has p components."""

    total: Any  # (p, size)  the estimator
    surface: Any  # (p, size)  its surface term
    outcome: Any  # (1, size)


class Method(ABC):
    """An estimator, ready to run at one θ. It can be pickled, for other processes to run."""

    name: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ()  # the fields of Options that it takes
    needs_density: ClassVar[bool] = False

    def __init__(self, problem: Any, options: Options, rng: np.random.Generator) -> None:
        """Prepare. ``rng`` is for tuning, which must not see the samples of the run."""
        self.problem, self.theta = problem, problem.theta
        self.chunk: int = problem.chunk  # samples per random stream
        self.dim: int = problem.n  # uniform numbers per sample
        self.reported: dict[str, Any] = {}  # the fields of Result that are its own
        self.jump = 0.0  # the size of the outcome's jumps that count the most, where it knows

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Any:
        """A batch of independent samples."""

    @abstractmethod
    def from_uniform(self, u: np.ndarray) -> Any:
        """The batch that belongs to points of the unit cube, of shape (dim, size)."""

    @abstractmethod
    def values(self, sample: Any) -> Values:
        """Evaluate a batch, or raise a ValueError that says why it is undefined."""

    @abstractmethod
    def inputs(self, sample: Any) -> np.ndarray:
        """The model's inputs in a batch, of shape (n, size)."""

    def spare_evaluations(self, n: int) -> int:
        """How many plain evaluations of the outcome are small beside n samples and the checks."""
        return n // 4 + 2**15

    def unseen_variance(self, total: Any) -> np.ndarray:
        """What to add to the variance of each mean, given the run's moments, for unseen errors."""
        return np.zeros(len(total.mean))


def first_undefined(*arrays: Any) -> int | None:
    """The first sample at which an entry of any array is not finite."""
    if all(np.isfinite(array).all() for array in arrays):
        return None
    rows = np.vstack([array.reshape(-1, array.shape[-1]) for array in arrays if array.size])
    return int(np.argmin(np.isfinite(rows).all(axis=0)))


def named(x: np.ndarray) -> str:
    """One sample, for a message."""
    return f"x = {np.array2string(x.ravel(), precision=6, threshold=8)}"
