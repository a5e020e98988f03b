"""What the two ends of a cell reveal: whether it holds a jump, where, and of what cause."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

WIDTH = 1e-7  # of a final cell. Crossings closer than this count as one
_NARROWEST = 3e-5  # a hint is followed into cells this narrow
_FLAT = 1e-9  # a slope this far below that of the other side is only rounding
_ON_SURFACE = 1e-3  # a margin this close to 0, along the line, may be the cause of a jump


class Point(NamedTuple):
    """What the program shows at a place t on the line. Slopes are along the line."""

    t: Any
    value: Any
    slope: Any
    labels: Any  # (k,)
    margins: Any  # (k,)
    slopes: Any  # (k,)
    pattern: Any  # a checksum of the signs that the hints show


class Evidence(NamedTuple):
    low: Any
    high: Any
    jump: Any  # the size of the jump that a cell shows
    doubt: Any  # whether it may hold one
    hint: Any  # whether something changes there that a flat margin may hide


def span(a: Point, b: Point) -> tuple[Array, Array]:
    return jnp.minimum(a.t, b.t), jnp.maximum(a.t, b.t)


def _jump(a: Point, b: Point) -> Array:
    """From the lower of two points to the higher, less what their slopes explain."""
    unexplained = b.value - a.value - (b.t - a.t) * (a.slope + b.slope) / 2
    return jnp.where(a.t < b.t, unexplained, -unexplained)


def pattern(hints: tuple[Array, Array], slopes: tuple[Array, Array]) -> Array:
    """One number that changes when a signed hint passes 0, or when any hint turns back."""
    signs = jnp.concatenate([hints[0], *slopes]) > 0
    return jnp.where(signs, jnp.arange(1.0, len(signs) + 1), 0).sum()


def evidence(a: Point, b: Point, unrecorded: bool) -> Evidence:
    """With ``unrecorded``, only a change that no label explains counts as a jump."""
    # How far each end's tangent would take a margin towards 0 within the cell. If both head that
    # way and one gets there, or one does so steeply, the margin may cross and come back.
    step = (b.t - a.t)[..., None]
    from_a = jnp.where(a.margins > 0, -step, step) * a.slopes
    from_b = jnp.where(b.margins > 0, step, -step) * b.slopes
    times = jnp.where((from_a >= 0) & (from_b >= 0), 1, 3)
    hidden = (from_a > times * jnp.abs(a.margins)) | (from_b > times * jnp.abs(b.margins))
    signs = jnp.where(a.labels != b.labels, 2, hidden).astype(jnp.int8).max(axis=-1)
    jump = jnp.abs(_jump(a, b))
    shown = ((signs == 2) != unrecorded) & jnp.isfinite(jump)
    hint = (a.pattern != b.pattern) & (jnp.abs(b.t - a.t) > _NARROWEST)
    return Evidence(*span(a, b), jnp.where(shown, jump, 0), signs > 0, hint)


def guess(a: Point, b: Point) -> Array:
    """Newton's step for the first label that differs, a hair too far so that the cell closes."""
    differ, step = a.labels != b.labels, b.t - a.t
    first, hair = _first(differ), WIDTH / 3 / jnp.abs(step)
    from_a, from_b = (-_at(end.margins, first) / _at(end.slopes, first) / step for end in (a, b))
    from_a, from_b = (jnp.where(part >= 0, part + hair, 1) for part in (from_a, -from_b))
    part = jnp.where(from_a < from_b, from_a, 1 - from_b)
    return a.t + step * jnp.where((first < len(differ)) & (part > 0) & (part < 1), part, 1 / 2)


def final_jump(a: Point, b: Point) -> tuple[Array, Array]:
    """The jump in a tiny cell, or 0 for a kink; and whether it is too large for a cusp."""
    jump, width = _jump(a, b), jnp.abs(b.t - a.t)
    rounding = 1e-14 * (jnp.abs(a.value) + jnp.abs(b.value))
    kink = 10 * width * jnp.abs(b.slope - a.slope) + rounding
    cusp = 10 * width * (jnp.abs(a.slope) + jnp.abs(b.slope)) + 1e8 * rounding
    return jnp.where((jnp.abs(jump) <= kink) & jnp.isfinite(kink), 0, jump), ~(jnp.abs(jump) < cusp)


def cause_of(a: Point, b: Point) -> tuple[Array, Array]:
    """The changed label whose margin vanishes here, and where. The others are its effects.

    A margin may show the surface from one side only, as that of ``maximum(v, 0) > 0`` does.
    Or it may only touch 0, with no change of label, as the divisor ``abs(v)`` does.
    """
    flat = _FLAT * jnp.fmax(jnp.abs(a.slopes), jnp.abs(b.slopes))
    of_a, of_b = (
        jnp.where(jnp.abs(end.slopes) > flat, jnp.abs(end.margins / end.slopes), jnp.inf)
        for end in (a, b)
    )
    distance = jnp.fmin(of_a, of_b)
    changed = (a.labels != b.labels) | ((a.slopes * b.slopes < 0) & (distance < WIDTH))
    distance = jnp.where(changed, jnp.where(distance < _ON_SURFACE, distance, 1), 2)
    cause, nearest = least(distance), distance.min()
    # Where the margin is smooth, go to its very root, since its slope may change fast.
    margin, slope = _at(a.margins, cause), _at(a.slopes, cause)
    secant = (_at(b.margins, cause) - margin) / (b.t - a.t)
    smooth = jnp.abs(_at(b.slopes, cause) - slope) + jnp.abs(secant - slope) < jnp.abs(slope) / 10
    root = jnp.clip(a.t - margin / slope, *span(a, b))
    t = jnp.where(smooth, root, jnp.where(_at(of_a, cause) <= _at(of_b, cause), a.t, b.t))
    return jnp.where(nearest < 2, cause, -1), jnp.where(nearest < 1, t, jnp.nan)


def _first(flags: Array) -> Array:
    return jnp.where(flags, jnp.arange(len(flags)), len(flags)).min()


def least(values: Array) -> Array:
    """``argmin``, in operations that vectorise, and whether or not XLA rounds twice alike."""
    return _first(values <= values.min() + 1e-12)


def _at(row: Array, index: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(row, index, keepdims=False, allow_negative_indices=False)


def entry(rows: Array, index: Array) -> Array:
    """rows[index], in operations that vectorise."""
    chosen = (jnp.arange(len(rows)) == index).reshape(-1, *[1] * (rows.ndim - 1))
    return jnp.where(chosen, rows, jnp.zeros_like(rows)).sum(axis=0, dtype=rows.dtype)
