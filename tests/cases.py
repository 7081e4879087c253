"""Seeded random instances and designs."""

import dataclasses
from itertools import combinations

import jax
import numpy as np

import rtnd_jax as rt
from rtnd_jax.scoring.options import ScoringOptions
from rtnd_jax.scoring.scorers.edited_lines import GIVEN_SCORES
from rtnd_jax.scoring.scorers.prepared import Prepared, compiled_score
from rtnd_jax.scoring.setting import prepare

CHOICES = [
    rt.Logit(0.3, 0.4),
    rt.PiecewiseLogit(-0.2, 0.6),
    rt.Threshold(1.0),
    rt.Threshold(0.8, strict=True),
]


def random_city(seed, stations=11, links=20, directed=True, ties=True, existing=2):
    """With `ties`, times are tenths and some are 0, so equal journeys and threshold ties are common."""
    random = np.random.default_rng(seed)
    pairs = np.array(list(combinations(range(stations), 2)))
    ends = random.permuted(
        pairs[random.choice(len(pairs), links, replace=False)], axis=1
    )

    def times(*shape, most):
        return (
            random.integers(0, most, shape) / 10
            if ties
            else random.uniform(0.1, most / 10, shape)
        )

    link_time, alt_time = times(links, 2, most=9), times(stations, stations, most=25)
    if not directed:
        link_time, alt_time = link_time[:, 0], np.maximum(alt_time, alt_time.T)
    return rt.Instance.from_arrays(
        ends,
        link_time,
        random.integers(0, 400, (stations, stations))
        * (random.random((stations, stations)) < 0.8),
        station_ids=range(101, 101 + stations),
        alt_time=alt_time,
        link_cost=random.integers(1, 9, links),
        station_cost=random.integers(1, 5, stations),
        platform_time=times(stations, most=3),
        existing=np.arange(links) < existing,
    )


def random_links(city, batch, seed=0):
    """From nothing built to everything."""
    return (
        np.random.default_rng(seed).random((batch, len(city.links)))
        < np.linspace(0, 1, batch)[:, None]
    )


def random_plan(city, random, lines=5, longest=6, circular=True):
    """Simple paths, some closed into circles, and now and then an empty row."""
    near = {station: [] for station in range(len(city.station_ids))}
    for a, b in city.links.tolist():
        near[a].append(b)
        near[b].append(a)
    stops = np.full((lines, longest), -1)
    for row in stops:
        line = random.permutation(city.links[random.integers(len(city.links))]).tolist()
        for _ in range(random.integers(longest - 1)):
            if (
                circular
                and len(line) > 2
                and line[0] in near[line[-1]]
                and random.random() < 0.7
            ):
                line.append(line[0])
                break
            if options := [
                station for station in near[line[-1]] if station not in line
            ]:
                line.append(random.choice(options))
        if random.random() < 0.9:
            row[: len(line)] = line
    return stops


def random_plans(city, batch, seed=0, **shape):
    random = np.random.default_rng(seed)
    return np.stack([random_plan(city, random, **shape) for _ in range(batch)])


def assert_scores(scores, expected, names=None, rtol=2e-5):
    for name in names or expected:
        scale = np.abs(np.nan_to_num(np.asarray(expected[name], float), posinf=0)).max(
            initial=0
        )
        np.testing.assert_allclose(
            getattr(scores, name),
            np.asarray(expected[name], float),
            rtol,
            rtol * scale / 10 + 1e-12,
            err_msg=name,
        )


def random_town(seed, stations=14, zones=19, links=30, ties=False):
    """An instance with zones and walks, and the arrays that it was made from."""
    random = np.random.default_rng(seed)
    pairs = np.array(list(combinations(range(stations), 2)))

    def times(*shape, most):
        return (
            random.integers(1, most, shape).astype(float)
            if ties
            else random.uniform(0.5, most, shape)
        )

    reachable = np.argwhere(random.random((zones, stations)) < 0.16)
    walkable = np.argwhere(
        (random.random((stations, stations)) < 0.08) & ~np.eye(stations, dtype=bool)
    )
    arrays = {
        "links": random.permuted(
            pairs[random.choice(len(pairs), links, replace=False)], axis=1
        ),
        "link_time": times(links, 2, most=7),
        "demand": random.integers(0, 50, (zones, zones)) * ~np.eye(zones, dtype=bool),
        "alt_time": times(zones, zones, most=40),
        "platform_time": times(stations, most=3),
        "access": np.column_stack([reachable, times(len(reachable), most=9)]),
        "walks": np.column_stack([walkable, times(len(walkable), most=4)]),
    }
    columns = {
        name: random.integers(1, 900, zones)
        for name in ("population", "jobs", "elderly")
    }
    city = rt.Instance.from_arrays(
        **arrays,
        station_ids=range(101, 101 + stations),
        zones={"id": [f"z{zone}" for zone in range(zones)], **columns},
        link_cost=random.integers(1, 9, links),
        station_cost=random.integers(1, 5, stations),
    )
    return city, arrays


def without_ties(plan, seed=0):
    """Lines that share a link tie on it, and so do the two ways round a circle."""
    circular = (plan.stops[..., 1:] == plan.stops[..., :1]).any(axis=-1)
    times = np.random.default_rng(seed).uniform(0.5, 6, plan.times.shape)
    return dataclasses.replace(plan, times=times, one_way=plan.one_way | circular)


def random_timetable(city, seed, lines=6, longest=6, ties=False):
    """Lines of every kind: one-way, circular, with their own times, and with calls that are closed."""
    random = np.random.default_rng(seed)
    own = (
        random.integers(1, 6, (lines, longest - 1))
        if ties
        else random.uniform(0.5, 6, (lines, longest - 1))
    )
    return rt.Lines(
        random_plan(city, random, lines, longest),
        random.choice([3.0, 6, 10], lines) if ties else random.uniform(2, 12, lines),
        one_way=random.random(lines) < 0.5,
        times=np.where(random.random((lines, 1)) < 0.6, own, np.nan),
        boarding=random.random((lines, longest)) < 0.9,
        alighting=random.random((lines, longest)) < 0.9,
        dwell=random.integers(0, 3, (lines, longest)) * (1.0 if ties else 0.37),
    )


def scored_as_edits(city, others, edited, only=GIVEN_SCORES, **options):
    setting = prepare(city, edited, ScoringOptions(**options)).giving(frozenset(only))
    scorer = jax.jit(Prepared.editing)(Prepared.plainly(setting, edited), others)
    assert scorer.way.name == "edited_lines"
    return compiled_score(scorer, edited)
