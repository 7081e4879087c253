"""Instances to and from networkx graphs."""

from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import networkx as nx
import numpy as np

from rtnd_jax.model.errors import InputError
from rtnd_jax.model.topology import check_size

NODE_FIELDS = {
    "cost": "station_cost",
    "terminal": "terminal",
    "platform_time": "platform_time",
    "upkeep": "station_upkeep",
}
EDGE_FIELDS = {
    "length": "link_length",
    "cost": "link_cost",
    "existing": "existing",
    "failure_probability": "failure_probability",
    "upkeep": "link_upkeep",
    "access_time": "access_time",
    "failure_rate": "failure_rate",
}
PAIR_FIELDS = ("demand", "alt_time", "deviation")


class Described(Protocol):
    """What a graph is made from: an instance's public arrays and labels, by name."""

    def __getattr__(self, name: str) -> Any: ...


def _column(records: Iterable[Mapping[str, Any]], key: str) -> Any:
    values = [record.get(key) for record in records]
    if all(value is None for value in values):
        return None
    try:
        return np.ma.array(
            [float(value or 0) for value in values],
            mask=[value is None for value in values],
        )
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The graph's '{key}' attribute must be a number: {error}."
        ) from None


def _matrix(name: str, values: Any, position: dict[Any, int]) -> Any:
    if not isinstance(values, Mapping):
        return values
    matrix = np.ma.masked_all((len(position),) * 2)
    for pair, value in values.items():
        if not (
            isinstance(pair, tuple)
            and len(pair) == 2
            and all(node in position for node in pair)
        ):
            raise InputError(
                f"{name} has the key {pair!r}; use (origin, destination), both in the graph."
            )
        matrix[position[pair[0]], position[pair[1]]] = value
    return matrix


def arguments_from(graph: Any, given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `Instance.from_arrays` for a graph."""
    if not isinstance(graph, nx.Graph) or graph.is_multigraph():
        raise InputError(
            f"Expected a networkx Graph or DiGraph, not {type(graph).__name__}."
        )
    check_size(len(graph), "The graph")
    position = {node: index for index, node in enumerate(graph)}
    # A graph forgets the order and direction of its edges, which designs depend on.
    edges = sorted(graph.edges, key=lambda edge: graph.edges[edge].get("index", np.inf))
    links = list({frozenset(edge): edge for edge in reversed(edges)}.values())
    listed = {edge: index for index, edge in enumerate(edges)}
    links = [
        e[::-1] if graph.edges[e].get("tail") == e[1] else e
        for e in sorted(links, key=listed.__getitem__)
    ]
    there = [graph.get_edge_data(tail, head, {}) for tail, head in links]
    back = [graph.get_edge_data(head, tail, {}) for tail, head in links]
    nodes = [data for _, data in graph.nodes(data=True)]

    times = _column([data for pair in zip(there, back) for data in pair], "travel_time")
    arguments = {
        "links": [[position[tail], position[head]] for tail, head in links],
        "link_time": None if times is None else times.reshape(-1, 2),
        "station_ids": list(graph),
        "name": graph.graph.get("name", ""),
        "defaults": graph.graph.get("defaults"),
    }
    arguments |= {field: _column(nodes, key) for key, field in NODE_FIELDS.items()}
    both = [{**one, **other} for other, one in zip(there, back)]
    arguments |= {field: _column(both, key) for key, field in EDGE_FIELDS.items()}
    if any("name" in data for data in nodes):
        arguments["station_names"] = [
            data.get("name", node) for node, data in zip(graph, nodes)
        ]
    for x, y in [("x", "y"), ("lon", "lat")]:
        if all(x in data and y in data for data in nodes):
            arguments |= {
                "coordinates": [[data[x], data[y]] for data in nodes],
                "geographic": x == "lon",
            }
    arguments |= {name: graph.graph.get(name) for name in PAIR_FIELDS}
    arguments |= {name: value for name, value in given.items() if value is not None}
    return arguments | {
        name: _matrix(name, arguments[name], position) for name in PAIR_FIELDS
    }


def graph_from(city: Described) -> nx.Graph:
    time = np.asarray(city.link_time)
    ids = city.station_ids
    directed = bool((time[:, 0] != time[:, 1]).any())
    graph: Any = (nx.DiGraph if directed else nx.Graph)(
        name=city.name, defaults=city.defaults
    )
    for name in PAIR_FIELDS:
        if (matrix := getattr(city, name)) is not None:
            graph.graph[name] = (
                np.ma.masked_invalid(matrix)
                if np.isinf(matrix).any()
                else np.array(matrix)
            )

    def attributes(fields: dict[str, str], index: int) -> dict[str, Any]:
        columns = {key: getattr(city, field) for key, field in fields.items()}
        given = {
            key: column[index].item()
            for key, column in columns.items()
            if column is not None
        }
        return {key: value for key, value in given.items() if not np.isnan(value)}

    for index, (station, name) in enumerate(zip(ids, city.station_names)):
        graph.add_node(station, name=name, **attributes(NODE_FIELDS, index))
        if city.coordinates is not None:
            axes = ("lon", "lat") if city.geographic else ("x", "y")
            graph.nodes[station].update(zip(axes, city.coordinates[index].tolist()))
    for index, (tail, head) in enumerate(city.links):
        shared = {"index": index, "tail": ids[tail], **attributes(EDGE_FIELDS, index)}
        graph.add_edge(
            ids[tail], ids[head], travel_time=float(time[index, 0]), **shared
        )
        if directed:
            graph.add_edge(
                ids[head], ids[tail], travel_time=float(time[index, 1]), **shared
            )
    return graph
