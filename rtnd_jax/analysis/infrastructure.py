"""Measures of the built links, and of losing one link or station (De-Los-Santos, sections 1.2 and 1.3)."""

import math
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np

from rtnd_jax.analysis import cohesion
from rtnd_jax.analysis.built_part import built_part
from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.choice import Threshold
from rtnd_jax.model.completion import directed_times, shortest_times
from rtnd_jax.model.designs import Links
from rtnd_jax.model.instance import Instance, topology_of
from rtnd_jax.paths import backends
from rtnd_jax.paths.blocks import block_size, map_blocks
from rtnd_jax.scoring.distances import distance_measures
from rtnd_jax.scoring.networks import link_network
from rtnd_jax.scoring.options import ScoringOptions
from rtnd_jax.scoring.riders.assignment import journey_times
from rtnd_jax.scoring.setting import Setting, make_setting

# Toughness and mean connectivity are found again for each removal only up to this many stations.
COHESION_CHANGES = 10


@jax.jit
def _distances(setting: Setting, built: Array, counted: Array) -> dict[str, Array]:
    def on_block(block: tuple[Array, Array]) -> dict[str, Array]:
        # An existing link can be lost too.
        network = link_network(changed(setting, any_existing=False), Links(block[0]))
        return jax.vmap(distance_measures)(journey_times(setting, network), block[1])

    return map_blocks(
        on_block,
        (built, counted),
        max(32, block_size(16 * setting.city.demand.size, backends.platform())),
    )


def distances(
    city: Instance, built: np.ndarray, counted: np.ndarray, backend: str = "auto"
) -> dict[str, np.ndarray]:
    """The distance measures of a batch of link sets, each over its own stations."""
    setting = make_setting(
        city, False, ScoringOptions(choice=Threshold(), backend=backend), pairs=True
    )
    return jax.device_get(_distances(setting, built, jnp.asarray(counted)))


def _local(graph: Any, stations: Iterable[int], by_time: bool) -> dict[int, np.ndarray]:
    """Each station's clustering and local efficiency; 0 with fewer than two neighbours."""
    found = {}
    for station in stations:
        near = list(graph[station])
        times = np.array(
            [
                [graph[a][b]["time"] if b in graph[a] else np.inf for b in near]
                for a in near
            ]
        )
        pairs = ~np.eye(len(near), dtype=bool)
        if len(near) < 2:
            found[station] = np.zeros(2)
            continue
        clustering = np.isfinite(times[pairs]).mean()
        times = times if by_time else np.where(np.isfinite(times), 1.0, np.inf)
        for via in range(len(near)):
            times = np.minimum(times, times[:, via, None] + times[via])
        found[station] = np.array(
            [clustering, np.mean(1 / np.where(times[pairs] > 0, times[pairs], np.inf))]
        )
    return found


def _by_degree(graph: Any) -> dict[str, float]:
    """Formulas 1.13 and 1.14."""
    degree = np.array([count for _, count in graph.degree])
    n = len(graph)
    if not n:
        return {"vulnerability_v1": 0.0, "vulnerability_v2": 0.0}
    shared = min(n - graph.number_of_edges() - 2 + 2 / n, 700)
    return {
        "vulnerability_v1": math.exp(np.ptp(degree) / n + shared),
        "vulnerability_v2": math.exp(degree.std() / n + shared),
    }


def _graph_measures(
    graph: Any, local: dict[int, np.ndarray], small: bool
) -> dict[str, float]:
    means = (
        np.mean([local[station] for station in graph], axis=0)
        if len(graph)
        else np.zeros(2)
    )
    found = {"clustering": means[0], "local_efficiency": means[1], **_by_degree(graph)}
    if small:
        found |= {
            "toughness": cohesion.toughness(graph)[0],
            "mean_connectivity": cohesion.mean_connectivity(graph)[0],
        }
    return found


def _removals(
    city: Instance, graph: Any, local: dict[int, np.ndarray], by_time: bool, small: bool
) -> list[dict[str, float]]:
    """For each link, then each station; only the neighbourhoods that lose something are measured again."""
    found = []
    for a, b, data in list(graph.edges(data=True)):
        graph.remove_edge(a, b)
        found.append(
            (
                data["link"],
                _graph_measures(
                    graph,
                    local
                    | _local(graph, {a, b, *nx.common_neighbors(graph, a, b)}, by_time),
                    small,
                ),
            )
        )
        graph.add_edge(a, b, **data)
    for station in sorted(graph):
        edges = list(graph.edges(station, data=True))
        graph.remove_node(station)
        found.append(
            (
                len(city.links) + station,
                _graph_measures(
                    graph, local | _local(graph, (e[1] for e in edges), by_time), small
                ),
            )
        )
        graph.add_edges_from(edges)
    return [measures for _, measures in sorted(found, key=lambda item: item[0])]


def _ideal_efficiency(city: Instance, stations: np.ndarray, by_time: bool) -> float:
    """Between the stations, over all candidate links."""
    time = directed_times(
        topology_of(city), city.link_time if by_time else np.ones_like(city.link_time)
    )
    times = shortest_times(len(city.station_ids), city.links, time, stations)[
        :, stations
    ]
    return float(
        np.sum(1 / times[times > 0]) / max(1, len(stations) * (len(stations) - 1))
    )


def infrastructure(
    city: Instance, built: np.ndarray, by_time: bool, backend: str
) -> dict[str, Any]:
    ideal = _ideal_efficiency(city, np.unique(city.links[built]), by_time)
    city, _, kept_links = built_part(city, built)
    built = built[kept_links]
    n = len(city.station_ids)
    links = np.flatnonzero(built)
    stations = np.unique(city.links[links])
    counted = np.isin(np.arange(n), stations)
    graph: Any = nx.Graph()
    graph.add_edges_from(
        (
            *city.links[link].tolist(),
            {"link": link, "time": np.mean(city.link_time[link])},
        )
        for link in links
    )

    # Every candidate gets a row, so that all designs of a city share one compiled program.
    touching = (city.links[None] == np.arange(n)[:, None, None]).any(axis=2)
    sets = np.vstack(
        [built & ~np.eye(len(built), dtype=bool), built & ~touching, built]
    )
    masks = np.vstack(
        [np.tile(counted, (len(built), 1)), counted & ~np.eye(n, dtype=bool), counted]
    )
    rows = distances(
        city if by_time else city.replace(link_time=1.0), sets, masks, backend
    )
    removed = np.concatenate([links, len(built) + stations])
    whole = {name: float(values[-1]) for name, values in rows.items()}
    after = {name: values[removed] for name, values in rows.items()}
    # Formula 1.2 keeps the whole network's pairs as the denominator.
    after["pair_disconnection"][len(links) :] *= 1 - 2 / max(len(stations), 2)

    small = len(stations) <= COHESION_CHANGES and len(links) <= cohesion.EXACT_LINKS
    local = _local(graph, graph, by_time)
    whole |= _graph_measures(graph, local, small=False)
    others = _removals(city, graph, local, by_time, small)
    after |= {
        name: np.array([row[name] for row in others])
        for name in (others[0] if others else ())
    }
    methods = {}
    for name in ("toughness", "mean_connectivity"):
        whole[name], methods[f"{name}_method"] = getattr(cohesion, name)(graph)

    result: dict[str, Any] = {
        "by": "time" if by_time else "hops",
        "stations": len(stations),
        "links": len(links),
        **whole,
        **methods,
    }
    result["relative_efficiency"] = whole["global_efficiency"] / ideal if ideal else 0.0
    ids = np.array(city.station_ids, object)
    for kind, part, names in [
        ("link", slice(len(links)), ids[city.links[links]]),
        ("station", slice(len(links), None), ids[stations]),
    ]:
        drop = whole["global_efficiency"] - after["global_efficiency"][part]
        result[f"{kind}_removal"] = {
            name: _change(whole[name], values[part]) for name, values in after.items()
        }
        result[f"{kind}_vulnerability"] = (
            float(drop.max() / whole["global_efficiency"])
            if whole["global_efficiency"]
            else 0.0
        )
        result[f"critical_{kind}"] = (
            names.tolist()[drop.argmax()] if len(drop) else None
        )
    return result


def _change(before: float, after: np.ndarray) -> dict[str, float]:
    """The largest and the mean absolute change."""
    change = np.abs(
        np.subtract(after, before, out=np.zeros(len(after)), where=after != before)
    )
    return {
        "worst": float(change.max(initial=0)),
        "mean": float(change.sum() / max(len(change), 1)),
    }
