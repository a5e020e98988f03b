"""Inputs and parameters by name. The library works on flat vectors, and users see their dicts."""

import math
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np


def leaves(tree: Any) -> list[tuple[tuple[Any, ...], Any]]:
    """Each value of a dict, which may be nested, with its keys, in the order written."""
    import jax  # here, so that the glr command starts without it

    def ordered(node: Any) -> Any:  # JAX would sort a plain dict
        if not isinstance(node, Mapping):
            return node
        return OrderedDict((key, ordered(value)) for key, value in node.items())

    pairs = jax.tree.leaves_with_path(ordered(tree), lambda node: not isinstance(node, Mapping))
    return [(tuple(entry.key for entry in path), leaf) for path, leaf in pairs]


class Names(NamedTuple):
    """The keys and the shape of each part of a flat vector. A plain array has one, with no keys."""

    keys: tuple[tuple[Any, ...], ...]
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, tree: Any) -> "Names":
        pairs = leaves(tree)
        return cls(tuple(keys for keys, _ in pairs), tuple(np.shape(leaf) for _, leaf in pairs))

    @property
    def given(self) -> bool:
        return self.keys != ((),)

    def labels(self) -> list[str]:
        """A name for each entry, such as ``rate`` or ``levels[2]``."""
        return [
            ".".join(map(str, keys)) + (str(list(index)) if index else "")
            for keys, shape in zip(self.keys, self.shapes, strict=True)
            for index in np.ndindex(shape)
        ]

    def unflatten(self, flat: Any, finish: Callable[[Any], Any] = lambda part: part) -> Any:
        """Split the last axis into the user's parts."""
        tree: dict[Any, Any] = {}
        start = 0
        for keys, shape in zip(self.keys, self.shapes, strict=True):
            stop = start + math.prod(shape)
            part = finish(flat[..., start:stop].reshape(flat.shape[:-1] + shape))
            if not keys:
                return part
            node = tree
            for key in keys[:-1]:
                node = node.setdefault(key, {})
            node[keys[-1]], start = part, stop
        return tree

    def parts(self, name: str, tree: Any) -> list[Any]:
        """The values of another dict with these keys, in our order."""
        found = dict(leaves(tree))
        if set(found) != set(self.keys):
            wanted = ", ".join(".".join(map(str, keys)) for keys in self.keys)
            form = f"have the keys {wanted}" if self.given else "not be a dict here"
            raise ValueError(f"{name} must {form}; got {tree!r:.80}.")
        return [found[keys] for keys in self.keys]


def flatten(tree: Any) -> np.ndarray:
    """All the numbers of an array or a dict of arrays, as one vector."""
    return joined(leaf for _, leaf in leaves(tree))


def joined(arrays: Iterable[Any]) -> np.ndarray:
    return np.concatenate([np.ravel(array) for array in arrays])
