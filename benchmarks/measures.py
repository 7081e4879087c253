"""Distance measures after every single-link removal on mumford3, against networkx.

python benchmarks/measures.py
"""

import jax
import networkx as nx
import numpy as np
from common import describe_machine, load, race, rounded, table

import rtnd_jax as rt
from rtnd_jax.analysis.infrastructure import distances

# networkx does this many of the removals, and its time is scaled up.
SAMPLE = 20


def row(city: rt.Instance, by: str) -> list[str]:
    graph, n, links = city.to_networkx(), len(city.station_ids), len(city.links)

    def with_networkx(link: list[int]) -> list[float]:
        data = graph.edges[link]
        graph.remove_edge(*link)
        rows = nx.shortest_path_length(
            graph, weight="travel_time" if by == "time" else None
        )
        lengths = np.array(
            [length for _, reached in rows for length in reached.values() if length]
        )
        graph.add_edge(*link, **data)
        return [lengths.max(), lengths.mean(), np.sum(1 / lengths) / (n * (n - 1))]

    measured = city if by == "time" else city.replace(link_time=1.0)
    batch = ~np.eye(links, dtype=bool), np.ones((links, n), bool)
    sample = rt.Links(np.ones(links, bool)).to_ids(city)[:SAMPLE]
    entries = {
        "networkx": lambda: list(map(with_networkx, sample)),
        "ours": lambda: distances(measured, *batch),
    }
    (theirs, ours), (expected, found) = (
        race(entries).values(),
        (work() for work in entries.values()),
    )
    np.testing.assert_allclose(
        [found[k][:SAMPLE] for k in ("diameter", "path_length", "global_efficiency")],
        np.transpose(expected),
        1e-9,
    )
    return [
        by,
        f"{theirs * links / SAMPLE:.1f}",
        f"{ours:.3f}",
        rounded(theirs * links / SAMPLE / ours),
    ]


if __name__ == "__main__":
    print(describe_machine())
    # As in `measures`.
    jax.config.update("jax_enable_x64", True)
    table(
        ["by", "networkx, s", "ours, s", "ratio"],
        (row(load("mumford3"), by) for by in ("hops", "time")),
    )
