"""Fits the model in rounds: route a sample of journeys, fit with those held, and route again."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rtnd_jax.analysis.forecast.counts import ROUTES, Count
from rtnd_jax.analysis.forecast.expected import Expected, Formulas
from rtnd_jax.analysis.forecast.journeys import OF_ROUTES, exact_counts, sample_journeys
from rtnd_jax.analysis.forecast.likelihood import Optimum, best_point, misfit
from rtnd_jax.analysis.forecast.pivoting import Pivoter
from rtnd_jax.analysis.forecast.tallies import Tallies
from rtnd_jax.analysis.forecast.unknowns import WEIGHTS, Unknowns, fields_in
from rtnd_jax.analysis.forecast.validation import Units
from rtnd_jax.model.arrays import changed
from rtnd_jax.model.assumptions import NAMES
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance
from rtnd_jax.model.parameters import with_parameters
from rtnd_jax.model.travel import Travel, reassumed, with_day
from rtnd_jax.scoring.options import ScoringOptions

MOST_ROUNDS = 6
# Each route takes a run of its own to trace, so only these rounds trace them.
_TRACING_ROUNDS = (0, 2)
_SETTLED = 0.02  # spreads
Progress = Callable[[str], None]


class Round(NamedTuple):
    expected: Expected
    point: np.ndarray  # the best with these routes
    misfit: float


class Fitted(NamedTuple):
    city: Instance
    optimum: Optimum
    pivot: np.ndarray | None
    # For each count: before the pivot, after it, and from the fit that left its first station or its route out.
    unpivoted: np.ndarray
    fitted: np.ndarray
    left_out: np.ndarray


class Fit:
    def __init__(
        self,
        hourly: Instance,
        travel: Travel,
        plan: Lines,
        options: ScoringOptions,
        unknowns: Unknowns,
        counts: Sequence[Count],
        progress: Progress,
    ) -> None:
        self.hourly = hourly
        self.travel = travel
        self.plan = plan
        self.options = options
        self.unknowns = unknowns
        self.progress = progress
        self.observed = np.array([count.observed for count in counts])
        self.tallies = Tallies(counts, len(hourly.station_ids))
        self.units = Units(counts)
        self.of_routes = np.array([name in OF_ROUTES for name in unknowns.priors])
        self.everything = np.ones(len(counts), bool)

    def model_at(
        self, point: np.ndarray, pivot: np.ndarray | None = None
    ) -> tuple[Instance, ScoringOptions]:
        values = self.unknowns.values_at(point)
        hourly = reassumed(self.hourly, {name: float(values[name]) for name in NAMES})
        options = changed(
            self.options,
            choice=with_parameters(self.options.choice, fields_in(values)),
            **{name: float(values[name]) for name in WEIGHTS},
        )
        return with_day(hourly, self.travel._replace(pivot=pivot), always=True), options

    def _rounds(self) -> Round:
        """The one whose whole model is closest to the counts. Held journeys miss some of what a step does."""
        point = np.zeros(len(self.unknowns.priors))
        free = list(self.unknowns.priors)
        best = formulas = draws = None
        for number in range(MOST_ROUNDS):
            self.progress(f"routing, round {number + 1} of at most {MOST_ROUNDS}")
            city, options = self.model_at(point)
            formulas = formulas or Formulas(city, self.unknowns)
            is_held = ROUTES in self.tallies.kinds and number not in _TRACING_ROUNDS
            values = self.unknowns.values_at(point)
            journeys = sample_journeys(
                city,
                self.plan,
                options,
                self.tallies,
                values,
                free,
                draws if is_held else None,
            )
            draws = journeys.draws
            if not journeys.counted.nnz:
                raise InputError(
                    "No journey of the model passes where the counts were taken. Check the design and the zones."
                )
            expected = Expected(formulas, city, options.choice, journeys, point)
            point = best_point(
                expected, self.observed, self.everything, point, self.of_routes
            ).point
            own = Round(
                expected, point, misfit(self.observed, expected.counts(point), point)
            )
            if best is not None and own.misfit > best.misfit and number > 1:
                point = (point + best.point) / 2
                continue
            best = own
            point = best_point(expected, self.observed, self.everything, point).point
            if np.abs(point - expected.anchor).max() < _SETTLED:
                break
        assert best is not None
        return best

    def run(self, pivots: bool) -> Fitted:
        expected, point, _ = self._rounds()
        optimum = best_point(
            expected, self.observed, self.everything, point, self.of_routes
        )
        riders = expected.riders(optimum.point)
        city, options = self.model_at(optimum.point)
        expected.scale_to(exact_counts(city, self.plan, options, self.tallies), riders)
        unpivoted = expected.counted @ riders
        pivoter = None
        if pivots:
            pivoter = Pivoter(expected, self.units.touching, len(self.hourly.zone_ids))
        left_out = self._left_out(expected, optimum.point, pivoter)
        if pivoter is None:
            return Fitted(city, optimum, None, unpivoted, unpivoted, left_out)

        self.progress("pivoting")
        for _ in range(2):
            pivot = pivoter.factors(riders, self.observed, self.everything)
            city, options = self.model_at(optimum.point, pivot)
            pivoted = pivoter.pivoted(riders, pivot)
            expected.scale_to(
                exact_counts(city, self.plan, options, self.tallies), pivoted
            )
        return Fitted(
            city, optimum, pivot, unpivoted, expected.counted @ pivoted, left_out
        )

    def _left_out(
        self, expected: Expected, start: np.ndarray, pivoter: Pivoter | None
    ) -> np.ndarray:
        forecasts = np.full(len(self.observed), np.nan)
        folds = list(self.units.folds())
        with_all = best_point(expected, self.observed, self.everything, start).point
        for number, (kept, used) in enumerate(folds, 1):
            self.progress(f"leaving counts out, fold {number} of {len(folds)}")
            # Held journeys lead a little beyond what routing bears out, so only the fold's difference counts.
            moved = (
                start
                + best_point(expected, self.observed, used, with_all).point
                - with_all
            )
            riders = expected.riders(
                best_point(expected, self.observed, used, moved, self.of_routes).point
            )
            if pivoter is not None:
                riders = pivoter.pivoted(
                    riders, pivoter.factors(riders, self.observed, used)
                )
            is_left_out = ~kept[self.units.first]
            forecasts[is_left_out] = (expected.counted @ riders)[is_left_out]
        return forecasts
