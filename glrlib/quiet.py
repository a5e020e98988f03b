"""Silencing a library's warnings on one thread."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np


class _Here(threading.local):
    """Stands in for a filter's pattern, and matches any text on one thread alone."""

    active = False

    def match(self, text: str) -> bool:
        return self.active


@contextmanager
def quietly() -> Iterator[None]:
    """``warnings.catch_warnings`` swaps the process's filters, and two threads can leave it so."""
    filters: Any = warnings.filters
    here = _Here()
    entry = ("ignore", here, Warning, None, 0)
    here.active = True
    filters.insert(0, entry)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        here.active = False
        with suppress(ValueError):  # someone has reset the filters
            filters.remove(entry)
