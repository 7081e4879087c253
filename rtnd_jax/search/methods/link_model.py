"""The integer program for threshold link design (García-Archilla et al. 2013, section 2), as HiGHS takes it.

Each pair sends a flow, equal to its captured share, over built links and within its time limit. Only the links need
be integer: if a mix of paths meets the limit, its quickest path does. Each failure has flows of its own (their
section 2.2). Uncertain demand enters by the dual of the worst case (De-Los-Santos, sections 5.4 and 5.5).
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import highspy
import jax
import numpy as np
from scipy.sparse import coo_array

from rtnd_jax.model.arrays import Array
from rtnd_jax.model.choice import Threshold, threshold_factor
from rtnd_jax.model.completion import overridden, shortest_times
from rtnd_jax.model.economics import paid_years
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.robust import Failures, UncertainDemand
from rtnd_jax.scoring.robust.demand import DemandRisk
from rtnd_jax.scoring.robust.failures import FailureRisk
from rtnd_jax.search.problems import LinkProblem

MOST_FLOWS = 2_000_000
# Time rows are scaled up, so that the solver's tolerance is far below a tie's.
_TIME_SCALE = 100.0


class Journey(NamedTuple):
    """A pair's possible paths, in some state of the network."""

    origin: int
    destination: int
    arcs: np.ndarray
    minutes: np.ndarray  # of those arcs
    weight: float  # the chance of that state


class Rows:
    """Constraints of the form Σ value × column ≤ upper, or = upper."""

    def __init__(self) -> None:
        self.entries: list[list[np.ndarray]] = []
        self.lower: list[float] = []
        self.upper: list[float] = []

    def add(
        self,
        count: int,
        *terms: tuple[Any, Any, Any],
        upper: float = 0,
        equal: bool = False,
    ) -> None:
        for row, column, value in terms:
            parts = np.broadcast_arrays(np.add(row, len(self.upper)), column, value)
            self.entries.append([part.ravel() for part in parts])
        self.lower += [upper if equal else -math.inf] * count
        self.upper += [upper] * count

    def maximising(
        self, gains: np.ndarray, lower: np.ndarray, upper: np.ndarray, whole: int
    ) -> highspy.HighsLp:
        """The first `whole` columns are integer."""
        row, column, value = map(np.concatenate, zip(*self.entries))
        matrix = coo_array(
            (value, (row, column)), shape=(len(self.upper), len(gains))
        ).tocsc()
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.sense_ = highspy.ObjSense.kMaximize
        model.col_cost_ = gains
        model.col_lower_, model.col_upper_ = lower, upper
        model.row_lower_, model.row_upper_ = self.lower, self.upper
        model.a_matrix_.start_ = matrix.indptr
        model.a_matrix_.index_ = matrix.indices
        model.a_matrix_.value_ = matrix.data
        kinds = highspy.HighsVarType
        model.integrality_ = [kinds.kInteger] * whole + [kinds.kContinuous] * (
            len(gains) - whole
        )
        return model


class LinkModel:
    """Its columns are the links, the stations, and each journey's share and flows. Its objective is in riders."""

    def __init__(self, problem: LinkProblem, floor: float | None = None) -> None:
        city = problem.city
        assert isinstance(problem.choice, Threshold)
        self.problem = problem
        self.floor = floor
        self.strict = problem.choice.strict
        self.limit = np.asarray(threshold_factor(problem.choice)) * np.where(
            np.isfinite(city.alt_time), city.alt_time, 0
        )
        self.rider_value, self.fixed_costs = self._prices()
        time = np.asarray(city.link_time, float)
        failures = self._failures(time)
        # Where both ways are alike, one flow serves the two directions of a pair.
        symmetric = all(
            (own[:, 0] == own[:, 1]).all()
            for own in [time, *(own for _, own, _ in failures)]
        )
        self.folded = symmetric & (self.limit == self.limit.T)
        self.journeys: list[Journey] = []
        flows = 0
        for journey in self._journeys(time, failures):
            self.journeys.append(journey)
            if (flows := flows + len(journey.arcs)) > MOST_FLOWS:
                raise InputError(
                    f"The integer program would have over {MOST_FLOWS:,} flow variables, and there are "
                    f"2^{len(time)} link sets to enumerate. Use the default method."
                )

    def _prices(self) -> tuple[float, np.ndarray]:
        """What a rider adds to the objective, and what each link and station takes from it."""
        city, prices = self.problem.city, self.problem.economics
        if self.problem.objective.name == "ridership":
            return 1.0, np.zeros(len(city.links) + len(city.station_ids))
        assert prices is not None
        with jax.enable_x64():
            years = float(paid_years(prices))
        link_upkeep = overridden(
            prices.track_upkeep * city.link_length, city.link_upkeep
        )
        station_upkeep = overridden(
            np.full(len(city.station_ids), prices.station_upkeep), city.station_upkeep
        )
        return float(
            prices.fare * prices.hours * years
        ), self._build_costs() + years * np.append(link_upkeep, station_upkeep)

    def _build_costs(self) -> np.ndarray:
        city = self.problem.city
        return np.append(np.where(city.existing, 0, city.link_cost), city.station_cost)

    def _failures(self, time: np.ndarray) -> list[tuple[int, np.ndarray, float]]:
        """Each link that may fail, all links' times then, and its chance."""
        if not isinstance(self.problem.robust, Failures):
            return []
        with jax.enable_x64():
            risk = FailureRisk.of(self.problem.city, self.problem.robust)
        is_link = np.eye(len(time), dtype=bool)[..., None]
        return [
            (
                link,
                np.where(is_link[link], risk.bridge_time, time),
                float(risk.probability[link]),
            )
            for link in np.flatnonzero(risk.probability > 0).tolist()
        ]

    def _by_pair(self, values: Array, origin: int, destination: int) -> np.ndarray:
        """The values of the one or two pairs that a journey stands for."""
        back = [values[destination, origin]] if self.folded[origin, destination] else []
        return np.array([values[origin, destination], *back])

    def _usable(
        self, time: np.ndarray, shortest: np.ndarray, origin: int, destination: int
    ) -> np.ndarray:
        links = self.problem.city.links
        tail, head = links.ravel(), links[:, ::-1].ravel()
        through = shortest[origin, tail] + time.ravel() + shortest[head, destination]
        limit = self.limit[origin, destination]
        within = through < limit if self.strict else through <= limit
        return np.flatnonzero(within & (head != origin) & (tail != destination))

    def _journeys(
        self, time: np.ndarray, failures: list[tuple[int, np.ndarray, float]]
    ) -> Iterator[Journey]:
        """A failure on which none of a pair's paths depends counts as a normal day for it."""
        city = self.problem.city
        stations = len(city.station_ids)
        nominal = shortest_times(stations, city.links, time)
        shortest = [shortest_times(stations, city.links, own) for _, own, _ in failures]
        demand = np.asarray(city.demand)
        for origin, destination in np.argwhere(
            np.where(self.folded, np.triu(demand + demand.T), demand) > 0
        ).tolist():
            arcs = self._usable(time, nominal, origin, destination)
            normal = 1.0
            for (link, own, chance), own_shortest in zip(failures, shortest):
                own_arcs = self._usable(own, own_shortest, origin, destination)
                if link in arcs // 2 or link in own_arcs // 2:
                    normal -= chance
                    if len(own_arcs):
                        yield Journey(
                            origin, destination, own_arcs, own.ravel()[own_arcs], chance
                        )
            if len(arcs):
                yield Journey(origin, destination, arcs, time.ravel()[arcs], normal)

    def _trips(self, journey: Journey) -> float:
        return float(
            self._by_pair(np.asarray(self.problem.city.demand), *journey[:2]).sum()
        )

    @property
    def most(self) -> float:
        """The objective if everyone rode who could, and nothing cost anything."""
        return self.rider_value * sum(
            journey.weight * self._trips(journey) for journey in self.journeys
        )

    def add_design(self, rows: Rows) -> None:
        city = self.problem.city
        links = np.arange(len(city.links))
        if self.problem.budget is not None:
            unit = float(self.problem.budget) or 1.0
            costs = self._build_costs() / unit
            rows.add(
                1,
                (0, np.arange(len(costs)), costs),
                upper=float(self.problem.budget) / unit,
            )
        for end in city.links.T:
            rows.add(len(links), (links, links, 1), (links, len(links) + end, -1))

    def add_journey(self, rows: Rows, journey: Journey, share: int) -> None:
        """Its flows take the columns after its share's."""
        links = self.problem.city.links
        origin, destination, arcs = journey[:3]
        flows = share + 1 + np.arange(len(arcs))
        ends = np.concatenate(
            [[origin, destination], links.ravel()[arcs], links[:, ::-1].ravel()[arcs]]
        )
        visited, node = np.unique(ends, return_inverse=True)
        leaves, enters = node[2:].reshape(2, -1)
        rows.add(
            len(visited),
            (leaves, flows, 1),
            (enters, flows, -1),
            (node[:2], share, [-1, 1]),
            equal=True,
        )
        used, link = np.unique(arcs // 2, return_inverse=True)
        rows.add(len(used), (link, flows, 1), (np.arange(len(used)), used, -1))
        # Tighter than the links alone imply: what enters a station needs that station.
        stations = (np.arange(len(visited)), len(links) + visited, -1)
        rows.add(len(visited), (enters, flows, 1), (node[0], share, 1), stations)
        if (limit := self.limit[origin, destination]) > 0:
            rows.add(
                1,
                (0, flows, _TIME_SCALE * journey.minutes / limit),
                (0, share, -_TIME_SCALE),
            )

    def _add_uncertainty(
        self, rows: Rows, gains: list[float], shares: list[int], model: UncertainDemand
    ) -> None:
        """The Gamma largest losses are the least of Gamma × level + Σ what each loss has above that level."""
        with jax.enable_x64():
            deviation = DemandRisk.of(
                self.problem.city, model, self.problem.objective
            ).deviation
        falls = [self._by_pair(deviation, *journey[:2]) for journey in self.journeys]
        if model.gamma is None:
            for share, fall in zip(shares, falls):
                gains[share] -= fall.sum()
            return
        level = len(gains)
        gains.append(-model.gamma)
        for share, fall in zip(shares, falls):
            row = np.arange(len(fall))
            rows.add(
                len(fall),
                (row, share, fall),
                (row, level, -1),
                (row, len(gains) + row, -1),
            )
            gains += [-1.0] * len(fall)

    def for_highs(self) -> highspy.HighsLp:
        city = self.problem.city
        rows = Rows()
        self.add_design(rows)
        gains = (-self.fixed_costs / self.rider_value).tolist()
        whole = len(gains)
        shares = []
        for journey in self.journeys:
            shares.append(len(gains))
            self.add_journey(rows, journey, len(gains))
            gains += [journey.weight * self._trips(journey)] + [0.0] * len(journey.arcs)
        bounded = len(gains)
        if self.floor is not None:
            nominal = np.array(gains)
            rows.add(
                1,
                (0, np.flatnonzero(nominal), -nominal[nominal != 0]),
                upper=-self.floor / self.rider_value,
            )
        if isinstance(self.problem.robust, UncertainDemand):
            self._add_uncertainty(rows, gains, shares, self.problem.robust)
        lower = np.pad(city.existing.astype(float), (0, len(gains) - len(city.links)))
        upper = np.where(np.arange(len(gains)) < bounded, 1, math.inf)
        return rows.maximising(np.array(gains), lower, upper, whole)
