"""Pools of candidate lines (Kermanshahi et al. 2010)."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

import numpy as np
from scipy.sparse import csgraph, csr_array

from rtnd_jax.model.choice import TIE
from rtnd_jax.model.completion import shortest_times
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InfeasibleError, InputError, check_amount, check_count
from rtnd_jax.model.geometry import flattened
from rtnd_jax.model.id_lists import padded
from rtnd_jax.model.instance import Instance, check_instance, topology_of
from rtnd_jax.model.topology import check_size
from rtnd_jax.search.spaces.alignment import least_cosine, turn_cosines
from rtnd_jax.search.view.graph import Graph

Line = tuple[int, ...]
LARGEST_POOL = 200_000
# This many lines are listed in a few seconds.
_QUICK_LISTING = 20_000


def canonical(line: Sequence[int]) -> Line:
    """The same for every way of writing a line."""
    line = tuple(map(int, line))
    if line[0] == line[-1]:
        first = line.index(min(line))
        line = line[first:-1] + line[: first + 1]
    return min(line, line[::-1])


class Rules:
    """What makes a line, and the ways of finding some."""

    def __init__(
        self,
        graph: Graph,
        min_stops: int,
        max_stops: int,
        circular: bool,
        max_detour: float | None = None,
        lengths: tuple[float | None, float | None] = (None, None),
        max_turn: float | None = None,
    ) -> None:
        self.least_cosine = least_cosine(max_turn)
        self.points = None
        if max_turn is not None and graph.coordinates is not None:
            self.points = flattened(graph.coordinates, graph.geographic)
        self.graph = graph
        self.min_stops = min_stops
        self.max_stops = max_stops
        self.circular = circular
        self.arc = graph.topology.arc_between
        self.near = [np.flatnonzero(row >= 0).tolist() for row in self.arc]
        self.time = np.asarray(graph.link_time, float).mean(axis=1)
        self.length = np.asarray(graph.link_length, float)
        self.min_length = lengths[0] or 0.0
        self.max_length = math.inf if lengths[1] is None else lengths[1]
        self.longest_time = None
        if max_detour is not None:
            both_ways = np.stack([self.time] * 2, axis=1)
            self.longest_time = (
                max_detour
                * (1 + TIE)
                * shortest_times(len(self.arc), graph.links, both_ways)
            )

    def broken_by(self, line: Sequence[int]) -> str | None:
        """The first rule that a line breaks."""
        closed = line[0] == line[-1]
        stops = len(line) - closed
        if len(set(line)) < stops or (closed and stops < 3):
            return "no station twice"
        if closed and not self.circular:
            return "circular"
        if not self.min_stops <= stops <= self.max_stops:
            return "min_stops" if stops < self.min_stops else "max_stops"
        if not (
            self.graph.terminal[list(line)].any()
            if closed
            else self.graph.terminal[[line[0], line[-1]]].all()
        ):
            return "terminals"
        if not self.turns_allowed([*line, line[1]] if closed else line):
            return "max_turn"
        if (
            self.longest_time is None
            and self.min_length == 0
            and self.max_length == math.inf
        ):
            return None
        links = self.arc[line[:-1], line[1:]] // 2
        if (
            not self.min_length * (1 - TIE)
            <= self.length[links].sum()
            <= self.max_length * (1 + TIE)
        ):
            return "length"
        if self.longest_time is not None and not closed:
            return (
                "max_detour"
                if self.time[links].sum() > self.longest_time[line[0], line[-1]]
                else None
            )
        return None

    def turns_allowed(self, line: Sequence[int]) -> bool:
        if self.points is None or len(line) < 3:
            return True
        hops = np.diff(self.points[list(line)], axis=0)
        return bool(
            (turn_cosines(hops[:-1], hops[1:]) >= self.least_cosine - 1e-6).all()
        )

    def _may_follow(self, line: Sequence[int], stop: int) -> bool:
        return (
            stop not in line
            and self.turns_allowed([*line[-2:], stop])
            and self.short_enough([*line, stop])
        )

    def short_enough(self, line: Sequence[int]) -> bool:
        return (
            self.max_length == math.inf
            or self.length[self.arc[line[:-1], line[1:]] // 2].sum() <= self.max_length
        )

    def written(self, line: Sequence[int]) -> Line:
        """The canonical form, except that a circular line starts at a terminal."""
        line = canonical(line)
        first = (
            int(np.argmax(self.graph.terminal[list(line)]))
            if line[0] == line[-1]
            else 0
        )
        return line[first:-1] + line[: first + 1] if first else line

    def _walks(self) -> Iterator[Line]:
        stack: list[tuple[Line, float]] = [
            ((int(s),), 0.0) for s in np.flatnonzero(self.graph.terminal)
        ]
        while stack:
            line, length = stack.pop()
            yield line
            for stop in self.near[line[-1]]:
                further = length + self.length[self.arc[line[-1], stop] // 2]
                if further > self.max_length * (1 + TIE):
                    continue
                if stop == line[0] and self.circular:
                    yield (*line, stop)
                elif (
                    stop not in line
                    and len(line) < self.max_stops
                    and self.turns_allowed([*line[-2:], stop])
                ):
                    stack.append(((*line, stop), further))

    def every_line(self, most: int) -> list[Line] | None:
        """None if there are more than `most`, or too many walks to try."""
        walks = self._walks()
        lines = set()
        for line in islice(walks, 20 * most):
            if len(line) > 1 and line[0] <= line[-1] and not self.broken_by(line):
                lines.add(self.written(line))
                if len(lines) > most:
                    return None
        return sorted(lines) if next(walks, None) is None else None

    def sample(
        self, count: int, random: np.random.Generator, short: bool = False
    ) -> list[Line]:
        """Up to `count` lines: shortest paths under noisy times, and random walks where those are too short."""
        graph = self.graph
        lines = dict[Line, None]()
        terminals = np.flatnonzero(graph.terminal)
        for attempt in range(200 + count if len(terminals) else 0):
            first = int(random.choice(terminals))
            noisy = (self.time + 1e-9) * random.lognormal(0, 0.5, len(self.time))
            matrix = csr_array((noisy, tuple(graph.links.T)), shape=self.arc.shape)
            before = csgraph.dijkstra(
                matrix, directed=False, indices=first, return_predecessors=True
            )[1]
            found = [self._walk(first, random, short) for _ in range(3)]
            for last in random.choice(
                terminals, 0 if short and attempt < 100 else 1 + count // 500
            ):
                path = [int(last)]
                while before[path[-1]] >= 0:
                    path.append(int(before[path[-1]]))
                found.insert(0, path)
            lines |= {
                self.written(line): None
                for line in found
                if len(line) > 1 and not self.broken_by(line)
            }
            if len(lines) >= count:
                break
        return list(lines)[:count]

    def _walk(self, first: int, random: np.random.Generator, short: bool) -> list[int]:
        line = [first]
        stops = (
            self.min_stops
            if short
            else random.integers(self.min_stops, self.max_stops + 1)
        )
        while len(line) < self.max_stops and (
            len(line) < stops or not self.graph.terminal[line[-1]]
        ):
            options = [
                stop for stop in self.near[line[-1]] if self._may_follow(line, stop)
            ]
            if not options:
                break
            line.append(options[random.integers(len(options))])
            if (
                self.circular
                and len(line) > 2
                and first in self.near[line[-1]]
                and random.random() < 0.2
            ):
                return [*line, first]
        while not self.graph.terminal[line[-1]]:
            line.pop()
        return line

    @property
    def _other_limits(self) -> str:
        limits = (
            ["min_length"] * (self.min_length > 0)
            + ["max_length"] * (self.max_length < math.inf)
            + ["max_turn"] * (self.points is not None)
        )
        return f" and keep to {' and '.join(limits)}" if limits else ""

    def too_few(self, found: int, needed: int) -> InfeasibleError:
        return InfeasibleError(
            f"Found {found} lines with {self.min_stops} to {self.max_stops} stops (min_stops, max_stops) that "
            f"end at terminals{self._other_limits}, and {needed} are needed. "
            "Widen those limits, or mark more terminals."
        )


def line_pool(
    city: Instance,
    *,
    min_stops: int = 2,
    max_stops: int | None = None,
    min_length: float | None = None,
    max_length: float | None = None,
    max_detour: float | None = None,
    circular: bool = False,
    size: int = 5000,
    seed: int = 0,
) -> Lines:
    """Lists every line within some limits, or samples them where there are too many.

    Args:
        city: the instance.
        min_stops: of a line.
        max_stops: of a line.
        min_length: km.
        max_length: km.
        max_detour: a line's time is at most this multiple of the shortest between its ends.
        circular: circular lines are allowed too.
        size: the most lines.
        seed: for the sample.

    Returns:
        The lines as one plan, to give to a problem as its `pool`.

    Example:
        >>> len(rt.line_pool(rt.load("marin9")).stops)
        836
    """
    check_instance(city)
    check_count("min_stops", min_stops, 2)
    check_count("max_stops", max_stops, min_stops)
    check_count("size", size, most=math.inf)
    check_count("seed", seed, 0, math.inf)
    for name, value in [
        ("min_length", min_length),
        ("max_length", max_length),
        ("max_detour", max_detour),
    ]:
        check_amount(name, value)
    if max_detour is not None and max_detour < 1:
        raise InputError(
            f"max_detour is {max_detour}; give a multiple of the shortest time, at least 1."
        )
    stations, graph = _open_to_new_lines(city)
    rules = Rules(
        graph,
        min_stops,
        max_stops or len(stations),
        circular,
        max_detour,
        (min_length, max_length),
    )
    # A size beyond the limit is fine where it only means "all of a few".
    lines = rules.every_line(size if size <= LARGEST_POOL else _QUICK_LISTING)
    if lines is None:
        check_count("The pool's size (--pool-size)", size, most=LARGEST_POOL)
        lines = rules.sample(size, np.random.default_rng(seed))
    if not lines:
        raise InfeasibleError(
            "No line meets the pool's limits on stops, length and detour. Widen them."
        )
    return Lines(np.append(stations, -1)[padded(lines)])


def _open_to_new_lines(city: Instance) -> tuple[np.ndarray, Graph]:
    """The positions of the stations on two-way candidate links, and the graph of those links."""
    topology = topology_of(city)
    if topology.is_small and topology.one_way is None and topology.candidate is None:
        return np.arange(len(city.station_ids)), Graph.of(city)
    usable = ~city.one_way
    if topology.candidate is not None:
        usable &= topology.candidate
    if not usable.any():
        raise InfeasibleError(
            "No candidate link can be used both ways, so there is no line for a pool. Add some."
        )
    stations = np.unique(city.links[usable])
    check_size(len(stations), "The network of candidates")
    return stations, Graph.part_of(city, stations, usable, city.existing)


def own_costs(graph: Graph, lines: Sequence[Line]) -> np.ndarray:
    """What each line's own links and stations cost."""
    link_cost = np.where(graph.existing, 0, graph.link_cost)
    arc = graph.topology.arc_between
    on_links = [
        sum(link_cost[arc[hop] // 2] for hop in pairwise(line)) for line in lines
    ]
    return np.array(on_links) + [
        np.asarray(graph.station_cost)[list(set(line))].sum() for line in lines
    ]
