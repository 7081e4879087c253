"""Population annealing: a few chains, each of which scores many proposals a step."""

from dataclasses import dataclass

from rtnd_jax.model.arrays import as_real, changed, checked_scalar
from rtnd_jax.model.errors import InputError, check_amount, check_count
from rtnd_jax.paths import backends
from rtnd_jax.search.interfaces import LARGEST_POPULATION, LARGEST_STEP, Search, Space
from rtnd_jax.search.methods.annealing import edited_lines
from rtnd_jax.search.methods.annealing.chains import Chains
from rtnd_jax.search.methods.annealing.metropolis import Metropolis
from rtnd_jax.search.methods.base import Method
from rtnd_jax.search.problems import LineProblem
from rtnd_jax.search.scoring_time import batch_a_step
from rtnd_jax.search.spaces import space_of
from rtnd_jax.search.spaces.lines import LineSpace
from rtnd_jax.search.spaces.links import LinkSpace
from rtnd_jax.search.spaces.pools import PoolSpace
from rtnd_jax.search.spaces.stages import StagedLinks
from rtnd_jax.search.view.views import View

# Where chains share a plan, each has about this many of its lines to choose from.
LINES_A_CHAIN = 6


@dataclass(frozen=True, kw_only=True)
class Annealing(Method):
    """The default method for every problem: chains that each score many proposals a step.

    Each chain's temperature is set from its own recent proposals, so that a falling share of the worse ones would
    be accepted. As it falls, the worst chains are replaced by the best. Settings left as None suit the problem and
    device.

    Args:
        chains: how many run side by side.
        proposals: for each chain and step.
        start_acceptance: the share of worse proposals that would be accepted at the start.
        end_acceptance: the same at the end. It falls geometrically.

    Example:
        >>> problem = rt.LinkProblem(rt.load("marin9"), budget=48, choice=rt.Threshold())
        >>> rt.solve(problem, rt.Annealing(chains=4), stop=rt.Stop(iterations=200)).objective
        1004.0
    """

    chains: int | None = None
    proposals: int | None = None
    start_acceptance: float | None = None
    end_acceptance: float | None = None

    def __post_init__(self) -> None:
        check_count("chains", self.chains, most=LARGEST_POPULATION)
        check_count("proposals", self.proposals, most=LARGEST_POPULATION)
        check_count(
            "chains × proposals",
            (self.chains or 1) * (self.proposals or 1),
            most=LARGEST_STEP,
        )
        check_amount("start_acceptance", self.start_acceptance, 0.99)
        check_amount(
            "end_acceptance", self.end_acceptance, self.start_acceptance or 0.99
        )
        if 0 in (self.start_acceptance, self.end_acceptance):
            raise InputError("An acceptance is 0; give a small share, such as 0.001.")

    def _search(self, view: View) -> Search:
        space = space_of(view)
        if (
            backends.platform() != "cpu"
            and self.chains is None
            and can_share(view, space)
        ):
            return sharing_chains(self, view, space)
        return self._chains(view, space)

    def _usual_acceptance(self, space: Space) -> tuple[float, float]:
        if isinstance(space, LinkSpace | StagedLinks):
            # Nearly all changes to a good link set lose something, so those chains must end colder to settle.
            return 0.1, 0.0001
        return 0.15, 0.004 if _lines_are_unconstrained(space) else 0.002

    def _chains(self, view: View, space: Space) -> "Chains":
        batch = batch_a_step(view)
        usual_proposals = 32
        if _lines_are_unconstrained(space) and backends.platform() == "cpu":
            batch = max(8, batch // 4)
            usual_proposals = 8
        if _shares_a_fleet(view, space) and backends.platform() == "cpu":
            usual_proposals = 8
        if isinstance(space, LinkSpace) and space.is_sparse:
            # Good networks lie far apart there, so more chains each look less closely.
            usual_proposals = 8
        kind: type[Chains] = Chains
        starts_hot = _shares_a_fleet(view, space)
        if edited_lines.suits(view, space):
            kind = edited_lines.EditingChains
            starts_hot |= _lines_are_unconstrained(space)
            if backends.platform() == "cpu":
                # A large plan takes so long to settle that one chain beats two.
                batch = usual_proposals = 16
        proposals = self.proposals
        if proposals is None:
            proposals = (
                max(4, batch // self.chains)
                if self.chains
                else min(batch, usual_proposals)
            )
        chains = self.chains or max(1, batch // proposals)
        usual_start, usual_end = (
            (0.3, 0.004) if starts_hot else self._usual_acceptance(space)
        )
        start = self.start_acceptance or max(usual_start, self.end_acceptance or 0)
        end = self.end_acceptance or min(usual_end, start)
        return kind(space, as_real([start, end]), chains, proposals)


def chains_of(method: Annealing, view: View, space: Space) -> Chains:
    return method._chains(view, space)


def can_share(view: View, space: Space) -> bool:
    """Edits that each keep within a budget could break it together."""
    return (
        edited_lines.suits(view, space)
        and _lines_are_unconstrained(space)
        and not view.problem.constraints
        and view.slots >= 2 * LINES_A_CHAIN
    )


def sharing_chains(method: Annealing, view: View, space: Space) -> Chains:
    """How a card anneals a large plan."""
    assert isinstance(space, LineSpace)
    acceptance = chains_of(method, view, space).acceptance
    return edited_lines.SharingChains(
        space, acceptance, view.slots // LINES_A_CHAIN, method.proposals or 32
    )


def _shares_a_fleet(view: View, space: Space) -> bool:
    """Free lines and their frequencies, for the least time with a given fleet. Good plans lie far apart there."""
    by_time = view.problem.objective.name in ("mean_time", "served_time")
    return (
        isinstance(space, LineSpace)
        and by_time
        and getattr(view.problem, "max_fleet", None) is not None
    )


def _lines_are_unconstrained(space: Space) -> bool:
    """Free lines without a budget or trains. Many changes are acceptable there, and a chain takes one a step."""
    return isinstance(space, LineSpace) and not space.budgeted and space.levels is None


@dataclass(frozen=True, kw_only=True)
class PoolAnnealing(Annealing):
    """Annealing that replaces whole lines by the rules of Kermanshahi et al. (2010).

    Without a `pool` in the problem it makes one: every allowed line, or a sample of 5,000.

    Args:
        chains: how many run side by side.
        proposals: for each chain and step.
        start_acceptance: the share of worse proposals that would be accepted at the start; 0.6 by default.
        end_acceptance: the same at the end; 0.01 by default.
        temperature: runs the paper's own annealing from this temperature, in the objective's units; it used 200.
            One chain then changes one line a move, and ends with its schedule.
        cooling: with a temperature, the factor from each to the next.
        moves: with a temperature, the moves at each.
        temperatures: with a temperature, how many there are.

    Example:
        >>> problem = rt.LineProblem(rt.load("marin9"), max_lines=3, budget=48, cost_per_line=True)
        >>> rt.solve(problem, rt.PoolAnnealing(temperature=200)).iterations
        901
    """

    temperature: float | None = None
    cooling: float = 0.9
    moves: int = 30
    temperatures: int = 30

    def __post_init__(self) -> None:
        super().__post_init__()
        check_amount("cooling", self.cooling, 1)
        check_count("moves", self.moves, most=LARGEST_STEP)
        check_count("temperatures", self.temperatures, most=1000)
        if self.temperature is None:
            return
        checked_scalar("temperature", self.temperature, above=True)
        if self.proposals or self.start_acceptance or self.end_acceptance:
            raise InputError(
                "With a temperature, one proposal is made at a time. Drop proposals and the acceptances."
            )

    def _usual_acceptance(self, space: Space) -> tuple[float, float]:
        return 0.6, 0.01

    def _search(self, view: View) -> Search:
        if not isinstance(view.problem, LineProblem):
            raise InputError(
                "Pool annealing chooses lines. Use annealing for this problem."
            )
        space = space_of(view, pooled=True)
        if self.temperature is None:
            return self._chains(view, space)
        if not isinstance(space, PoolSpace):
            raise InputError(
                "A set temperature is for plain lines, without stages or extensions. Drop it."
            )
        schedule = (
            as_real(self.temperature),
            as_real(self.cooling),
            self.chains or 1,
            self.moves,
            self.temperatures,
        )
        return Metropolis(changed(space, one_line=True), *schedule)
