"""Tables of observed riders: for pairs, on links or on lines."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from rtnd_jax.io.tables.table import Table, ZonePositions, gather, read_table
from rtnd_jax.model.errors import InputError, give_notes
from rtnd_jax.model.instance import Instance, topology_of


def read_observations(
    city: Instance, path: Path, kind: str, lines: int
) -> tuple[np.ndarray, Callable[[int], str]]:
    """The array that `calibrate` takes, and a way from a flat position in it back to the file's row."""
    table = Table.with_header(
        read_table(path),
        ["line", "observed"] if kind == "line_counts" else ["from", "to", "observed"],
    )
    give_notes(table.notes)
    topology = topology_of(city)
    shape: tuple[int, ...]
    if kind == "line_counts":
        numbers = table.numbers("line", required=True).data
        shape = (lines,)
        if (bad := (numbers % 1 != 0) | (numbers < 1) | (numbers > lines)).any():
            raise InputError(
                f"{table.place(bad.argmax())}: unknown line {numbers[bad][0]:g}. The design has {lines} lines; "
                "number them from 1, in its order."
            )
        keys = numbers.astype(int) - 1
    else:
        by_zone = kind == "pair_counts" and topology.zones is not None
        positions = (
            ZonePositions(topology.zone_positions) if by_zone else topology.positions
        )
        tail, head = (table.stations(end, positions) for end in ("from", "to"))
        keys = tail * len(positions) + head
        shape = city.demand.shape
        if kind == "link_counts":
            for row, ends in enumerate(zip(tail, head)):
                topology.link(*ends, table.place(row))
            keys = topology.arcs(tail, head)
            shape = city.link_time.shape
    values = gather(
        table, "observed", keys, table.numbers("observed"), int(np.prod(shape))
    )
    return values.filled(np.nan).reshape(shape), lambda position: table.place(
        np.argmax(keys == position)
    )
