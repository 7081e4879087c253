"""`DesignSpace`: the moves and the judge of our own methods, as functions of batches of real designs."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array
from rtnd_jax.model.designs import Design, Lines, batch_size
from rtnd_jax.model.errors import InputError, check_count
from rtnd_jax.model.robust import Disruptions
from rtnd_jax.paths.compiling import running_once
from rtnd_jax.scoring.objectives import sign_of
from rtnd_jax.search import infeasibility
from rtnd_jax.search.draws import below, split, subkey, uniform
from rtnd_jax.search.goal import make_goal
from rtnd_jax.search.interfaces import LARGEST_STEP, Genes, choose, stack, take
from rtnd_jax.search.open.readers import LineReader, reader_of
from rtnd_jax.search.problems import Problem
from rtnd_jax.search.spaces import space_of
from rtnd_jax.search.spaces.lines import LineSpace
from rtnd_jax.search.view.views import view_of

# A sample crosses two of so many starts, which are made on the host, and changes the child so many times.
STARTS = 32
CHANGES = 4
# Some changes are not allowed, so a mutation takes the first that is, of this many.
TRIES = 4


@jax.tree_util.register_pytree_node_class
class DesignSpace:
    """A problem's designs, for a method of your own: the moves and the judge that `solve` uses.

    Each method is a pure JAX function of batches of `Links` or `Lines`, and the space is a pytree. `sample`, `mutate`
    and `cross` keep the rules for a line, but may break a limit on the whole design, which `judge` then reports.

    Args:
        problem: a `LinkProblem`, `LineProblem`, `ServiceProblem` or `NetworkProblem`.

    Example:
        >>> import jax
        >>> space = rt.DesignSpace(rt.LinkProblem(rt.load("marin9"), budget=48))
        >>> objective, violation = space.judge(space.sample(jax.random.key(0), 8))
        >>> objective.shape, float(violation.max())
        ((8,), 0.0)
    """

    def __init__(self, problem: Problem) -> None:
        _refuse_what_needs_solve(problem)
        view = view_of(problem)
        if view.ways_round:
            raise InputError(
                "DesignSpace cannot take candidates that are one-way streets. Use solve with a Method of your own."
            )
        infeasibility.refuse_hopeless(view)
        space = space_of(view)
        if view.usual_start is None:
            random = np.random.default_rng(0)
            starts = stack(space.initial(view, random) for _ in range(STARTS))
        else:
            starts = stack([space.encode(view, view.seen(view.usual_start))] * STARTS)
        with running_once():
            goal = make_goal(view)
        parts = jax.device_put((space, reader_of(view, space), goal, starts))
        self._space, self._reader, self._goal, self._starts = parts

    @property
    def minimises(self) -> bool:
        """Whether a smaller objective is better."""
        return sign_of(self._goal.objective) < 0

    def sample(self, key: Array, count: int) -> Design:
        """A batch of `count` random designs, for a key from `jax.random`."""
        check_count("count", count, most=LARGEST_STEP)
        return self._sample(_words(key), count)

    def mutate(self, key: Array, designs: Design) -> Design:
        """Each design after one of annealing's moves. Now and then one finds none, and stays as it is."""
        return self._mutate(_words(key), designs)

    def cross(self, key: Array, mothers: Design, fathers: Design) -> Design:
        """A child of each pair, made of whole lines, or of the links of a district."""
        return self._cross(_words(key), mothers, fathers)

    def judge(self, designs: Design) -> tuple[Array, Array]:
        """Each design's objective and violation, as `solve` compares them. The violation is 0 if it is feasible."""
        return self._judge(designs)

    def next_stops(self, designs: Lines) -> Array:
        """Where each line may go on to from its last stop, or begin: bool (batch, lines, the city's stations)."""
        if not isinstance(self._space, LineSpace):
            raise InputError(
                "next_stops needs a LineProblem or NetworkProblem with no pool."
            )
        return self._next_stops(designs)

    @partial(jax.jit, static_argnames="count")
    def _sample(self, key: Array, count: int) -> Design:
        parents_key, crossing_key, changes_key = split(key, 3)
        parents = below(uniform(parents_key, 2, count), STARTS)
        mothers, fathers = (take(self._starts, own) for own in parents)
        genes = jax.vmap(self._space.cross)(
            split(crossing_key, count), mothers, fathers
        )

        def change(number: Array, genes: Genes) -> Genes:
            return self._changed(subkey(changes_key, number), genes)

        return self._designs(jax.lax.fori_loop(0, CHANGES, change, genes))

    @jax.jit
    def _mutate(self, key: Array, designs: Design) -> Design:
        genes, _ = self._reader.genes(designs)
        return self._designs(self._changed(key, genes))

    @jax.jit
    def _cross(self, key: Array, mothers: Design, fathers: Design) -> Design:
        (hers, _), (his, _) = map(self._reader.genes, (mothers, fathers))
        count = batch_size(mothers) or 0
        if count != batch_size(fathers):
            raise InputError(
                f"There are {count} mothers and {batch_size(fathers)} fathers. Give as many of each."
            )
        return self._designs(jax.vmap(self._space.cross)(split(key, count), hers, his))

    @jax.jit
    def _judge(self, designs: Design) -> tuple[Array, Array]:
        genes, broken_rules = self._reader.genes(designs)
        verdict = self._goal.judge(self._space.decode(genes))
        objective = sign_of(self._goal.objective) * verdict.merit
        return objective, verdict.violation + broken_rules

    @jax.jit
    def _next_stops(self, designs: Lines) -> Array:
        reader = self._reader
        assert isinstance(reader, LineReader)
        stops, lost = reader.on_the_graph(designs)
        onward = jax.vmap(jax.vmap(reader.editor.next_stops))(stops) & ~lost[..., None]
        in_the_city = onward[..., reader.position] & (reader.position >= 0)[None, None]
        return in_the_city[:, : designs.stops.shape[-2]]

    def _changed(self, key: Array, genes: Genes) -> Genes:
        def change(key: Array, own: Genes) -> Genes:
            proposals, allowed = self._space.neighbours(key, own, TRIES)
            return choose(allowed.any(), take(proposals, allowed.argmax()), own)

        count = len(jax.tree.leaves(genes)[0])
        return jax.vmap(change)(split(key, count), genes)

    def _designs(self, genes: Genes) -> Design:
        return self._goal.placed(self._space.decode(genes))

    def tree_flatten(self) -> tuple[tuple, None]:
        """For JAX."""
        return (self._space, self._reader, self._goal, self._starts), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: tuple) -> "DesignSpace":
        """For JAX."""
        space = object.__new__(cls)
        space._space, space._reader, space._goal, space._starts = parts
        return space


def _refuse_what_needs_solve(problem: Any) -> None:
    """These are not one design with one objective: they take several searches, or several designs."""
    if not isinstance(problem, Problem) or type(problem) is Problem:
        raise InputError(
            "DesignSpace needs a LinkProblem, LineProblem, ServiceProblem or NetworkProblem."
        )
    given = {
        "stages": getattr(problem, "stages", None) is not None,
        "extend": getattr(problem, "extend", False),
        "rho": getattr(problem.robust, "rho", None) is not None,
        "Disruptions": isinstance(problem.robust, Disruptions),
    }
    for name in filter(given.get, given):
        raise InputError(
            f"DesignSpace cannot take {name}. Drop it, or use solve with a Method of your own."
        )


def _words(key: Any) -> Array:
    """A key from `jax.random` as the two words that a search's draws take."""
    is_typed = jnp.issubdtype(getattr(key, "dtype", int), jax.dtypes.prng_key)
    is_raw = getattr(key, "dtype", None) == np.uint32
    if not ((is_typed and key.shape == ()) or (is_raw and key.shape == (2,))):
        raise InputError("key must be one key, such as jax.random.key(0).")
    return jax.random.bits(key, (2,), jnp.uint32)
