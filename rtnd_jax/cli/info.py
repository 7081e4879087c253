"""rtnd info"""

from rtnd_jax.cli.options import Json
from rtnd_jax.cli.output import print_facts
from rtnd_jax.cli.startup import Source
from rtnd_jax.model.files import to_json


def info(source: Source, json: Json = False) -> None:
    """Describe an instance."""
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
        **city.defaults,
    }
    if json:
        print(to_json(facts | {"notes": city.notes}), end="")
    else:
        print_facts(facts)
