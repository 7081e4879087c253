"""What a failure does to passengers, all of whom ride (De-Los-Santos, formulas 1.19 to 1.27)."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.analysis.built_part import built_part
from rtnd_jax.model.arrays import Array, as_real, changed
from rtnd_jax.model.choice import Threshold
from rtnd_jax.model.completion import LARGEST, directed_times, shortest_times
from rtnd_jax.model.designs import Design, Lines, Links, as_batch
from rtnd_jax.model.instance import Instance, topology_of
from rtnd_jax.paths.blocks import map_blocks
from rtnd_jax.scoring.evaluate import evaluate
from rtnd_jax.scoring.options import ScoringOptions
from rtnd_jax.scoring.scorers.prepared import Prepared
from rtnd_jax.scoring.setting import Failure, Setting, make_setting, normalised


@jax.jit
def _mean_times(setting: Setting, design: Design, slowed: Array) -> Array:
    """With each link in turn at its slowed time."""
    scorer = Prepared.plainly(setting, design)

    def on_block(links: Array) -> Array:
        served_time = scorer.score_block(design, Failure(links, slowed)).served_time
        return jnp.where(served_time < jnp.inf, served_time, 0)

    return map_blocks(
        on_block,
        jnp.arange(len(slowed), dtype=jnp.int32),
        scorer.designs_a_block(design),
    )


def passengers(
    city: Instance,
    built: np.ndarray,
    plan: Lines | None,
    repair_time: float,
    transfer_penalty: float | None,
    backend: str,
) -> dict[str, Any]:
    """Pairs without a journey are left out. The ideal network is that of all candidate links."""
    time = np.asarray(city.link_time)
    bus = np.maximum(np.asarray(city.alt_time)[city.links, city.links[:, ::-1]], time)
    everyone = city.replace(alt_time=LARGEST)
    if (city.existing & ~built).any():
        # A plan's riders have no use of an existing link that no line runs over.
        everyone = changed(
            everyone,
            _topology=replace(
                topology_of(city), existing=city.existing & built, derived={}
            ),
        )
    part = built_part(everyone, built)
    ideal = shortest_times(
        len(city.station_ids),
        city.links,
        directed_times(topology_of(city), time),
        part.stations,
    )
    ids = np.array(city.station_ids, object)
    links = np.flatnonzero(built)
    names = ids[city.links[links]].tolist()
    found = dict[str, Any]()
    options: dict[str, Any] = {
        "choice": Threshold(),
        "transfer_penalty": transfer_penalty,
        "backend": backend,
    }

    designs: dict[str, Any] = {
        "without_transfers": Links(built),
        "with_transfers": plan,
    }
    for kind, design in designs.items():
        if design is None:
            continue
        scores = jax.device_get(
            evaluate(everyone, design, loads=True, pairs=True, **options)
        )
        trips = float(scores.ridership)
        total = trips * float(scores.served_time) if trips else 0.0
        least = np.sum(
            np.asarray(city.demand)[part.stations]
            * np.where(scores.shares[part.stations] > 0, ideal, 0)
        )
        flow = scores.link_flow.sum(axis=1)
        at_stations = np.bincount(city.links.ravel(), flow.repeat(2), len(ids))
        found[kind] = {
            "total_time": total,
            "unserved": float(scores.unserved),
            "max_link_flow": float(flow.max()),
            "mean_link_flow": float(flow.sum() / max(len(links), 1)),
            "critical_station": ids[at_stations.argmax()] if trips else None,
            "critical_station_flow": float(at_stations.max()),
        }
        timed = isinstance(design, Lines) and design.frequency is not None
        setting = make_setting(
            part.city, isinstance(design, Lines), ScoringOptions(**options), timed=timed
        )
        for way, slowed in {
            "without_bridging": time + repair_time,
            "with_bridging": bus,
        }.items():
            means = _mean_times(
                setting,
                as_batch(normalised(part.holding(design))),
                as_real(slowed[part.links]),
            )
            totals = trips * np.asarray(means)[built[part.links]]
            worst, mean = (totals.max(), totals.mean()) if len(links) else (0.0, 0.0)
            found[kind][way] = {
                "max_time_lost": float(worst - total),
                "mean_time_lost": float(mean - total),
                "worst_index": float(least / worst) if worst else 1.0,
                "mean_index": float(least / mean) if mean else 1.0,
                "critical_link": names[totals.argmax()] if len(links) else None,
            }
    return found
