"""Link sets under a budget, and the move that adds a few links and drops others to pay for them."""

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
# The share of all links at which a child's district stops growing, at most.
LARGEST_DISTRICT = 0.5


def _how_many(draw: Array, summed_chances: tuple[float, ...]) -> Array:
    thresholds = np.array(summed_chances)[:, None]
    return jnp.sum(draw[None] > thresholds, axis=0)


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
        link_cost = np.where(city.existing, 0, city.link_cost)
        # The padding goes last.
        arcs = -np.sort(-topology_of(city).arc_between, axis=1)
        most_links = (arcs >= 0).sum(axis=1).max()
        return cls(
            ends=city.links,
            incident=arcs[:, :most_links] // 2,
            existing=city.existing,
            link_cost=as_real(link_cost),
            station_cost=as_real(city.station_cost),
            budget=as_real(budget),
        )

    @property
    def is_sparse(self) -> bool:
        return len(self.ends) < SPARSE * len(self.station_cost)

    def decode(self, genes: Array) -> Links:
        return Links(genes)

    def encode(self, view: View[LinkProblem], design: Links) -> Array:
        if not isinstance(design, Links) or batch_size(design) is not None:
            raise InputError(
                "The start must be one links design; use Links.from_ids(city, [...])."
            )
        check_shape(view.problem.city, design, None)
        return np.asarray(design.built) | self.existing

    def initial(self, view: View[LinkProblem], random: np.random.Generator) -> Array:
        """A tree grown from a random link, then more links, while the budget lasts."""
        built = self.existing.copy()
        touched = np.zeros(len(self.station_cost), bool)
        touched[self.ends[built]] = True
        left = self.budget - self.station_cost[touched].sum()
        priority = random.random(len(built))
        # By how many of a link's ends the network touches: one end grows the tree.
        preference = np.array([1, 3, 2])
        while True:
            to_build = self.station_cost * ~touched
            price = self.link_cost + to_build[self.ends].sum(axis=1)
            options = ~built & (price <= left)
            if not options.any():
                return built
            touched_ends = touched[self.ends].sum(axis=1)
            link = np.argmax(options * (priority + preference[touched_ends]))
            built[link] = True
            touched[self.ends[link]] = True
            left = left - price[link]

    def degrees(self, built: Array) -> Array:
        return jnp.sum(
            built[self.incident] & (self.incident >= 0), axis=1, dtype=jnp.int32
        )

    def cost(self, built: Array, degree: Array) -> Array:
        on_links = jnp.where(built, self.link_cost, 0).sum()
        on_stations = jnp.where(degree > 0, self.station_cost, 0).sum()
        return on_links + on_stations

    def affords(self, cost: Array) -> Array:
        return cost <= self.budget * (1 + rounding(cost))

    def district(self, key: Array) -> Array:
        """The links within some hops of a random one, which are about a random share of all."""
        links = len(self.ends)
        centre_draw, size_draw = uniform(key, 2)
        size = below(size_draw * LARGEST_DISTRICT, links)

        def is_small(state: tuple[Array, Array]) -> Array:
            inside, before = state
            return (inside.sum() <= size) & (inside != before).any()

        def grown(state: tuple[Array, Array]) -> tuple[Array, Array]:
            inside, _ = state
            return jnp.any(self.degrees(inside)[self.ends] > 0, axis=1), inside

        centre: Array = jnp.arange(links) == below(centre_draw, links)
        return jax.lax.while_loop(is_small, grown, (centre, ~centre))[0]

    def cross(self, key: Array, mother: Array, father: Array) -> Array:
        """The father's links in a district, and the mother's elsewhere. Links that only one has go to pay for it."""
        child = jnp.where(self.district(key), father, mother)
        cost = self.cost(child, self.degrees(child))
        overspent = jnp.where(self.affords(cost), 0, cost - self.budget)
        order = jnp.argsort((mother & father) + uniform(subkey(key, 1), len(child)))
        savings = jnp.where(child, self.link_cost, 0)[order]
        saved_before = jnp.cumsum(savings) - savings
        dropped = (saved_before < overspent)[jnp.argsort(order)]
        return child & ~dropped | self.existing

    def _by_class(self, built: Array, degree: Array) -> tuple[Array, Array]:
        """The links that may be dropped, then those next to the network, then the rest; and the three counts."""
        links = len(built)
        near = ~built & (degree[self.ends] > 0).any(axis=1)
        classes = jnp.stack([built & ~self.existing, near, ~built & ~near])
        ranks = jnp.cumsum(classes, axis=1, dtype=jnp.int32)
        counts = ranks[:, -1]
        among_unbuilt = jnp.where(near, ranks[1], counts[1] + ranks[2])
        place = jnp.where(built, ranks[0], counts[0] + among_unbuilt) - 1
        place = jnp.where(self.existing, links, place)
        every = jnp.arange(links, dtype=jnp.int32)
        listed = jnp.zeros(links, jnp.int32).at[place].set(every, mode="drop")
        return listed, counts

    def neighbours(self, key: Array, genes: Array, count: int) -> tuple[Array, Array]:
        """Each proposal's cost is updated link by link, so the repair needs no scoring."""
        links = len(genes)
        degree = self.degrees(genes)
        listed, (droppable, adjacent, remote) = self._by_class(genes, degree)

        draws = uniform(key, 3 + MOST_ADDED + MOST_DROPPED, count)
        adds = _how_many(draws[0], ADDS)
        drops = jnp.maximum(_how_many(draws[1], DROPS), adds == 0)
        anywhere = (draws[2] < ANYWHERE) | (adjacent == 0)
        reach = jnp.where(anywhere, adjacent + remote, adjacent)
        added = droppable + below(draws[3 : 3 + MOST_ADDED], reach[None])
        dropped = below(draws[3 + MOST_ADDED :], droppable)
        places = jnp.concatenate([added, dropped])
        picks = listed[places.clip(0, links - 1)]
        if self.is_sparse:
            row_draws = uniform(subkey(key, 1), len(picks), count)
            added = self._in_a_row(genes, picks[:MOST_ADDED], row_draws[:MOST_ADDED])
            dropped = self._in_a_row(genes, picks[MOST_ADDED:], row_draws[MOST_ADDED:])
            picks = jnp.concatenate([added, dropped])

        turn = jnp.arange(len(picks), dtype=jnp.int32)[:, None]
        is_adding = turn < MOST_ADDED
        planned = jnp.where(
            is_adding, turn < adds[None], turn - MOST_ADDED < drops[None]
        )
        possible = jnp.where(is_adding, reach[None] > 0, droppable > 0)
        cost = self.cost(genes, degree)
        new_cost, applied = self._applied(picks, planned, possible, degree, cost)

        every = jnp.arange(links, dtype=jnp.int32)
        proposals = genes[None]
        for toggled in jnp.where(applied, picks, links):
            proposals ^= toggled[:, None] == every[None]
        # A design over the budget may still come closer to it.
        allowed = self.affords(new_cost) | ~self.affords(cost)
        return proposals, allowed & applied.any(axis=0)

    def _in_a_row(self, built: Array, picks: Array, draws: Array) -> Array:
        """For picks (turns, proposals). Later ones may give way to a like link next to the last."""
        links_at = jnp.sum(self.incident >= 0, axis=1, dtype=jnp.int32)
        row = [picks[0]]
        for pick, draw in zip(picks[1:], draws[1:]):
            last = row[-1]
            station = self.ends[last, below(draw, 2)]
            others = links_at[station] - 1
            beside = self.incident[station, below(another(draw, 2), others)]
            beside = jnp.where(beside == last, self.incident[station, others], beside)
            alike = built[beside] == built[pick]
            usable = alike & ~self.existing[beside] & (beside != last)
            row.append(jnp.where(usable & (draws[0] < IN_A_ROW), beside, pick))
        return jnp.stack(row)

    def _applied(
        self, picks: Array, planned: Array, possible: Array, degree: Array, cost: Array
    ) -> tuple[Array, Array]:
        """Each proposal's cost, and which of its picks it takes: those planned, and drops until it is paid for."""
        ends = self.ends[picks].swapaxes(1, 2)

        def take_turn(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            cost, change = state
            link = picks[turn]
            station = ends[turn]
            sign = jnp.where(turn < MOST_ADDED, 1, -1).astype(jnp.int32)
            forced = (sign < 0) & ~self.affords(cost)
            wanted = (planned[turn] | forced) & possible[turn]
            before = degree[station]
            for earlier in range(len(picks) - 1):
                wanted &= (change[earlier] == 0) | (picks[earlier] != link)
                shared = (station == ends[earlier, :1]) | (station == ends[earlier, 1:])
                before += jnp.where(shared, change[earlier][None], 0)
            opens_or_closes = before == (sign < 0)
            stations = jnp.where(opens_or_closes, self.station_cost[station], 0)
            price = self.link_cost[link] + stations[0] + stations[1]
            cost += jnp.where(wanted, sign * price, 0)
            taken = jnp.where(wanted, sign, 0)
            return cost, jnp.asarray(change).at[turn].set(taken)

        start = jnp.broadcast_to(cost, picks.shape[1:]), jnp.zeros_like(picks)
        cost, change = jax.lax.fori_loop(0, len(picks), take_turn, start)
        return cost, change != 0
