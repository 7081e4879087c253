"""Demand scenarios from a table, and assessments as plain records."""

from pathlib import Path
from typing import Any

import numpy as np

from rtnd_jax.io.formats.design_json import design_to_dict
from rtnd_jax.io.tables.table import Table, ZonePositions, gather, read_table
from rtnd_jax.model.errors import InputError, give_notes
from rtnd_jax.model.instance import Instance, topology_of
from rtnd_jax.scoring.robust.assess import Assessment
from rtnd_jax.search.results import Protection

_MOST_CELLS = 2 * 10**8
_FOR_EACH_LINK = (
    "link_loss",
    "link_value",
    "probability",
    "link_services",
    "link_transit_share",
)


def read_scenarios(city: Instance, path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """Demand and probabilities. A pair that a scenario does not list has no demand in it."""
    table = Table.with_header(
        read_table(path), ["scenario", "from", "to", "demand"], ["probability"]
    )
    give_notes(table.notes)
    names = {
        name: number
        for number, name in enumerate(dict.fromkeys(table.groups("scenario")))
    }
    n = len(city.zone_ids)
    scenario = np.array([names[name] for name in table.groups("scenario")], int)
    if not 0 < len(names) * n * n <= _MOST_CELLS:
        raise InputError(
            f"{path} has {len(names):,} scenarios; give from 1 to {_MOST_CELLS // n**2:,}."
        )
    topology = topology_of(city)
    positions = (
        topology.positions
        if topology.zones is None
        else ZonePositions(topology.zone_positions)
    )
    tail, head = (table.stations(end, positions) for end in ("from", "to"))
    demand = gather(
        table,
        "demand",
        (scenario * n + tail) * n + head,
        table.numbers("demand", True),
        len(names) * n * n,
    )
    chance = None
    if "probability" in table:
        chance = gather(
            table,
            "probability",
            scenario,
            table.numbers("probability", most=1),
            len(names),
        ).filled(0)
        if abs(chance.sum() - 1) > 1e-6:
            raise InputError(
                f"{path}: the scenarios' probabilities sum to {chance.sum():.6g}. Make them sum to 1."
            )
    return demand.filled(0).reshape(-1, n, n), chance


def assessment_record(
    city: Instance, found: Assessment, design: Any = ()
) -> dict[str, Any]:
    """One design's assessment; `design` picks it from a batch."""
    details = {
        name: np.asarray(values)[design] for name, values in found.details.items()
    }
    record = {
        "objective_name": found.objective_name,
        "nominal": np.asarray(found.nominal)[design],
        "value": np.asarray(found.value)[design],
    }
    record |= {
        name: value for name, value in details.items() if name not in _FOR_EACH_LINK
    }
    if "link_loss" in details:
        ends = [[city.station_ids[station] for station in link] for link in city.links]
        record["critical_link"] = (
            ends[details["critical_link"]] if details["critical_link"] >= 0 else None
        )
        at_risk = np.flatnonzero(
            (details["probability"] > 0) | (details["link_loss"] != 0)
        )
        record["links"] = [
            {
                "link": ends[link],
                **{
                    name.removeprefix("link_"): details[name][link]
                    for name in _FOR_EACH_LINK
                    if name in details
                },
            }
            for link in at_risk[
                np.argsort(-details["link_loss"][at_risk], kind="stable")
            ]
        ]
    return record


def protection_record(city: Instance, protection: Protection) -> dict[str, Any]:
    record: dict[str, Any] = {
        "robust": assessment_record(city, protection.robust),
        "nominal": assessment_record(city, protection.nominal),
        "nominal_design": design_to_dict(city, protection.nominal_design),
        "price": protection.price,
    }
    if protection.outcome is not None:
        rounds = [
            {"objective": step.objective, "difference": step.difference}
            for step in protection.rounds
        ]
        record |= {"outcome": protection.outcome, "rounds": rounds}
    return record
