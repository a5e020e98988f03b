"""Lists of distributions, and distributions with array parameters, as arrays of inputs."""

from collections.abc import Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import stats

from ..arguments import MAX_INPUTS, real_array
from .general import is_multivariate_normal
from .marginals import Entry, is_unfrozen

Unpacked = tuple[list[tuple[str, Any]], tuple[int, ...]]
"""Distributions, each with the text by which an error names it, and the shape that they fill."""


def is_list(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str)


def check_dimension(dim: int) -> None:
    if not 1 <= dim <= MAX_INPUTS:
        raise ValueError(f"inputs must have from 1 to {MAX_INPUTS} random variables, not {dim}.")


def unpack(label: str, given: Any) -> Unpacked:
    if is_multivariate_normal(given):
        return [(label, given)], (given.dim,)
    if is_list(given):
        return _unpack_list(label, given)
    shape = _shape(given)
    if np.prod(shape) == 1:
        return [(label, given)], ()
    check_dimension(int(np.prod(shape)))
    return [(f"{label}{list(i)}", _entry(given, shape, i)) for i in np.ndindex(shape)], shape


def _unpack_list(label: str, items: Any) -> Unpacked:
    """A list adds an axis, but the variables of a multivariate normal take places in the list."""
    labelled, single = [], set()
    shapes: list[tuple[int, ...]] = []
    for i, item in enumerate(items):
        name = f"{label}[{i}]"
        own, shape = ([(name, item)], ()) if id(item) in single else unpack(name, item)
        if not shape:
            single.add(id(item))
        labelled += own
        shapes += [()] * item.dim if is_multivariate_normal(item) else [shape]
    if len(set(shapes)) > 1:
        raise ValueError(
            f"{label} holds inputs of the shapes {sorted(set(shapes))}, which make no array. "
            "Give each part a name, in a dict."
        )
    return labelled, (len(shapes), *(shapes[0] if shapes else ()))


def _shape(given: Any) -> tuple[int, ...]:
    if hasattr(given, "icdf"):
        return np.shape(given.support()[0])
    family = getattr(given, "dist", None)
    if not is_unfrozen(family) or getattr(family, "name", "") == "poisson_binom":
        return ()
    values = (*given.args, *given.kwds.values())
    return np.broadcast_shapes(*(np.shape(real_array("A parameter", v)) for v in values))


def _entry(given: Any, shape: tuple[int, ...], index: tuple[int, ...]) -> Any:
    """One distribution of an array. Freezing a new one would take a millisecond."""

    def pick(value: Any) -> Any:
        array = real_array("A parameter", value)
        own = zip(index[len(shape) - array.ndim :], array.shape, strict=True)
        return array[tuple(i if size > 1 else 0 for i, size in own)]

    if isinstance(given, stats.Normal):
        return stats.Normal(mu=pick(given.mean()), sigma=pick(given.standard_deviation()))
    if hasattr(given, "icdf"):
        return Entry(given, index)
    args, kwds = [*map(pick, given.args)], {key: pick(v) for key, v in given.kwds.items()}
    rvs = partial(given.dist.rvs, *args, **kwds)
    return SimpleNamespace(dist=given.dist, args=args, kwds=kwds, rvs=rvs)
