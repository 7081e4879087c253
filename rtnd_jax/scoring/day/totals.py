"""Adds up the scores of a day's parts."""

from collections.abc import Iterable, Iterator
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.choice import Logit, logsum
from rtnd_jax.model.day import Day, Part
from rtnd_jax.model.designs import Design, Lines
from rtnd_jax.model.line_sets import lines_in, runs_in
from rtnd_jax.scoring.day.costs import with_costs
from rtnd_jax.scoring.day.parts import part_for_access, setting_of
from rtnd_jax.scoring.riders.assignment import travellers_for
from rtnd_jax.scoring.scorers.way import LOADS, Way
from rtnd_jax.scoring.scores import LOAD_TABLES, OF_ACCESS, Scores
from rtnd_jax.scoring.setting import Failure, Setting, ratio

_ADDED = (
    *("ridership", "system_time", "direct_trips", "link_flow"),
    *("boardings", "transfers", "entries", "exits"),
)


class _Scored(NamedTuple):
    part: Part
    setting: Setting
    scores: Scores


def _total(terms: Iterable[Array]) -> Array:
    return reduce(jnp.add, terms)


def score_day(
    setting: Setting,
    ways: Iterator[Way],
    design: Design,
    failure: Failure | None,
    batch: int,
) -> Scores:
    day = setting.city.day
    assert day is not None
    scored = []
    for part, way in zip(day.parts, ways):
        can_load = way.supports is None or LOADS in way.supports
        sizes_trains = isinstance(design, Lines) and setting.needs_loads and can_load
        own = changed(setting_of(setting, part), loads=setting.loads or sizes_trains)
        period = day.periods[part.period].name
        running = lines_in(design, period) if isinstance(design, Lines) else design
        scored.append(_Scored(part, own, way.score(own, running, failure, batch)))

    scores = _riders(day, scored)
    if setting.pairs:
        scores = _with_pairs(setting, day, scored, scores)
    if scores.line_load is not None:
        assert isinstance(design, Lines)
        scores = _with_line_loads(setting, day, design, scored, scores)
    scores = with_costs(setting, day, design, scores)
    if not setting.loads:
        scores = changed(scores, **dict.fromkeys(LOAD_TABLES))
    if not day.has_periods:
        return changed(
            scores, period_ridership=None, period_fleet=None, period_load=None
        )
    return scores


def _riders(day: Day, scored: list[_Scored]) -> Scores:
    first = scored[0].scores
    totals = {
        name: _total(getattr(own.scores, name) for own in scored)
        for name in _ADDED
        if getattr(first, name) is not None
    }
    if day.km is not None:
        # The parts took this off the competing time, where it belongs on transit's.
        totals["system_time"] += _total(
            jnp.sum(own.setting.city.demand * day.against_transit(own.part.segment))
            for own in scored
        )

    trips = [own.setting.city.demand.sum() for own in scored]
    unserved = [count * own.scores.unserved for count, own in zip(trips, scored)]
    served = [count - lost for count, lost in zip(trips, unserved)]
    minutes = _total(
        count * jnp.where(own.scores.served_time < jnp.inf, own.scores.served_time, 0)
        for count, own in zip(served, scored)
    )
    totals["unserved"] = ratio(_total(unserved), _total(trips))
    has_journeys = reduce(
        jnp.logical_or,
        (
            (own.scores.served_time < jnp.inf) & (count > 0)
            for count, own in zip(trips, scored)
        ),
    )
    serves_nobody = ~has_journeys & (totals["unserved"] > 0)
    totals["served_time"] = jnp.where(
        serves_nobody, jnp.inf, ratio(minutes, _total(served))
    )
    totals["mean_time"] = jnp.where(
        totals["unserved"] > 0, jnp.inf, totals["served_time"]
    )
    if first.transfer_shares is not None:
        by_changes = _total(
            count * own.scores.transfer_shares for count, own in zip(trips, scored)
        )
        totals["transfer_shares"] = ratio(by_changes, _total(trips))

    by_period = [
        [own.scores for own in scored if own.part.period == period]
        for period in range(len(day.periods))
    ]
    if first.route_time is not None:
        totals["route_time"] = _total(
            parts[0].route_time * (period.hours / day.hours)
            for parts, period in zip(by_period, day.periods)
        )
    riders = [_total(own.ridership for own in parts) for parts in by_period]
    on_foot = scored[day.parts.index(part_for_access(day))].scores
    return changed(
        first,
        valid=reduce(jnp.logical_and, (own.scores.valid for own in scored)),
        period_ridership=jnp.stack(riders, axis=1),
        **totals,
        **{name: getattr(on_foot, name) for name in OF_ACCESS},
    )


def by_home(day: Day, part: Part, by_pair: Array) -> Array:
    """From amounts for all of each pair's trips, (batch, zones, zones), the part's for the people of each zone."""
    outward, back = day.legs(part)
    return (by_pair * outward[None]).sum(axis=2) + (by_pair * back[None]).sum(axis=1)


def _with_pairs(
    setting: Setting, day: Day, scored: list[_Scored], scores: Scores
) -> Scores:
    """A pair's time is the mean over its trips that have a journey."""
    shares, minutes, served = [], [], []
    for own in scored:
        weight = jnp.add(*day.legs(own.part))[None]
        reached = own.scores.times < jnp.inf
        shares.append(weight * own.scores.shares)
        minutes.append(weight * jnp.where(reached, own.scores.times, 0))
        served.append(weight * reached)
    times = jnp.where(
        _total(served) > 0, ratio(_total(minutes), _total(served)), jnp.inf
    )

    def surplus_of(own: _Scored) -> Array:
        assert isinstance(own.setting.choice, Logit)
        alt_time = travellers_for(own.setting)[1].alt_time
        for_a_trip = logsum(own.setting.choice, own.scores.times, alt_time)
        return by_home(day, own.part, for_a_trip * setting.city.demand[None])

    has_surplus = all(own.scores.surplus is not None for own in scored)
    surplus = _total(map(surplus_of, scored)) if has_surplus else None
    return changed(scores, times=times, shares=_total(shares), surplus=surplus)


def _with_line_loads(
    setting: Setting, day: Day, design: Lines, scored: list[_Scored], scores: Scores
) -> Scores:
    """For all lines, the kept ones first, from those that run in each period."""
    plans = [design] if setting.options.keep is None else [setting.options.keep, design]

    def for_all_lines(name: str, period: int) -> Array:
        values = _total(
            getattr(own.scores, name) for own in scored if own.part.period == period
        )
        running = [runs_in(plan, day.periods[period].name) for plan in plans]
        # A plan with nothing running still has one row in the period.
        starts = np.cumsum([0] + [max(1, flags.sum()) for flags in running])
        rows = np.concatenate(
            [
                np.where(flags, start + flags.cumsum() - 1, starts[-1])
                for flags, start in zip(running, starts)
            ]
        )
        return jnp.take(values, rows, axis=1, mode="fill", fill_value=0)

    periods = range(len(day.periods))
    loads = [for_all_lines("line_load", period) for period in periods]
    hourly = [load / period.hours for load, period in zip(loads, day.periods)]
    return changed(
        scores,
        line_load=_total(loads),
        line_boardings=_total(
            for_all_lines("line_boardings", period) for period in periods
        ),
        period_load=jnp.stack(hourly, axis=1),
    )
