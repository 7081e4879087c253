"""What a design must meet. Each limit says by how much a batch of designs breaks it, and why."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import (
    Array,
    ByIdentity,
    Parameter,
    as_real,
    look_up,
    pytree,
    static,
)
from rtnd_jax.model.designs import Design, Lines, with_batch_axes
from rtnd_jax.model.economics import rounding
from rtnd_jax.model.instance import has_zones, mode_of, topology_of
from rtnd_jax.model.line_sets import joined
from rtnd_jax.scoring.city import City
from rtnd_jax.scoring.costs.fleets import fleet_of
from rtnd_jax.scoring.costs.kept_costs import fleets_of
from rtnd_jax.scoring.objectives import for_each_design
from rtnd_jax.scoring.plans import lay_out, lines_on
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Setting
from rtnd_jax.search.constraints import Constraint
from rtnd_jax.search.problems import (
    LineProblem,
    LinkProblem,
    NetworkProblem,
    Problem,
    ServiceProblem,
    kept_cost_and_fleet,
)

# Demand that shows whether stations connect, as a share of all demand; too small to show in any score.
TRACE = 1e-20
# The violation for each thing too many, where a constraint counts things.
_EACH = 0.1


class Candidates(NamedTuple):
    """A scored batch of designs."""

    setting: Setting
    designs: Design
    scores: Scores
    value: Array  # (batch,): the nominal objective


class Limit:
    """A constraint as a search holds it: a pytree that judges a batch."""

    reads: ClassVar[
        tuple[str, ...]
    ] = ()  # the scores that it needs, beside the build cost

    def explain(self, problem: Problem, design: Design, scores: Scores) -> str:
        """The rest of a sentence that starts "The closest"."""
        raise NotImplementedError

    def violations(self, candidates: Candidates) -> Array:
        """(batch,), and never below 0."""
        raise NotImplementedError


@pytree
class UsersLimit(Limit):
    """Carries a user's constraint into a compiled program: as an input if it is a pytree, and else as a part."""

    as_input: Constraint | None
    as_part: ByIdentity | None = static()

    @classmethod
    def of(cls, constraint: Constraint) -> "UsersLimit":
        is_leaf = jax.tree_util.all_leaves([constraint])
        return cls(None, ByIdentity(constraint)) if is_leaf else cls(constraint, None)

    @property
    def constraint(self) -> Any:
        return self.as_input if self.as_part is None else self.as_part.value

    def explain(self, problem: Problem, design: Design, scores: Scores) -> str:
        return self.constraint.explain(problem, design, scores)

    def violations(self, candidates: Candidates) -> Array:
        designs = with_batch_axes(candidates.designs, len(candidates.value))
        owner = f"The constraint {type(self.constraint).__name__}"
        amount = for_each_design(
            self.constraint.violation, owner, designs, candidates.scores
        )
        amount = amount.astype(candidates.value.dtype)
        return jnp.where(jnp.isnan(amount), 1, jnp.clip(amount, 0, 1e30))


def excess(amount: Array, limit: Array, kept: Parameter) -> Array:
    """What comes on top of `kept` beyond the limit, as a share of it; none if it is only rounding."""
    share = (amount - kept - limit) / jnp.where(limit > 0, limit, 1)
    return jnp.where(amount > (limit + kept) * (1 + rounding(amount)), share, 0)


@pytree
class Valid(Limit):
    def explain(self, problem: Problem, design: Design, scores: Scores) -> str:
        return "cannot be scored"

    def violations(self, candidates: Candidates) -> Array:
        return jnp.where(candidates.scores.valid, 0, jnp.inf).astype(
            candidates.value.dtype
        )


@pytree
class Budget(Limit):
    limit: Array
    kept: Array  # what the kept lines cost

    def explain(self, problem: Problem, design: Design, scores: Scores) -> str:
        return f"costs {scores.build_cost - self.kept:,.10g}, over the budget of {float(self.limit):,.10g}"

    def violations(self, candidates: Candidates) -> Array:
        return excess(candidates.scores.build_cost, self.limit, self.kept)


@pytree
class ServeAll(Limit):
    """It needs a trace of demand from one station to all others."""

    reads = ("unserved",)

    def explain(self, problem: Problem, design: Design, scores: Scores) -> str:
        if has_zones(problem.city):
            return f"leaves {scores.unserved:.2%} of demand without a journey (serve_all); served_time leaves that out"
        return "does not connect every station (serve_all, the default for mean_time and route_time)"

    def violations(self, candidates: Candidates) -> Array:
        # Once all real demand has a journey, what is left counts the stations that are still apart.
        unserved = candidates.scores.unserved
        stations = len(candidates.setting.city.demand)
        return unserved + _EACH * jnp.minimum(unserved / TRACE / stations, 1)


@pytree
class FiniteObjective(Limit):
    def explain(self, problem: Problem, design: Design, scores: Scores) -> str:
        return f"has no finite {problem.objective.name}; {scores.unserved:.1%} of demand has no journey"

    def violations(self, candidates: Candidates) -> Array:
        unserved = candidates.scores.unserved
        missed = jnp.ones_like(candidates.value)
        if unserved is not None:
            missed = jnp.where(unserved > 0, unserved, missed)
        return jnp.where(jnp.isfinite(candidates.value), 0, missed)


@pytree
class MaxLoad(Limit):
    """With capped carriages, no line stays over the maximum load factor."""

    reads = ("overload",)

    def explain(
        self,
        problem: ServiceProblem | NetworkProblem,  # type: ignore[override]
        design: Lines,  # type: ignore[override]
        scores: Scores,
    ) -> str:
        prices = problem.economics
        assert prices is not None
        line = int(scores.load_factor.argmax())
        if problem.keep is not None:
            design = joined(problem.keep, design)
        assert design.frequency is not None
        hop, back = np.unravel_index(
            scores.line_load[line].argmax(), scores.line_load[line].shape
        )
        label = topology_of(problem.city).label
        stops = np.asarray(design.stops[line])
        link = stops[hop : hop + 2][::-1] if back else stops[hop : hop + 2]
        text = (
            f"overloads line {line + 1} ({label(stops[stops >= 0])}) on link {label(link)}: its load factor is "
            f"{scores.load_factor[line]:.3f} with max_carriages {prices.max_carriages:g}, and the limit is "
            f"{prices.max_load_factor:g}"
        )
        highest = max(problem.frequencies)
        if design.frequency[line] >= highest:
            text += f", at the highest allowed frequency, {highest:g} an hour (--frequencies)"
        return text

    def violations(self, candidates: Candidates) -> Array:
        return candidates.scores.overload


@pytree
class MaxFleet(Limit):
    limit: Array
    kept: Array  # the kept lines' fleet

    reads = ("fleet",)

    def explain(
        self,
        problem: ServiceProblem | NetworkProblem,  # type: ignore[override]
        design: Lines,  # type: ignore[override]
        scores: Scores,
    ) -> str:
        mode = mode_of(problem.city)
        vehicles = "trains" if mode is None else mode.vehicles
        text = f"needs {scores.fleet.sum() - self.kept:g} {vehicles}, over the max_fleet of {float(self.limit):g}"
        lowest = min(frequency for frequency in problem.frequencies if frequency > 0)
        running = np.asarray(design.frequency)[design.stops[:, 0] >= 0]
        if np.mean(running <= lowest) >= 0.5:
            text += (
                f", though its lines run at the lowest allowed frequency, {lowest:g} an hour; "
                "allow lower ones (--frequencies or --headways)"
            )
        return text

    def violations(self, candidates: Candidates) -> Array:
        return excess(candidates.scores.fleet.sum(axis=1), self.limit, self.kept)


@pytree
class MaxFleets(Limit):
    """For each mode and period."""

    members: Array  # (fleets, lines)
    limits: Array
    names: tuple[str, ...] = static()

    def explain(self, problem: Problem, design: Design, scores: Scores) -> str:
        assert isinstance(design, Lines)
        needed = self.members @ fleets_of(problem.city, design, problem)
        worst = int(np.argmax(needed - self.limits))
        return (
            f"needs {needed[worst]:g} vehicles of {self.names[worst]}, over the max_fleet of {self.limits[worst]:g}; "
            "allow lower frequencies (--frequencies, --min-frequency)"
        )

    def violations(self, candidates: Candidates) -> Array:
        setting, designs = candidates.setting, candidates.designs
        assert isinstance(designs, Lines) and setting.options.economics is not None
        fleets = fleet_of(setting.options.economics, lay_out(setting, designs), designs)
        needed = (fleets[:, None] * self.members[None]).sum(axis=2)
        return excess(needed, self.limits[None], 0).sum(axis=1)


@pytree
class Through(Limit):
    km: Array  # (places, stations): from a station that serves the place

    def explain(self, problem: Problem, design: Design, scores: Scores) -> str:
        assert (
            isinstance(problem, LineProblem)
            and isinstance(design, Lines)
            and problem.through is not None
        )
        missed = (
            np.asarray(self.km)[:, design.stops[design.stops >= 0]].min(
                axis=1, initial=np.inf
            )
            > 0
        )
        return f"does not serve {problem.through[int(missed.argmax())]} (through)"

    def violations(self, candidates: Candidates) -> Array:
        assert isinstance(candidates.designs, Lines)
        stops = candidates.designs.stops
        km = jnp.where(stops[None] >= 0, jnp.asarray(self.km)[:, stops], self.km.max())
        return (_EACH * km.min(axis=(2, 3)).sum(axis=0)).astype(candidates.value.dtype)


@pytree
class MaxLinesPerLink(Limit):
    limit: Array

    def explain(self, problem: Problem, design: Design, scores: Scores) -> str:
        return "has too many lines on a link (max_lines_per_link)"

    def violations(self, candidates: Candidates) -> Array:
        assert isinstance(candidates.designs, Lines)
        plans = lay_out(candidates.setting, candidates.designs)
        uses = lines_on(plans, plans.arc // 2, len(candidates.setting.city.links))
        too_many = jnp.maximum(uses - self.limit, 0).sum(axis=1)
        return (_EACH * too_many).astype(candidates.value.dtype)


@pytree
class EachWay(Limit):
    """The limits on a line also hold for its ways round one-way links."""

    max_stops: Array
    max_length: Array
    beside: Array | None = (
        None  # the violations of the rest of each plan, where only edited lines are judged
    )

    def explain(self, problem: Problem, design: Design, scores: Scores) -> str:
        return "has a line whose way round one-way links is too long (max_stops, max_length)"

    def of_plans(self, setting: Setting, designs: Lines) -> Array:
        plans = lay_out(setting, designs)
        km = look_up(jnp.append(setting.city.link_length, 0), plans.arc >> 1).sum(
            axis=2
        )
        later = plans.stops[..., 1:]
        is_new_stop = (later >= 0) & (later != plans.stops[..., :1])
        stops = 1 + jnp.sum(is_new_stop, axis=2)
        # In whole steps, so that the order of summing cannot matter.
        over = jnp.maximum(stops - self.max_stops, 0) + jnp.ceil(
            20 * excess(km, self.max_length, 0)
        )
        return over.sum(axis=1).astype(km.dtype) / 1024

    def violations(self, candidates: Candidates) -> Array:
        assert isinstance(candidates.designs, Lines)
        own = self.of_plans(candidates.setting, candidates.designs)
        return (
            own
            if self.beside is None
            else own + self.beside.repeat(len(own) // len(self.beside))
        )


@pytree
class Connected(Limit):
    """Every line can be reached from the first."""

    def explain(self, problem: Problem, design: Design, scores: Scores) -> str:
        return "has lines that do not meet (connected)"

    def violations(self, candidates: Candidates) -> Array:
        assert isinstance(candidates.designs, Lines)
        stops = candidates.designs.stops
        stations = len(candidates.setting.city.station_cost)
        batch, lines, _ = stops.shape
        design = jnp.arange(batch)[:, None, None]
        line = jnp.arange(lines)[None, :, None]
        serves = jnp.zeros((batch, lines, stations), jnp.float32)
        serves = serves.at[design, line, jnp.where(stops < 0, stations, stops)].set(
            1, mode="drop"
        )
        used = stops[..., 0] >= 0
        if (keep := candidates.setting.options.keep) is not None:
            # The kept lines count as one, which also has the stations that are a walk away.
            kept = _near_lines(candidates.setting.city, keep)
            serves = jnp.concatenate(
                [jnp.broadcast_to(kept, (batch, 1, stations)), serves], axis=1
            )
            used = jnp.pad(used, [(0, 0), (1, 0)], constant_values=True)
        reaches = jnp.einsum("bis,bjs->bij", serves, serves).clip(0, 1)
        for _ in range(max(0, used.shape[1] - 2).bit_length()):
            reaches = (reaches @ reaches).clip(0, 1)
        from_first = reaches[jnp.arange(batch), used.argmax(axis=1)]
        detached = jnp.sum(used & (from_first == 0), axis=1)
        return (_EACH * detached).astype(candidates.value.dtype)


def _near_lines(city: City, plan: Lines) -> Array:
    on_lines = (
        jnp.zeros(city.stations, jnp.float32)
        .at[jnp.where(plan.stops < 0, city.stations, plan.stops)]
        .set(1, mode="drop")
    )
    if city.walks is None:
        return on_lines
    return on_lines.at[city.walks.station].max(on_lines[city.walks.owners])


@pytree
class NominalFloor(Limit):
    """A lightly robust design keeps most of the best nominal value."""

    least_merit: Array
    sign: int = static()

    reads = ("revenue",)

    def explain(self, problem: Problem, design: Design, scores: Scores) -> str:
        return "gives up more of the nominal value than rho allows"

    def violations(self, candidates: Candidates) -> Array:
        revenue = candidates.scores.revenue
        shortfall = self.least_merit - self.sign * candidates.value
        scale = jnp.abs(self.least_merit) + (0 if revenue is None else revenue)
        return jnp.where(
            shortfall > rounding(shortfall) * scale,
            shortfall / jnp.maximum(scale, 1e-30),
            0,
        )


@pytree
class FiniteRobustValue(Limit):
    """It is checked last, on the robust objective."""

    def explain(self, problem: Problem, design: Design, scores: Scores) -> str:
        return f"has no finite {problem.objective.name} when a link is closed"

    def violations(self, candidates: Candidates) -> Array:
        return jnp.where(jnp.isfinite(candidates.value), 0, 0.001).astype(
            candidates.value.dtype
        )


class StageBudgets(Limit):
    """The goal checks it, over the stages together."""

    def explain(self, problem: Problem, design: Design, scores: Scores) -> str:
        return "is over the budget of a stage"


def limits_of(problem: Problem) -> list[Limit]:
    """Those that the problem's fields ask for, and then the user's. Their order is that of an error's reasons."""
    limits: list[Limit] = [Valid()]
    of_lines = problem if isinstance(problem, LineProblem) else None
    if (budget := getattr(problem, "budget", None)) is not None:
        limits.append(Budget(as_real(budget), as_real(kept_cost_and_fleet(problem)[0])))
    limits.append(ServeAll() if of_lines and of_lines.serve_all else FiniteObjective())
    is_capped = (
        problem.economics is not None and problem.economics.max_carriages is not None
    )
    if is_capped and not isinstance(problem, LinkProblem):
        limits.append(MaxLoad())
    if (max_fleet := getattr(problem, "max_fleet", None)) is not None:
        limits.append(
            MaxFleet(as_real(max_fleet), as_real(kept_cost_and_fleet(problem)[1]))
        )
    if of_lines and of_lines.max_lines_per_link is not None:
        limits.append(MaxLinesPerLink(as_real(of_lines.max_lines_per_link)))
    if of_lines and of_lines.connected and not of_lines.serve_all:
        limits.append(Connected())
    return limits + [UsersLimit.of(constraint) for constraint in problem.constraints]
