"""rtnd info"""

from rtnd_jax.cli.options import Json
from rtnd_jax.cli.output import print_facts
from rtnd_jax.cli.startup import Source
from rtnd_jax.storage.files import to_json


def info(source: Source, json: Json = False) -> None:
    """Describe an instance."""
    from rtnd_jax.model.instance import about, has_zones
    from rtnd_jax.model.line_sets import routes_of
    from rtnd_jax.model.runs import vehicles_running

    city = source.open(needs_demand=False)
    facts = {
        "name": city.name,
        "stations": len(city.station_ids),
        "terminals": city.terminal.sum(),
        "links": len(city.links),
        "existing_links": city.existing.sum(),
        "directed": (city.link_time[:, 0] != city.link_time[:, 1]).any(),
        "pairs": (city.demand > 0).sum(),
        "demand": city.demand.sum(),
        "full_cost": city.full_cost,
    }
    if has_zones(city):
        facts |= {"zones": len(city.zone_ids)} | {
            name: column.sum() for name, column in city.zone_columns.items()
        }
    if city.one_way.any():
        facts["one_way_links"] = city.one_way.sum()
    if city.plan is not None:
        facts |= {
            "lines": len(city.plan.stops),
            "routes": len(set(routes_of(city.plan))),
        }
        facts |= (
            {}
            if city.plan.frequency is None
            else {"vehicles_running": vehicles_running(city, city.plan)}
        )
    if timetable := about(city).timetable:
        facts |= dict(zip(["day", "period"], timetable))
    facts |= city.defaults
    if json:
        print(to_json(facts | {"notes": city.notes}), end="")
    else:
        print_facts(facts)
