"""A weighted sample of a day's journeys, with their routes held, so that a fit need not route at every step."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csr_array

from rtnd_jax.analysis.forecast.counts import PAIRS
from rtnd_jax.analysis.forecast.tallies import Entries, Router, Tallies
from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.day import Day, Part
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.instance import Instance, assumptions_in
from rtnd_jax.model.line_sets import lines_in, runs_in
from rtnd_jax.model.segments import driving_access
from rtnd_jax.paths.transit import TransitPlans
from rtnd_jax.scoring.city import lists_of
from rtnd_jax.scoring.day.parts import perceived, setting_of
from rtnd_jax.scoring.networks import timetables, transit_plans
from rtnd_jax.scoring.options import ScoringOptions
from rtnd_jax.scoring.plans import lay_out
from rtnd_jax.scoring.riders.assignment import pair_shares
from rtnd_jax.scoring.setting import Setting, make_setting, normalised_lines

# A day with more journeys than this is sampled.
SAMPLE = 300_000
_LEAST_FOR_A_PART = 4000
# Journeys are drawn by this power of their riders, so that those which another fit would favour are there too.
_EVENNESS = 0.6
# The parameters that change journey times, and the share by which each is moved to find its slope.
OF_DRIVING = ("drive_start", "drive_weight", "parking")
OF_ROUTES = ("walk_weight", "wait_weight", "transfer_penalty", *OF_DRIVING)
_STEP = 1 / 32


class Rows(NamedTuple):
    """Each (journeys,)."""

    origin: Array
    destination: Array
    is_back: Array
    segment: Array
    trips: Array  # that the journey stands for
    time: Array
    slopes: Mapping[str, Array]  # of the time, in each parameter that changes it


class Draw(NamedTuple):
    """One part's sample, and the routes that it boards."""

    cells: np.ndarray  # in (legs, origins, destinations)
    weight: np.ndarray
    on_routes: list[Entries]


class Journeys(NamedTuple):
    rows: Rows
    counted: csr_array  # (counts, journeys)
    exact: np.ndarray  # each count, from all journeys; NaN for a pair of stations
    draws: list[Draw]


@jax.jit
def _network(setting: Setting, plan: Lines) -> TransitPlans:
    return transit_plans(setting, timetables(setting, lay_out(setting, plan), 1))


@jax.jit
def _shares(setting: Setting, times: Array) -> Array:
    return pair_shares(setting, times[None])[0]


@jax.jit
def _trips(setting: Setting, part_legs: tuple[Array, Array]) -> Array:
    return jnp.stack([setting.city.demand * leg for leg in part_legs])


class _Routed(NamedTuple):
    day: Day
    part: Part
    router: Router
    times: np.ndarray
    trips: np.ndarray  # (legs, origins, destinations)
    riders: np.ndarray  # the same shape


def _each_part(
    city: Instance, plan: Lines, options: ScoringOptions
) -> Iterator[_Routed]:
    plan = normalised_lines(plan)
    setting = make_setting(
        city, True, options, timed=plan.frequency is not None
    ).knowing(plan)
    day = setting.city.day
    assert day is not None
    for part in day.parts:
        own = setting_of(setting, part)
        period = day.periods[part.period].name
        lines = changed(lines_in(plan, period), names=None, modes=None)
        rows = np.flatnonzero(runs_in(plan, period))
        network = _network(changed(own, known_slots=(0, 0)), lines)
        router = Router(
            network,
            own.strategies,
            own.slots_for(lines.stops),
            own.options.backend,
            rows if len(rows) else np.array([-1]),
        )
        times = router.times()
        trips = np.asarray(_trips(setting, day.legs(part)))
        shares = np.asarray(_shares(changed(own, known_slots=(0, 0)), times))
        yield _Routed(day, part, router, times, trips, trips * shares)


def exact_counts(
    city: Instance, plan: Lines, options: ScoringOptions, tallies: Tallies
) -> np.ndarray:
    parts = _each_part(city, plan, options)
    return _but_for_pairs(
        tallies,
        sum(tallies.exactly(own.router, own.riders.sum(axis=0)) for own in parts),
    )


def _but_for_pairs(tallies: Tallies, totals: Any) -> np.ndarray:
    return np.where([count.kind == PAIRS for count in tallies.counts], np.nan, totals)


def _drawn(
    riders: np.ndarray, size: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced along the cells' chances, so that every origin has its share."""
    cells = np.flatnonzero(riders > 0)
    if len(cells) <= size:
        return cells, np.ones(len(cells))
    chance = riders.ravel()[cells] ** _EVENNESS
    ends = np.cumsum(chance, dtype=float)
    spacing = ends[-1] / size
    # A place of its own in each stretch, since a fixed one could fall in step with the rows.
    picks = np.searchsorted(ends, (np.arange(size) + random.random(size)) * spacing)
    picks, hits = np.unique(picks.clip(max=len(cells) - 1), return_counts=True)
    return cells[picks], hits * spacing / chance[picks]


def _moved_networks(
    city: Instance, values: Mapping[str, float], names: Sequence[str]
) -> Callable[[_Routed, str], dict[str, Any]]:
    """The fields of a part's network that change when a parameter grows by one step."""
    assumed = assumptions_in(city.defaults)
    driving = {}
    for name in set(names) & set(OF_DRIVING) if assumed.drive_access else ():
        rows = driving_access(
            city, replace(assumed, **{name: values[name] * (1 + _STEP)})
        )
        driving[name] = lists_of(*rows, len(city.zone_ids))

    def changes(own: _Routed, name: str) -> dict[str, Any]:
        network = own.router.network
        if name == "wait_weight":
            return {"wait": network.wait * (1 + _STEP)}
        if name == "transfer_penalty":
            return {"penalty": network.penalty * (1 + _STEP)}
        if name == "walk_weight":
            ways = {way: getattr(network, way) for way in ("access", "egress", "walks")}
            return {
                way: lists._replace(time=lists.time * (1 + _STEP))
                for way, lists in ways.items()
            }
        drives = {"access": own.part.drives_out, "egress": own.part.drives_back}
        if not any(drives.values()):
            return {}
        lists = perceived(own.day, own.part, driving[name])
        lists = lists._replace(time=values["walk_weight"] * lists.time)
        return {way: lists for way, does in drives.items() if does}

    return changes


def sample_journeys(
    city: Instance,
    plan: Lines,
    options: ScoringOptions,
    tallies: Tallies,
    values: Mapping[str, float],
    free: Sequence[str],
    earlier: list[Draw] | None = None,
) -> Journeys:
    """With `earlier` draws, the same pairs are taken, and are held to the routes that they boarded then."""
    zones = len(city.zone_ids)
    moving = [name for name in free if name in OF_ROUTES]
    changes = _moved_networks(city, values, moving)
    random = np.random.default_rng(0)
    rows, entries, draws = [], [], []
    exact: Any = 0.0
    first = 0
    for number, own in enumerate(_each_part(city, plan, options)):
        if earlier is None:
            size = max(
                _LEAST_FOR_A_PART, int(SAMPLE * own.trips.sum() / city.demand.sum())
            )
            cells, weight = _drawn(own.riders, size, random)
            draws.append(
                Draw(
                    cells, weight, list(tallies.on_routes(own.router, cells % zones**2))
                )
            )
        else:
            draws.append(earlier[number])
        cells, weight, on_routes = draws[-1]
        pairs = cells % zones**2
        time = own.times.ravel()[pairs]
        slopes = {name: np.zeros(len(pairs)) for name in moving}
        for name in moving:
            # Times are piecewise linear in each of these.
            if moved := changes(own, name):
                slopes[name] = (own.router.times(**moved).ravel()[pairs] - time) / (
                    _STEP * values[name]
                )
        segment = np.full(len(pairs), own.part.segment)
        trips = own.trips.ravel()[cells] * weight
        rows.append(
            Rows(
                pairs // zones,
                pairs % zones,
                cells >= zones**2,
                segment,
                trips,
                time,
                slopes,
            )
        )
        for found in (*on_routes, *tallies.at_stations(own.router, pairs)):
            entries.append(found._replace(journey=first + found.journey))
        first += len(pairs)
        exact += tallies.exactly(own.router, own.riders.sum(axis=0))
    count, journey, amount = map(np.concatenate, zip(*entries))
    counted = csr_array((amount, (count, journey)), (len(tallies.counts), first))
    whole = jax.tree.map(lambda *columns: np.concatenate(columns), *rows)
    return Journeys(whole, counted, _but_for_pairs(tallies, exact), draws)
