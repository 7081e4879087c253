"""Which counts each journey is in. A kernel sums weights along journeys, and so tells where they pass."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import jax
import networkx as nx
import numpy as np

from rtnd_jax.analysis.forecast.counts import PAIRS, ROUTES, STATIONS, Count
from rtnd_jax.model.arrays import Array
from rtnd_jax.paths.jobs import Detail, Request, Rule, nobody
from rtnd_jax.paths.routing import load, route
from rtnd_jax.paths.transit import TransitFlows, TransitPlans, flow_shapes

# Smaller shares of a journey are rounding.
_TRACE = 1e-4


@partial(jax.jit, static_argnums=(0, 1, 2))
def _table(strategies: bool, slots: int, backend: str, network: TransitPlans) -> Array:
    request = Request(
        Rule.THRESHOLD,
        times=True,
        strategies=strategies,
        detail=Detail.RIDERSHIP_ALONE,
        slots=slots,
    )
    return route(request, nobody(network.ride.dtype), network, backend).times[0]


_load = jax.jit(load, static_argnums=(2, 3, 4))


class Router(NamedTuple):
    """One part of a day, on the lines that run then."""

    network: TransitPlans
    strategies: bool
    slots: int
    backend: str
    rows: np.ndarray  # of its lines in the whole plan

    def times(self, **changes: Any) -> np.ndarray:
        network = self.network._replace(**changes)
        return np.asarray(_table(self.strategies, self.slots, self.backend, network))

    def along(self, **weights: np.ndarray) -> np.ndarray:
        """For each pair, the expected sum of these weights of `TransitFlows` along its journey."""
        nothing = TransitFlows._make(
            np.zeros(shape) for shape in flow_shapes(self.network)
        )
        row = np.concatenate([weight.ravel() for weight in nothing._replace(**weights)])
        return self.times(weights=row[None].astype(self.network.ride.dtype))

    def at_exits(self, weight: np.ndarray) -> np.ndarray:
        """Each ride trades the weight of its first station for that of its last."""
        at_stops = weight[np.asarray(self.network.stops[0])]
        rise = np.diff(at_stops, axis=1)
        return self.along(
            load=np.stack([rise, -rise], axis=2), boardings=weight, transfers=-weight
        )

    def flows(self, riders: np.ndarray) -> TransitFlows:
        trips = riders[None].astype(self.network.ride.dtype)
        return jax.device_get(
            _load(self.network, trips, self.strategies, self.slots, self.backend)
        )


class Entries(NamedTuple):
    """Of a sparse table: how often one rider of a journey is in a count."""

    row: np.ndarray  # the count
    journey: np.ndarray
    amount: np.ndarray


class Tallies:
    def __init__(self, counts: Sequence[Count], stations: int) -> None:
        self.counts = counts
        self.kinds = {count.kind for count in counts}
        # A station that is in no count has the last number.
        self._count_at = np.full(stations, -1)
        ends = (end for count in counts if count.kind == PAIRS for end in count.ends)
        complexes = {end: number for number, end in enumerate(dict.fromkeys(ends))}
        self._complex_at = np.full(stations, -1)
        for end, number in complexes.items():
            self._complex_at[list(end)] = number
        self._count_between = np.full((len(complexes) + 1,) * 2, -1)
        for number, count in enumerate(counts):
            if count.kind == STATIONS:
                self._count_at[list(count.ends[0])] = number
            if count.kind == PAIRS:
                self._count_between[
                    complexes[count.ends[0]], complexes[count.ends[1]]
                ] = number

    def exactly(self, router: Router, riders: np.ndarray) -> np.ndarray:
        """Each count of all the riders; 0 for pairs of stations, which no loading gives."""
        flows = router.flows(riders)
        totals = np.bincount(
            self._count_at + 1, flows.entries[0], len(self.counts) + 1
        )[1:]
        for number, count in enumerate(self.counts):
            if count.kind == ROUTES:
                totals[number] = flows.line_boardings[
                    0, np.isin(router.rows, count.ends[0])
                ].sum()
        return totals

    def at_stations(self, router: Router, pairs: np.ndarray) -> Iterator[Entries]:
        """For the journeys of these flat pairs."""
        if self.kinds == {ROUTES}:
            return
        stations = np.arange(len(self._count_at))
        entry = router.along(entries=stations).ravel()[pairs].round().astype(int)
        yield _known(self._count_at[entry], np.ones(len(pairs)))
        if PAIRS not in self.kinds:
            return
        destinations = pairs % (len(router.network.egress.start) - 1)
        for members, near in self._sets_of_exits(router):
            share = router.at_exits(np.isin(self._complex_at, members).astype(float))
            count = self._count_between[self._complex_at[entry], near[destinations]]
            yield _known(count, share.ravel()[pairs])

    def _sets_of_exits(self, router: Router) -> Iterator[tuple[list[int], np.ndarray]]:
        """Sets of complexes of which no zone reaches two, and the one that each zone reaches. One run tells a set."""
        egress = jax.device_get(router.network.egress)
        complex_of = self._complex_at[egress.station]
        zone_of = np.repeat(np.arange(len(egress.start) - 1), np.diff(egress.start))
        rivals = nx.Graph()
        for reached in {
            frozenset(own[own >= 0].tolist())
            for own in np.split(complex_of, egress.start[1:-1])
        }:
            rivals.add_nodes_from(sorted(reached))
            rivals.add_edges_from(combinations(sorted(reached), 2))
        colours = nx.greedy_color(rivals)
        for colour in set(colours.values()):
            members = [own for own in colours if colours[own] == colour]
            near = np.full(len(egress.start) - 1, -1)
            is_member = np.isin(complex_of, members)
            near[zone_of[is_member]] = complex_of[is_member]
            yield members, near

    def on_routes(self, router: Router, pairs: np.ndarray) -> Iterator[Entries]:
        for number, count in enumerate(self.counts):
            if (
                count.kind == ROUTES
                and (lines := np.isin(router.rows, count.ends[0])).any()
            ):
                boardings = router.along(line_boardings=lines).ravel()[pairs]
                yield _known(np.full(len(pairs), number), boardings)


def _known(count: np.ndarray, amount: np.ndarray) -> Entries:
    journey = np.flatnonzero((count >= 0) & (amount > _TRACE))
    return Entries(count[journey], journey, amount[journey])
