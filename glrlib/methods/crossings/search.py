"""Finding some of the crossings on a line, each with a known chance.

A stretch of the line is cut into cells, some cells are kept, and so on until they are tiny. Three
guides share out their attention among the cells: one follows the jumps that show, one also the
cells that may hide a jump, and one looks everywhere, though mostly where there is a hint. So a poor
guess adds variance, never bias.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .cells import WIDTH, Evidence, Point, cause_of, entry, evidence, final_jump, guess, least, span

CELLS = 4  # of the grid with which each pass starts
CUTS = 4  # at Newton's guess, after the grid
_BULK = 4.0  # the grid is finest within this distance of the middle of a line
_BLIND = 2.0  # in a stretch narrower than this, the blind guide mostly follows the others, or stops


class Effort(NamedTuple):
    """How many cells of a line each guide may keep at a time, on average."""

    jumps: Any
    doubts: Any
    blind: Any
    unrecorded: bool = False  # follow changes that no label explains, as a check does

    def chance(self, attention: Any) -> Any:
        """That a cell with this attention is kept. It takes NumPy arrays too."""
        kept = self.jumps * attention[0] + self.doubts * attention[1] + self.blind * attention[2]
        return kept.clip(max=1)


class Cell(NamedTuple):
    low: Any
    high: Any
    attention: Any  # (3,)  its share of each guide's; 0 if it was not kept


class Found(NamedTuple):
    """The cell that a pass ends in."""

    low: Any
    high: Any
    attention: Any
    jump: Any  # in the outcome, less what its slopes explain
    steep: Any  # whether that is more than a kink or a cusp would give
    cause: Any  # a label that changes there, or −1
    t: Any  # where that label's margin shows the surface; NaN if it does not


def narrow(
    look: Callable[[Array], Point], stretch: Cell, u: Array, effort: Effort
) -> tuple[Found, Cell]:
    """One pass: a grid, then a few cuts. It follows one cell, and sets the other kept ones aside.

    ``u`` holds CUTS + 2 uniform numbers.
    """
    read = partial(evidence, unrecorded=effort.unrecorded)
    grid = jax.vmap(look)(_grid(stretch, u[0]))
    lows, highs = (jax.tree.map(lambda a, k=k: a[k:][:CELLS], grid) for k in (0, 1))
    best, attention, aside = _keep(read(lows, highs), stretch.attention, u[1], effort)
    low, high = jax.tree.map(lambda array: entry(array, best), (lows, highs))

    def cut(state: tuple[Point, Point, Array], u: Array) -> tuple[Any, Cell]:
        older, newer, before = state  # the cell's ends
        wide = jnp.abs(newer.t - older.t) > WIDTH
        middle = look(jnp.where(wide, guess(older, newer), newer.t))
        halves = read(older, middle), read(newer, middle)
        half, attention, aside = _keep(jax.tree.map(_pair, *halves), before, u, effort)
        end = jax.tree.map(partial(jnp.where, wide & (half == 1)), newer, older)
        other = jax.tree.map(lambda pair: entry(pair, 1 - half), aside)
        other = other._replace(attention=other.attention * wide)
        return (end, middle, jnp.where(wide, attention, before)), other

    (a, b, attention), others = jax.lax.scan(cut, (low, high, attention), u[2:])
    found = Found(*span(a, b), attention, *final_jump(a, b), *cause_of(a, b))
    return found, jax.tree.map(lambda *parts: jnp.concatenate(parts), aside, others)


def _grid(stretch: Cell, offset: Array) -> Array:
    """The ends of the cells, shifted at random. A tiny stretch stays whole."""
    low, high = (t / jnp.sqrt(_BULK**2 + t**2) for t in stretch[:2])
    even = low + (high - low) * (jnp.arange(1, CELLS) + offset - 0.5) / CELLS
    inner = jnp.clip(_BULK * even / jnp.sqrt(1 - even**2), stretch.low, stretch.high)
    inner = jnp.where(stretch.high - stretch.low > WIDTH, inner, stretch.low)
    return jnp.concatenate([stretch.low[None], inner, stretch.high[None]])


def _keep(cells: Evidence, before: Array, u: Array, effort: Effort) -> tuple[Array, Array, Cell]:
    """Return the cell to follow, its attention, and the cells with that of the others kept."""
    width, distance = cells.high - cells.low, jnp.clip(0, cells.low, cells.high)
    density = jnp.exp(-(distance**2) / 2)
    shown, doubted = _shares(cells.jump * density), _shares(cells.doubt * density)
    jumps = jnp.where(shown.any(), shown, doubted)
    doubts = (jumps + doubted) / 2
    even = _shares(width / (1 + distance**2))
    hinted = _shares(doubts + _shares(cells.hint * density))
    blind = hinted + (even - hinted) * width.sum() / (width.sum() + _BLIND)
    attention = jnp.stack([jumps, doubts, blind], axis=1) * before
    # Lay the chances end to end, and keep the cells in which u, u + 1, ... fall.
    chances = effort.chance(attention.T) / effort.chance(before)
    ends = jnp.tril(jnp.broadcast_to(chances, (len(chances),) * 2)).sum(axis=1)
    kept = (u - ends) % 1 >= 1 - chances
    best = least(jnp.where(kept, -jumps, 1))
    attention = jnp.where(kept[:, None], attention, 0)
    others = jnp.where((jnp.arange(len(kept)) == best)[:, None], 0, attention)
    return best, entry(attention, best), Cell(cells.low, cells.high, others)


def _shares(sizes: Array) -> Array:
    return jnp.where(sizes > 0, sizes / sizes.sum(), 0)


def _pair(first: Array, second: Array) -> Array:
    return jnp.stack([first, second])
