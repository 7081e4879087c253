"""Frequencies, and carriages where they are capped, for fixed lines."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, pytree
from rtnd_jax.model.designs import Lines, batch_size
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.id_lists import padded
from rtnd_jax.model.line_sets import lines_of
from rtnd_jax.search.draws import below, uniform
from rtnd_jax.search.levels import Levels, nudged, service_genes, with_service
from rtnd_jax.search.problems import ServiceProblem
from rtnd_jax.search.spaces import crossing
from rtnd_jax.search.view.views import View

# The chances of a second and a third line changing with the first.
MORE_LINES = (0.4, 0.1)


class Service(NamedTuple):
    level: Array  # (lines,): positions in the list of frequencies
    extra: Array | None  # (lines,): carriages above the least


@pytree
class ServiceSpace:
    stops: Array
    levels: Levels

    @classmethod
    def of(cls, view: View[ServiceProblem]) -> "ServiceSpace":
        levels = Levels.of(view.problem)
        assert levels is not None and view.lines is not None
        return cls(padded(lines_of(view.lines)), levels)

    def decode(self, genes: Service) -> Lines:
        return with_service(self.stops, self.levels, genes.level, genes.extra)

    def encode(self, view: View[ServiceProblem], design: Lines) -> Service:
        assert view.lines is not None
        plan = (
            isinstance(design, Lines)
            and batch_size(design) is None
            and design.frequency is not None
        )
        if not plan or lines_of(design) != lines_of(view.lines):
            raise InputError(
                "The start must be the problem's own lines, with frequencies."
            )
        return Service(*service_genes(self.levels, design, len(self.stops)))

    def initial(
        self, view: View[ServiceProblem], random: np.random.Generator
    ) -> Service:
        """One frequency on all lines, and the longest trains, which are the likeliest to carry the load."""
        level = np.full(len(self.stops), random.integers(self.levels.count), np.int32)
        return Service(level, self.levels.extra_of(None, len(level)))

    def cross(self, key: Array, mother: Service, father: Service) -> Service:
        rows = crossing.either_parent(key, len(self.stops))
        return crossing.with_rows(rows, mother, father)

    def neighbours(
        self, key: Array, genes: Service, count: int
    ) -> tuple[Service, Array]:
        draws = uniform(key, 3, 5, count, 1)
        lines = len(self.stops)
        level = genes.level[None]
        extra = None if genes.extra is None else genes.extra[None]
        for (chance, line, what, step, length), odds in zip(draws, (1.0, *MORE_LINES)):
            picked = (jnp.arange(lines)[None] == below(line, lines)) & (chance < odds)
            # Frequency and length trade against each other, so they also change together.
            retimed = picked if extra is None else picked & (what < 0.7)
            level = jnp.where(retimed, nudged(level, step, self.levels.count), level)
            extra = self.levels.resized(extra, picked & (what > 0.3), length)
        return Service(level, extra), jnp.ones(count, bool)
