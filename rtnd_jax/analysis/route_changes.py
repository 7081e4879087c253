"""Which lines of a plan are new, and which are changed lines of the plan before."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from rtnd_jax.model.designs import Design, Lines, used_rows
from rtnd_jax.model.instance import Instance, periods_of
from rtnd_jax.model.line_sets import CUT_BACK, route_names, runs_in
from rtnd_jax.model.periods import ONE_HOUR
from rtnd_jax.scoring.scores import Scores

# A line without a name is an edit of one that is gone, if they have more than this share of their stops in common.
_MOSTLY = 0.5
# A cut is large if it leaves less than this share of a route's departures.
_LEFT = 2 / 3


def _ways(plan: Lines) -> list[tuple[int, ...]]:
    rows = [
        tuple(stop for stop in row if stop >= 0)
        for row in np.asarray(plan.stops).tolist()
    ]
    one_way = np.zeros(len(rows), bool) if plan.one_way is None else plan.one_way
    return [
        row if directed else min(row, row[::-1]) for row, directed in zip(rows, one_way)
    ]


def redrawn_lines(before: Design, after: Lines) -> np.ndarray:
    """For each line, whether the first design has none over the same stops."""
    old = Counter(_ways(before) if isinstance(before, Lines) else [])
    redrawn = []
    for way in _ways(after):
        redrawn.append(not old[way])
        old[way] -= bool(old[way])
    return np.array(redrawn, bool) & used_rows(after)


def _names(plan: Lines) -> list[str]:
    return [
        name.removesuffix(CUT_BACK) for name in plan.names or [""] * len(plan.stops)
    ]


def _forerunners(before: Lines, after: Lines) -> dict[int, int]:
    """For each line that has one, its line in the first plan: by name, by stops, or by most of its stops."""
    old_ways, new_ways = _ways(before), _ways(after)
    old_names, new_names = _names(before), _names(after)
    old_rows = np.flatnonzero(used_rows(before)).tolist()
    by_name = {old_names[row]: row for row in old_rows if old_names[row]}
    found = {
        row: by_name[name] for row, name in enumerate(new_names) if name in by_name
    }
    gone = [
        row for row in old_rows if not old_names[row] or old_names[row] not in new_names
    ]
    unmatched = [
        row for row in np.flatnonzero(used_rows(after)).tolist() if row not in found
    ]
    for row in unmatched:
        if (
            same := next((old for old in gone if old_ways[old] == new_ways[row]), None)
        ) is not None:
            found[row] = same
            gone.remove(same)
    for row in (row for row in unmatched if row not in found):
        own = set(new_ways[row])
        nameless = [old for old in gone if not (old_names[old] and new_names[row])]
        shared = {
            old: len(own & set(old_ways[old])) / len(own | set(old_ways[old]))
            for old in nameless
        }
        if shared and max(shared.values()) > _MOSTLY:
            found[row] = max(shared, key=shared.__getitem__)
            gone.remove(found[row])
    return found


def new_lines(before: Lines, after: Lines) -> np.ndarray:
    """For each line, whether it is of no route that the first plan has."""
    return used_rows(after) & ~np.isin(
        np.arange(len(after.stops)), list(_forerunners(before, after))
    )


def changed_routes(
    before: Lines, after: Lines, old_boardings: np.ndarray, new_boardings: np.ndarray
) -> list[dict[str, Any]]:
    """The routes of both plans whose stops, frequencies or own times differ."""
    labels = [name or str(row + 1) for row, name in enumerate(_names(before))]
    old_rows, new_rows = defaultdict(list), defaultdict(list)
    for row in np.flatnonzero(used_rows(before)).tolist():
        old_rows[labels[row]].append(row)
    for row, forerunner in _forerunners(before, after).items():
        new_rows[labels[forerunner]].append(row)

    def services(plan: Lines) -> list[tuple]:
        frequency = (
            np.zeros(len(plan.stops))
            if plan.frequency is None
            else np.asarray(plan.frequency, float)
        )
        minutes = (
            np.zeros(len(plan.stops))
            if plan.times is None
            else np.nansum(plan.times, axis=1)
        )
        return list(
            zip(_ways(plan), frequency.round(5).tolist(), minutes.round(3).tolist())
        )

    old, new = services(before), services(after)
    return [
        {
            "name": name,
            "boardings_before": float(old_boardings[old_rows[name]].sum()),
            "boardings_after": float(new_boardings[rows].sum()),
        }
        for name, rows in new_rows.items()
        if sorted(old[row] for row in old_rows[name])
        != sorted(new[row] for row in rows)
    ]


def route_table(
    city: Instance, before: tuple[Lines, Scores], after: tuple[Lines, Scores]
) -> list[dict[str, Any]]:
    """Each route's boardings, vehicles and departures in both plans; 0 in a plan that lacks it."""
    routes: dict[str, dict[str, Any]] = {}
    for when, (plan, scores) in {"before": before, "after": after}.items():
        figures = {
            "boardings": scores.line_boardings,
            "vehicles": scores.fleet,
            "departures": departures_of(city, plan),
        }
        columns = {
            name: values for name, values in figures.items() if values is not None
        }
        for row, name in enumerate(route_names(plan)):
            nothing = {
                f"{column}_{own}": 0.0
                for column in columns
                for own in ("before", "after")
            }
            route = routes.setdefault(name, {"name": name, **nothing})
            for column, values in columns.items():
                route[f"{column}_{when}"] = route.get(f"{column}_{when}", 0) + float(
                    values[row]
                )
    return [route for name, route in routes.items() if name]


def departures_of(city: Instance, plan: Lines) -> np.ndarray | None:
    """For each line, in both directions, over the periods or in an hour."""
    if plan.frequency is None:
        return None
    periods = periods_of(city) or [ONE_HOUR]
    hours = np.sum(
        [period.hours * runs_in(plan, period.name) for period in periods], axis=0
    )
    directions = 2 if plan.one_way is None else 2 - np.asarray(plan.one_way)
    return np.asarray(plan.frequency) * hours * directions


CUT_COLUMNS = (
    "departures_before",
    "departures_after",
    "departures_cut_back",
    "boardings_before",
    "boardings_after",
)


def large_cuts(routes: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Of a `route_table`, with the routes that had most riders first."""
    cuts = [
        own
        for own in routes
        if own.get("departures_after", 0)
        < _LEFT * own.get("departures_before", 0) - 1e-9
    ]
    departures = {own["name"]: own.get("departures_after") for own in routes}
    cuts = [
        own | {"departures_cut_back": departures.get(own["name"] + CUT_BACK, 0)}
        for own in cuts
    ]
    return sorted(cuts, key=lambda own: -own["boardings_before"])
