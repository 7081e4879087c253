"""Tables of access and walks."""

from collections.abc import Mapping

import numpy as np

from rtnd_jax.io.tables.cells import Cells
from rtnd_jax.io.tables.table import Table, gather, header_row
from rtnd_jax.model.zones import OnFoot


def read_on_foot(
    cells: Cells,
    ends: tuple[str, str],
    tails: Mapping[str, int],
    heads: Mapping[str, int],
) -> tuple[OnFoot, list[str]]:
    table = Table.with_header(
        cells, [*ends, "travel_time" if header_row(cells, ["time"]) is None else "time"]
    )
    tail = table.stations(ends[0], tails)
    head = table.stations(ends[1], heads)
    pairs, keys = np.unique(tail * len(heads) + head, return_inverse=True)
    name = "time" if "time" in table else "travel_time"
    read = table.minutes_or_barred if ends[0] == "from" else table.numbers
    time = gather(table, name, keys, read(name, required=True), len(pairs))
    return OnFoot(pairs // len(heads), pairs % len(heads), time.data), table.notes
