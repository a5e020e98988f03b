"""Inputs from any SciPy distributions, which are known through their quantiles alone."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np
from scipy import linalg, special, stats

from .families import FAMILIES
from .law import Law
from .marginals import Marginal, Standard, read_marginal
from .tables import TableError

Labelled = Sequence[tuple[str, Any]]
"""Distributions, each with the text by which an error names it."""

Quantiles = Callable[[Standard, np.ndarray, tuple[int, ...]], np.ndarray]
"""Q(z), for the rows of z whose inputs share a distribution."""


def _from_table(standard: Standard, z: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    return standard.table(z.take(axes, axis=0))


def is_multivariate_normal(given: Any) -> bool:
    return type(given).__name__ == "multivariate_normal_frozen"


class General(Law):
    """x = loc + scale · Q(z), once a Cholesky factor has mixed the z of the ``correlated`` axes."""

    def __init__(self, distributions: Labelled) -> None:
        self.distributions = distributions
        self.marginals: list[Marginal] = []
        self.correlated: list[int] = []
        factors, read = [], {}
        for label, given in distributions:
            if is_multivariate_normal(given):
                factors.append(_cholesky(label, given))
                self.correlated += range(len(self.marginals), len(self.marginals) + given.dim)
                self.marginals += [Marginal(label, mean, 1.0, None) for mean in given.mean]
                continue
            if id(given) not in read:
                read[id(given)] = read_marginal(label, given)
            self.marginals.append(read[id(given)])
        self.distinct = list(read.values())
        self.factor = linalg.block_diag(*factors) if factors else np.zeros((0, 0))
        self.dim = len(self.marginals)
        self.discrete = tuple(i for i, marginal in enumerate(self.marginals) if marginal.discrete)

    def by_quantiles(self) -> "General":
        return self

    def check_sampler(self) -> None:
        for marginal in self.distinct:
            with named_errors(marginal):
                marginal.check_sampler()

    def from_normal(self, z: np.ndarray, quantiles: Quantiles = _from_table) -> np.ndarray:
        x = z.copy()
        x[self.correlated] = np.einsum("ij,jk->ik", self.factor, z[self.correlated])
        groups = defaultdict(list)
        for axis, marginal in enumerate(self.marginals):
            groups[marginal.standard].append(axis)
        for standard, axes in groups.items():
            if standard is not None:
                with named_errors(self.marginals[axes[0]]):
                    x[axes] = quantiles(standard, z, tuple(axes))
        x *= [[marginal.scale] for marginal in self.marginals]
        x += [[marginal.loc] for marginal in self.marginals]
        return x

    def draw(self, rng: np.random.Generator, size: int, common: bool = False) -> np.ndarray:
        return self.from_normal(rng.standard_normal((self.dim, size)))

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return self.from_normal(special.ndtri(u))

    def require_density(self, alternative: str) -> NoReturn:
        label, given = next(pair for pair in self.distributions if not has_density(pair[1]))
        name = getattr(getattr(given, "dist", given), "name", None) or type(given).__name__
        discrete = any(m.label == label and m.discrete for m in self.distinct)
        raise TypeError(
            f"{label} ({name}) is {'discrete, and so ' if discrete else ''}not supported by the "
            f"paper's estimator. Use method={alternative!r}, which takes it as it is. The paper's "
            f"estimator takes {', '.join(FAMILIES)}, or a log-density as a glrlib.Joint."
        )


def has_density(given: Any) -> bool:
    """Whether it is a frozen distribution whose log-density we have in JAX."""
    family = getattr(given, "dist", None)
    name = getattr(family, "name", None)
    return name in FAMILIES and type(family) is type(getattr(stats, name))


@contextmanager
def named_errors(marginal: Marginal) -> Iterator[None]:
    try:
        yield
    except TableError as error:
        raise ValueError(
            f"{marginal.label} {error}. Build it in the model from simpler inputs, or give it as "
            "an rv_histogram of its samples."
        ) from None


def _cholesky(label: str, given: Any) -> np.ndarray:
    cov = np.atleast_2d(given.cov)
    try:
        if np.isfinite(given.mean).all() and np.allclose(cov, cov.T, rtol=1e-9, atol=0):
            factor = np.linalg.cholesky(cov)
            if (np.diag(factor) ** 2 > 1e-13 * np.diag(cov)).all():
                return factor
    except np.linalg.LinAlgError:
        pass
    raise ValueError(
        f"{label} needs a finite mean, and a covariance that is symmetric and positive definite. "
        "If some of its variables determine the others, compute those in the model."
    )
