"""The base of all search methods, a user's included."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, ByIdentity, pytree, static
from rtnd_jax.model.errors import InputError
from rtnd_jax.search.draws import split
from rtnd_jax.search.goal import Goal
from rtnd_jax.search.interfaces import Found, Genes, Search, Space, Turn, choose, take
from rtnd_jax.search.spaces import space_of
from rtnd_jax.search.verdicts import Verdict, unjudged
from rtnd_jax.search.view.views import View


class Candidate(NamedTuple):
    """A design as a method holds it, or a batch of them. It is a pytree, so it can be part of a method's state."""

    genes: Genes
    verdict: Verdict

    @property
    def merit(self) -> Array:
        """The objective, negated if it is minimised."""
        return self.verdict.merit

    @property
    def violation(self) -> Array:
        """0 if every constraint is met; infinite for a start, which is not scored."""
        return self.verdict.violation

    def best(self) -> "Candidate":
        """The best of a batch: the least violation, then the highest merit."""
        return take(self, self.verdict.best())

    def beats(self, other: "Candidate") -> Array:
        return self.verdict.beats(other.verdict)

    def where(self, condition: Array, otherwise: "Candidate") -> "Candidate":
        """This candidate if the condition holds, and else the other."""
        return choose(jnp.asarray(condition), self, otherwise)


class Step:
    """What a method may use in one iteration."""

    def __init__(self, goal: Goal, space: Space, turn: Turn) -> None:
        self._goal = goal
        self._space = space
        self._turn = turn
        self._seen: list[Found] = []
        self.iteration = turn.iteration
        self.progress = turn.progress
        self.key = jax.random.wrap_key_data(jnp.asarray(turn.key), impl="threefry2x32")

    def neighbours(self, candidate: Candidate, count: int) -> Candidate:
        """A batch of `count` random changes to one candidate, scored. Each is offered as the search's result."""
        key = split(self._turn.key, len(self._seen) + 1)[-1]
        genes, allowed = self._space.neighbours(key, candidate.genes, count)
        verdict = self._goal.judge(self._space.decode(genes)).only(allowed)
        self._seen.append(Found(genes, verdict, allowed.sum()))
        return Candidate(genes, verdict)

    def found(self) -> Found:
        if not self._seen:
            raise InputError("A method's step must call step.neighbours at least once.")
        batches = [(found.genes, found.verdict) for found in self._seen]
        genes, verdict = jax.tree.map(lambda *parts: jnp.concatenate(parts), *batches)
        return Found(
            genes,
            verdict,
            sum((found.evaluations for found in self._seen), jnp.int32(0)),
        )


class Method:
    """The base of every search method. For your own, define `step`, and `init` if it needs more state.

    `solve` adds stopping, checkpoints, islands and rescoring in float64, for every kind of problem.

    Example:
        >>> class HillClimb(rt.Method):
        ...     def step(self, current, step):
        ...         best = step.neighbours(current, 64).best()
        ...         return best.where(best.beats(current), current)
        >>> problem = rt.LinkProblem(rt.load("marin9"), budget=48)
        >>> rt.solve(problem, HillClimb(), stop=rt.Stop(iterations=50)).status
        'feasible'
    """

    def init(self, start: Candidate) -> Any:
        """The state before the first step.

        Args:
            start: the user's starting design, or a random one. A candidate has `merit`, `violation`,
                `beats(other)` and `where(condition, otherwise)`; a batch of them has `best()`.

        Returns:
            Any pytree of arrays; by default the start itself.
        """
        return start

    def step(self, state: Any, step: Step) -> Any:
        """One iteration, as a JAX function. It is compiled, so it must be pure.

        Args:
            state: what `init` or the last step returned.
            step: has `neighbours(candidate, count)`, which changes and scores; a random `key`; the
                `iteration`; and the `progress` from 0 to 1. Call `neighbours` outside any JAX loop or `vmap`.

        Returns:
            The next state, with the same shapes.
        """
        raise InputError(f"{type(self).__name__} needs a method step(state, step).")

    def _search(self, view: View) -> Search:
        return _UsersSearch(space_of(view), ByIdentity(self))


def search_of(method: Method, view: View) -> Search:
    return method._search(view)


@pytree
class _UsersSearch(Search):
    space: Space
    method: ByIdentity = static()

    def init(self, view: View, random: np.random.Generator, start: Genes | None) -> Any:
        genes = self.space.initial(view, random) if start is None else start
        return jax.device_get(self.method.value.init(Candidate(genes, unjudged())))

    def step(self, goal: Goal, state: Any, turn: Turn) -> tuple[Any, Found]:
        step = Step(goal, self.space, turn)
        state = self.method.value.step(state, step)
        return state, step.found()
