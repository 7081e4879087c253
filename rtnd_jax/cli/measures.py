"""rtnd measures"""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

import rtnd_jax as rt
from rtnd_jax.cli.options import Backend, Json, TransferPenalty, option
from rtnd_jax.cli.output import print_facts, print_table
from rtnd_jax.cli.startup import Source
from rtnd_jax.cli.waiting import waiting
from rtnd_jax.storage.files import to_json


def measures(
    source: Source,
    designs: Annotated[
        Path | None,
        typer.Argument(metavar="[DESIGNS]", help="By default, all candidate links."),
    ] = None,
    by: Annotated[str, option("Distances in hops (the default) or time.")] = "hops",
    repair_time: Annotated[
        float, option("Minutes of waiting at a failed link without a bus. Default 30.")
    ] = 30.0,
    transfer_penalty: TransferPenalty = None,
    backend: Backend = "auto",
    json: Json = False,
) -> None:
    """Measure a network's efficiency, weak points and ease of transfer."""
    from rtnd_jax.io.designs import read_batches

    city = source.open(designs, needs_demand=False)
    named: list[tuple[str, Any]] = [(city.name, None)]
    if designs is not None:
        named = [
            (name, batch[i])
            for names, batch in read_batches(city, designs)
            for i, name in enumerate(names)
        ]
    options: dict[str, Any] = {"by": by, "repair_time": repair_time, "backend": backend}
    options["transfer_penalty"] = transfer_penalty
    with waiting("measuring"):
        records = [
            {"name": name, **rt.measures(city, design, **options)}
            for name, design in named
        ]
    if json:
        print(
            to_json(records[0] if len(records) == 1 else {"designs": records}), end=""
        )
    else:
        names = dict(zip(city.station_ids, city.station_names))
        for record in records:
            _print(_with_names(record, names))


def _with_names(values: dict[str, Any], names: dict[Any, str]) -> dict[str, Any]:
    def named(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return _with_names(value, names)
        if key == "critical_station" and value is not None:
            return names[value]
        return (
            [names[station] for station in value]
            if key == "critical_link" and value
            else value
        )

    return {key: named(key, value) for key, value in values.items()}


def _flat(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{name} ")
        else:
            yield (
                prefix + name,
                "-".join(map(str, value)) if isinstance(value, list) else value,
            )


def _print(record: dict[str, Any]) -> None:
    own = record["infrastructure"]
    print_facts(
        dict(_flat({k: v for k, v in own.items() if not k.endswith("_removal")})),
        f"{record['name']}: infrastructure",
    )
    rows = (
        [name, *change.values(), *own["station_removal"][name].values()]
        for name, change in own["link_removal"].items()
    )
    print_table(
        ["", "link: worst", "mean", "station: worst", "mean"],
        rows,
        "The change when one is removed",
    )
    columns = {
        kind: dict(_flat(values)) for kind, values in record["passengers"].items()
    }
    rows = (
        [name, *(column[name] for column in columns.values())]
        for name in columns["without_transfers"]
    )
    print_table(["", *columns], rows, "Passengers")
    if graphs := record.get("transferability"):
        rows = (
            [f"{graph}, {kind}", *values.values()]
            for graph, kinds in graphs.items()
            for kind, values in kinds.items()
        )
        print_table(["", *graphs["hypergraph"]["plain"]], rows, "Transferability")
