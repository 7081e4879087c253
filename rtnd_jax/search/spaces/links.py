"""Link sets under a budget, and the move that adds a few links and drops others to pay for them."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, as_real, pytree
from rtnd_jax.model.designs import Links, batch_size
from rtnd_jax.model.economics import rounding
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import topology_of
from rtnd_jax.scoring.checks import check_shape
from rtnd_jax.search.draws import another, below, subkey, uniform
from rtnd_jax.search.problems import LinkProblem
from rtnd_jax.search.view.views import View

MOST_ADDED = 3
MOST_DROPPED = 4
# The chances, summed, of adding 0, 1 and 2 links, and of dropping 0 and 1 before the budget forces more.
ADDS = (0.08, 0.6, 0.9)
DROPS = (0.6, 0.9)
# How often an added link need not touch the network.
ANYWHERE = 0.15
# In a city with fewer links a station than this, only whole stretches matter.
SPARSE = 1.6
# How often an added or dropped link then adjoins the one before.
IN_A_ROW = 0.6


@pytree
class LinkSpace:
    """Genes are bool (links,), and include the existing links."""

    ends: Array
    incident: Array  # (stations, most links): each station's links, padded with -1
    existing: Array
    link_cost: Array
    station_cost: Array
    budget: Array

    @classmethod
    def of(cls, view: View[LinkProblem]) -> "LinkSpace":
        city = view.problem.city
        budget = np.inf if view.problem.budget is None else view.problem.budget
        costs = map(as_real, (np.where(city.existing, 0, city.link_cost), city.station_cost, budget))
        arcs = -np.sort(-topology_of(city).arc_between, axis=1)
        incident = arcs[:, : (arcs >= 0).sum(axis=1).max()] // 2
        return cls(city.links, incident, city.existing, *costs)

    @property
    def is_sparse(self) -> bool:
        return len(self.ends) < SPARSE * len(self.station_cost)

    def decode(self, genes: Array) -> Links:
        return Links(genes)

    def encode(self, view: View[LinkProblem], design: Links) -> Array:
        if not isinstance(design, Links) or batch_size(design) is not None:
            raise InputError("The start must be one links design; use Links.from_ids(city, [...]).")
        check_shape(view.problem.city, design, None)
        return np.asarray(design.built) | self.existing

    def initial(self, view: View[LinkProblem], random: np.random.Generator) -> Array:
        """A tree grown from a random link, then more links, while the budget lasts."""
        built = self.existing.copy()
        touched = np.zeros(len(self.station_cost), bool)
        touched[self.ends[built]] = True
        left = self.budget - self.station_cost[touched].sum()
        priority = random.random(len(built))
        while True:
            price = self.link_cost + (self.station_cost * ~touched)[self.ends].sum(axis=1)
            options = ~built & (price <= left)
            if not options.any():
                return built
            link = np.argmax(options * (priority + np.array([1, 3, 2])[touched[self.ends].sum(axis=1)]))
            built[link], touched[self.ends[link]], left = True, True, left - price[link]

    def degrees(self, built: Array) -> Array:
        return jnp.sum(built[self.incident] & (self.incident >= 0), axis=1, dtype=jnp.int32)

    def cost(self, built: Array, degree: Array) -> Array:
        return jnp.where(built, self.link_cost, 0).sum() + jnp.where(degree > 0, self.station_cost, 0).sum()

    def affords(self, cost: Array) -> Array:
        return cost <= self.budget * (1 + rounding(cost))

    def neighbours(self, key: Array, genes: Array, count: int) -> tuple[Array, Array]:
        """Each proposal's cost is updated link by link, so the repair needs no scoring."""
        links = len(genes)
        degree = self.degrees(genes)
        near = ~genes & (degree[self.ends] > 0).any(axis=1)
        # The links by class: those that may be dropped, then those next to the network, then the rest.
        classes = jnp.stack([genes & ~self.existing, near, ~genes & ~near])
        ranks = jnp.cumsum(classes, axis=1, dtype=jnp.int32)
        droppable, adjacent, remote = ranks[:, -1]
        place = jnp.where(genes, ranks[0], droppable + jnp.where(near, ranks[1], adjacent + ranks[2])) - 1
        every = jnp.arange(links, dtype=jnp.int32)
        listed = (
            jnp.zeros(links, jnp.int32).at[jnp.where(self.existing, links, place)].set(every, mode="drop")
        )

        draws = uniform(key, 3 + MOST_ADDED + MOST_DROPPED, count)
        adds, drops = (
            jnp.sum(draws[i][None] > np.array(chances)[:, None], axis=0)
            for i, chances in enumerate((ADDS, DROPS))
        )
        reach = jnp.where((draws[2] < ANYWHERE) | (adjacent == 0), adjacent + remote, adjacent)
        added = droppable + below(draws[3 : 3 + MOST_ADDED], reach[None])
        picks = listed[jnp.concatenate([added, below(draws[3 + MOST_ADDED :], droppable)]).clip(0, links - 1)]
        if self.is_sparse:
            row_draws = uniform(subkey(key, 1), len(picks), count)
            parts = (slice(MOST_ADDED), slice(MOST_ADDED, None))
            picks = jnp.concatenate([self._in_a_row(genes, picks[part], row_draws[part]) for part in parts])
        turns = jnp.arange(len(picks), dtype=jnp.int32)[:, None]
        planned = jnp.where(
            turns < MOST_ADDED, turns < adds[None], turns - MOST_ADDED < jnp.maximum(drops, adds == 0)[None]
        )
        possible = jnp.where(turns < MOST_ADDED, reach[None] > 0, droppable > 0)
        cost = self.cost(genes, degree)
        new_cost, applied = self._applied(picks, planned, possible, degree, cost)
        toggled = jnp.where(applied, picks, links)
        proposals = reduce(jnp.logical_xor, (link[:, None] == every[None] for link in toggled), genes[None])
        # A design over the budget may still come closer to it.
        return proposals, (self.affords(new_cost) | ~self.affords(cost)) & applied.any(axis=0)

    def _in_a_row(self, built: Array, picks: Array, draws: Array) -> Array:
        """For picks (turns, proposals). Later ones may give way to a like link next to the last."""
        links_at = jnp.sum(self.incident >= 0, axis=1, dtype=jnp.int32)
        row = [picks[0]]
        for pick, draw in zip(picks[1:], draws[1:]):
            station = self.ends[row[-1], below(draw, 2)]
            beside = self.incident[station, below(another(draw, 2), links_at[station] - 1)]
            beside = jnp.where(beside == row[-1], self.incident[station, links_at[station] - 1], beside)
            alike = (built[beside] == built[pick]) & ~self.existing[beside] & (beside != row[-1])
            row.append(jnp.where(alike & (draws[0] < IN_A_ROW), beside, pick))
        return jnp.stack(row)

    def _applied(
        self, picks: Array, planned: Array, possible: Array, degree: Array, cost: Array
    ) -> tuple[Array, Array]:
        """Each proposal's cost, and which of its picks it takes: those planned, and drops until it is paid for."""
        ends = self.ends[picks].swapaxes(1, 2)

        def take_turn(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            (cost, change) = state
            link = picks[turn]
            station = ends[turn]
            sign = jnp.where(turn < MOST_ADDED, 1, -1).astype(jnp.int32)
            wanted = (planned[turn] | ((sign < 0) & ~self.affords(cost))) & possible[turn]
            before = degree[station]
            for earlier in range(len(picks) - 1):
                wanted &= (change[earlier] == 0) | (picks[earlier] != link)
                shared = (station == ends[earlier, :1]) | (station == ends[earlier, 1:])
                before += jnp.where(shared, change[earlier][None], 0)
            stations = jnp.where(before == (sign < 0), self.station_cost[station], 0)
            cost += jnp.where(wanted, sign * (self.link_cost[link] + stations[0] + stations[1]), 0)
            return cost, change.at[turn].set(jnp.where(wanted, sign, 0))

        start = jnp.broadcast_to(cost, picks.shape[1:]), jnp.zeros_like(picks)
        cost, change = jax.lax.fori_loop(0, len(picks), take_turn, start)
        return cost, change != 0
