"""What a city's data cannot support, for one plan."""

from collections import defaultdict

import numpy as np

from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import counted
from rtnd_jax.model.instance import Instance, assumptions_in, topology_of
from rtnd_jax.model.line_sets import route_names
from rtnd_jax.model.modes import ON_RAILS
from rtnd_jax.model.outside import outside_shares

_MOST_NAMED = 5
# A route is worth a warning from this share of its stops beyond the zones.
_NOTABLE = 0.25
# An interchange is just missed up to this multiple of the longest walk.
_JUST_BEYOND = 1.5


def on_outside_stops(city: Instance, plan: Lines) -> list[str]:
    shares = {
        route: share
        for route, share in outside_shares(city, plan).items()
        if share >= _NOTABLE
    }
    if not shares:
        return []
    on_rails = {
        name
        for name, mode in zip(route_names(plan), plan.modes or ())
        if mode in ON_RAILS
    }
    named = sorted(shares, key=lambda route: (route not in on_rails, -shares[route]))[
        :_MOST_NAMED
    ]
    listed = ", ".join(f"{route} ({shares[route]:.0%})" for route in named)
    more = " and others" if len(shares) > len(named) else ""
    return [
        f"Many stops of {counted(len(shares), 'route')} lie outside the zones: {listed}{more}. Nobody lives there in "
        "the model, so their riders are too few. Give wider zones, --outside trips, or counts to rtnd calibrate."
    ]


def on_missed_interchanges(city: Instance, plan: Lines) -> list[str]:
    """Between routes on rails, and new lines, that meet nowhere else nearby."""
    walks = topology_of(city).walks
    if city.coordinates is None or topology_of(city).zones is None:
        return []
    routes_at = defaultdict(set)
    usual_mode = city.defaults.get("mode")
    for name, mode, stops in zip(
        route_names(plan), plan.modes or [""] * len(plan.stops), np.asarray(plan.stops)
    ):
        if (mode or usual_mode) in (*ON_RAILS, "brt"):
            for stop in stops[stops >= 0].tolist():
                routes_at[stop].add(name)
    if not routes_at:
        return []
    assumed = assumptions_in(city.defaults)
    stations = np.array(list(routes_at))
    points = city.coordinates[stations]
    near = assumed.within(
        _JUST_BEYOND * assumed.max_walk, points, points, city.geographic
    )
    walked = (
        set() if walks is None else set(zip(walks.tail.tolist(), walks.head.tolist()))
    )
    in_reach = {station: set(routes) for station, routes in routes_at.items()}
    for tail, head in walked:
        if tail in in_reach and head in routes_at:
            in_reach[tail] |= routes_at[head]
    missed = sorted(
        (minutes, tail, head)
        for tail, head, minutes in zip(
            stations[near.tail].tolist(), stations[near.head].tolist(), near.time
        )
        if tail < head
        and minutes > assumed.max_walk
        and in_reach[tail].isdisjoint(routes_at[head])
        and in_reach[head].isdisjoint(routes_at[tail])
    )
    if not missed:
        return []
    minutes, tail, head = missed[0]
    names = city.station_names
    others = f" So are {len(missed) - 1:,} more pairs." if len(missed) > 1 else ""
    return [
        f"{names[tail]} and {names[head]} are {minutes:.1f} minutes apart on foot, just beyond the limit for a change."
        f"{others} If riders do change there, give --assume max_walk={np.ceil(minutes):g}."
    ]
