"""How well forecasts match the counts that were left out of their fit, beside two simple baselines."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import optimize
from scipy.sparse import csr_array

from rtnd_jax.analysis.forecast.counts import PAIRS, ROUTES, Count
from rtnd_jax.analysis.forecast.likelihood import FLOOR
from rtnd_jax.analysis.route_changes import departures_of
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.instance import Instance, topology_of
from rtnd_jax.scoring.city import access_of

FOLDS = 10
LEVEL = 0.8
# With fewer stations or routes than this, none is left out.
LEAST_UNITS = 5
LEAST_FOR_A_RANGE = 10


class Units:
    """What is left out together: a station with all of its counts, or a route."""

    def __init__(self, counts: Sequence[Count]) -> None:
        numbers: dict[tuple[bool, tuple[int, ...]], int] = {}
        self.names: list[str] = []
        for count in counts:
            for name, end in zip(count.names, count.ends):
                if numbers.setdefault((count.kind == ROUTES, end), len(numbers)) == len(
                    self.names
                ):
                    self.names.append(name)
        self.is_route = np.array([is_route for is_route, _ in numbers])
        self.members = [list(end) for _, end in numbers]
        self.first, self.last = (
            np.array(
                [numbers[count.kind == ROUTES, count.ends[end]] for count in counts]
            )
            for end in (0, -1)
        )
        is_pair = np.array([count.kind == PAIRS for count in counts])
        # A station's own count stands for its entries. Without one, the trips from it are added up.
        has_own = np.isin(self.first, self.first[~is_pair])
        shape = (len(numbers), len(counts))
        columns = np.arange(len(counts))
        self.entering = csr_array(
            ((~is_pair | ~has_own).astype(float), (self.first, columns)), shape
        )
        self.touching = csr_array((np.ones(len(counts)), (self.first, columns)), shape)
        self.touching += csr_array((is_pair.astype(float), (self.last, columns)), shape)
        self.is_counted = self.entering.sum(axis=1) > 0
        self.fold = np.random.default_rng(0).permutation(len(numbers)) % FOLDS

    def folds(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each fold, the units that it keeps, and the counts that touch no other."""
        for fold in np.unique(self.fold) if len(self.fold) >= LEAST_UNITS else ():
            kept = self.fold != fold
            used = kept[self.first] & kept[self.last]
            if used.any():
                yield kept, used


def agreement(observed: np.ndarray, forecast: np.ndarray) -> dict[str, float | None]:
    if not len(observed) or np.isnan(forecast).any():
        return {"r_squared": None, "percent_rmse": None}
    squares = np.mean((observed - forecast) ** 2)
    return {
        "r_squared": float(1 - squares / observed.var()) if observed.var() else None,
        "percent_rmse": float(100 * np.sqrt(squares) / observed.mean())
        if observed.any()
        else None,
    }


def _surroundings(city: Instance, plan: Lines, units: Units) -> np.ndarray:
    """(units, 3): the people and the jobs within walking distance, and the departures."""
    access = access_of(topology_of(city))
    columns = city.zone_columns
    by_zone = np.stack(
        [
            columns.get(name, np.sum(city.demand, axis=axis))
            for name, axis in (("population", 1), ("jobs", 0))
        ]
    )
    stops = np.asarray(plan.stops)
    vehicles = departures_of(city, plan)
    if vehicles is None:
        vehicles = np.ones(len(stops))
    departures = np.bincount(
        stops.ravel() + 1, vehicles.repeat(stops.shape[1]), len(city.station_ids) + 1
    )[1:]
    rows = []
    for is_route, members in zip(units.is_route, units.members):
        stations = stops[members] if is_route else members
        near = np.unique(access.tail[np.isin(access.head, stations)])
        rows.append(
            [
                *by_zone[:, near].sum(axis=1),
                (vehicles if is_route else departures)[members].sum(),
            ]
        )
    return np.array(rows)


def _regression(
    features: np.ndarray, observed: np.ndarray, used: np.ndarray
) -> np.ndarray:
    """Poisson, on the features' logarithms."""
    logarithms = np.log(features + FLOOR * features.mean(axis=0) + 1e-9)
    logarithms -= logarithms[used].mean(axis=0)
    terms = np.column_stack([np.ones(len(features)), logarithms])
    scale = observed[used].mean() or 1

    def cost(weights: np.ndarray) -> tuple[float, np.ndarray]:
        power = terms[used] @ weights
        wanted = observed[used] / scale
        ridge = 1e-2 * weights
        return np.sum(np.exp(power) - wanted * power) + ridge @ weights / 2, (
            np.exp(power) - wanted
        ) @ terms[used] + ridge

    return scale * np.exp(
        terms @ optimize.minimize(cost, np.zeros(terms.shape[1]), jac=True).x
    )


def baselines(
    city: Instance, plan: Lines, units: Units, observed: np.ndarray
) -> dict[str, np.ndarray]:
    """Forecasts for each unit while it is left out."""
    features = _surroundings(city, plan, units)
    totals = units.entering @ observed
    near = features[:, 0] + features[:, 1]
    forecasts = {
        name: np.full(len(totals), np.nan) for name in ("catchment", "regression")
    }
    for kept, _ in units.folds():
        for kind in (units.is_route, ~units.is_route):
            used, left_out = kept & kind & units.is_counted, ~kept & kind
            if used.any():
                forecasts["catchment"][left_out] = (
                    near[left_out] * totals[used].sum() / (near[used].sum() or 1)
                )
                forecasts["regression"][left_out] = _regression(features, totals, used)[
                    left_out
                ]
    return forecasts


def _range_from(ratios: np.ndarray) -> tuple[float, float]:
    """With these quantiles, a new ratio is as likely as stated to fall between them."""
    low, high = np.quantile(
        ratios, [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], method="weibull"
    )
    return min(float(low), 1.0), max(float(high), 1.0)


def error_range(
    observed: np.ndarray, forecast: np.ndarray, fold: np.ndarray
) -> dict[str, Any]:
    """The factors on a forecast; and the share of counts within the range that the other folds' errors give."""
    is_known = forecast > 0
    if is_known.sum() < LEAST_FOR_A_RANGE:
        return {"factors": None, "coverage": None}
    ratios = observed / np.where(is_known, forecast, 1)
    inside = np.zeros(len(observed), bool)
    for own in np.unique(fold):
        low, high = _range_from(ratios[is_known & (fold != own)])
        inside |= (
            (fold == own) & (observed >= low * forecast) & (observed <= high * forecast)
        )
    return {"factors": _range_from(ratios[is_known]), "coverage": float(inside.mean())}
