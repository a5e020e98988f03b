"""The random inputs. Each kind that a user can give becomes a ``Law``."""

import math
from collections.abc import Mapping
from typing import Any

from ..names import Names, leaves
from .arrays import check_dimension, is_list, unpack
from .general import General, has_density
from .independent import Independent
from .joint import Dependent, Joint
from .law import Law
from .marginals import is_unfrozen

__all__ = ["Law", "as_law", "is_function"]


def is_function(inputs: Any) -> bool:
    """Whether ``inputs`` is a function of θ. SciPy's families can be called too."""
    return callable(inputs) and not is_unfrozen(inputs)


def as_law(inputs: Any) -> Law:
    """Read what the user gave as ``inputs``, at one θ."""
    if isinstance(inputs, Joint):
        check_dimension(dim := inputs.support._dim)
        return _named(Dependent(inputs), Names(((),), ((dim,),)))
    distribution = any(hasattr(inputs, method) for method in ("rvs", "icdf"))
    if not (distribution or is_list(inputs) or isinstance(inputs, Mapping)):
        raise TypeError(
            "inputs must be a list or a dict of scipy.stats distributions, a glrlib.Joint, or "
            f"a function of theta that returns one of them; got {inputs!r:.80}."
        )
    labelled, shapes = [], {}
    for keys, part in leaves(inputs):
        own, shape = unpack("inputs" + "".join(f"[{key!r}]" for key in keys), part)
        if not keys and not shape:  # a lone distribution counts as a list of one
            own, shape = unpack("inputs", [part])
        labelled += own
        shapes[keys] = shape
    check_dimension(sum(map(math.prod, shapes.values())))
    kind = Independent if all(has_density(given) for _, given in labelled) else General
    return _named(kind(labelled), Names(tuple(shapes), tuple(shapes.values())))


def _named(law: Law, names: Names) -> Law:
    law.names = names
    return law
