"""New lines together with extensions of kept ones. An extension is a row of stops that starts at its line's end."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, changed, pytree, static
from rtnd_jax.model.designs import Lines, arrays_of
from rtnd_jax.model.id_lists import padded
from rtnd_jax.search.draws import below, split, uniform
from rtnd_jax.search.interfaces import choose, first_true, take
from rtnd_jax.search.levels import service_genes
from rtnd_jax.search.problems import LineProblem
from rtnd_jax.search.spaces import crossing
from rtnd_jax.search.spaces.lines import ALIGNED_SPARES, LineSpace, Plan
from rtnd_jax.search.view.line_ends import Ends
from rtnd_jax.search.view.views import View

MOST_ADDED = 12
_STEPS = 3
# How often a proposal changes an extension, where it could change a new line.
EXTENDING = 0.4


class Extended(NamedTuple):
    new: Plan
    extensions: Array  # (ends, longest)


@pytree
class ExtensionSpace:
    lines: LineSpace
    ends: Ends
    adds_lines: bool = static()

    @classmethod
    def of(cls, view: View[LineProblem]) -> "ExtensionSpace":
        assert view.ends is not None
        return cls(LineSpace.of(view), view.ends, view.problem.max_lines != 0)

    def decode(self, genes: Extended) -> Lines:
        new = self.lines.decode(genes.new)
        ends = genes.extensions.shape[1]
        service = {
            name: jnp.pad(array, [(0, 0), (0, ends)])
            for name, array in arrays_of(new).items()
            if name != "stops"
        }
        return changed(
            new, stops=jnp.concatenate([new.stops, genes.extensions], axis=1), **service
        )

    def _unextended(self, new: Plan) -> Extended:
        return Extended(
            new, padded(self.ends.station[:, None].tolist(), self.lines.editor.longest)
        )

    def encode(self, view: View[LineProblem], design: Lines) -> Extended:
        return self._unextended(self.lines.encode(view, design))

    def initial(self, view: View[LineProblem], random: np.random.Generator) -> Extended:
        if self.adds_lines:
            return self._unextended(self.lines.initial(view, random))
        no_line = padded([()], self.lines.editor.longest)
        return self._unextended(
            Plan(no_line, *service_genes(self.lines.levels, None, 1))
        )

    def cross(self, key: Array, mother: Extended, father: Extended) -> Extended:
        line_key, end_key = split(key)
        ends = crossing.either_parent(end_key, len(mother.extensions))
        return Extended(
            self.lines.cross(line_key, mother.new, father.new),
            crossing.with_rows(ends, mother.extensions, father.extensions),
        )

    def _regrown(self, extensions: Array, draws: Array) -> tuple[Array, Array]:
        """Drops some stops of one extension and takes a few random steps. Now and then another gives up a stop."""
        editor = self.lines.editor
        end_draw, cut_draw, steps_draw, other_draw, pay_draw, *walk = draws
        lengths = (extensions >= 0).sum(axis=1, dtype=jnp.int32)
        place = jnp.arange(extensions.shape[1])
        end = below(end_draw, len(extensions))
        length = lengths[end] - below(cut_draw**2, lengths[end])
        row = jnp.where(place < length, extensions[end], -1)
        allowed = jnp.bool_(True)
        steps = below(steps_draw, _STEPS + 1)
        for step, draw in enumerate(walk):
            here = row[length - 1]
            stop = editor.near[here, below(draw, editor.degree[here])]
            taken = step < steps
            allowed &= ~taken | ~(
                self.ends.served[end, stop]
                | (row == stop).any()
                | (editor.degree[here] == 0)
            )
            row = jnp.where(taken & (place == length), stop, row)
            length += taken
        allowed &= (length <= min(MOST_ADDED + 1, len(place))) & (
            row != extensions[end]
        ).any()
        allowed &= (length == 1) | editor.terminal[row[length - 1]]
        if editor.alignment is not None:
            heading = (
                jnp.zeros(2) if self.ends.heading is None else self.ends.heading[end]
            )
            allowed &= editor.alignment.within_length(row)[
                length - 1
            ] & editor.alignment.turns_allowed(row, heading)
        other = below(other_draw, len(extensions))
        pays = (
            (pay_draw < 0.3)
            & (lengths[other] > 1)
            & editor.terminal[extensions[other, lengths[other] - 2]]
        )
        shortened = jnp.asarray(extensions).at[other, lengths[other] - 1].set(-1)
        return jnp.where(pays, shortened, extensions).at[end].set(row), allowed

    def neighbours(
        self, key: Array, genes: Extended, count: int
    ) -> tuple[Extended, Array]:
        line_key, end_key, kind_key = split(key, 3)
        draws = uniform(end_key, ALIGNED_SPARES * count, 5 + _STEPS)
        extensions, allowed = jax.vmap(self._regrown, (None, 0))(
            genes.extensions, draws
        )
        extensions, allowed = take((extensions, allowed), first_true(allowed, count))
        same = jax.tree.map(
            lambda array: jnp.broadcast_to(array, (count, *array.shape)), genes
        )
        extended = same._replace(extensions=extensions), allowed
        if not self.adds_lines:
            return extended
        new, new_allowed = self.lines.neighbours(line_key, genes.new, count)
        extends = (uniform(kind_key, count) < EXTENDING) & allowed
        return choose(extends, extended, (same._replace(new=new), new_allowed))
