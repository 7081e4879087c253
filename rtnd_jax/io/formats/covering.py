"""The covering format: one file of counts and budget, then stations, links and pairs, without headers."""

from pathlib import Path

from rtnd_jax.io import assemble
from rtnd_jax.io.formats.skims import without_huge_times
from rtnd_jax.io.tables.cells import read_cells
from rtnd_jax.io.tables.numbers import parse_number
from rtnd_jax.io.tables.table import Table
from rtnd_jax.io.units import UNSTATED
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.topology import check_size


def read_covering(path: Path) -> assemble.Parts:
    cells = read_cells(path)

    def section(first: int, count: int, *names: str) -> Table:
        part = cells._replace(
            rows=cells.rows[first : first + count],
            numbers=cells.numbers[first : first + count],
        )
        return Table(
            part, {name: column for column, name in enumerate(names)}, len(names)
        )

    first_row = [cell for cell in cells.rows[0] if cell.strip()]
    counts = [parse_number(cell.replace(",", ".")) for cell in first_row[:3]]
    if len(first_row) != 4 or not all(
        count and count > 0 and count % 1 == 0 for count in counts
    ):
        raise InputError(
            f"{cells.place(0)} is {first_row[:6]}, not 'stations,links,pairs,budget'. "
            "Give a covering file, or the folder that holds the nodes, links and demand tables."
        )
    stations, links, pairs = (int(count or 0) for count in counts)
    check_size(stations, str(path))
    if len(cells.rows) != 1 + stations + links + pairs:
        raise InputError(
            f"{cells.place(0)} promises {stations} + {links} + {pairs} rows, and {len(cells.rows) - 1} follow. "
            "Correct the counts, or restore the missing rows."
        )
    budget = section(0, 1, "stations", "links", "pairs", "budget").numbers(
        "budget", required=True
    )
    station_table = section(1, stations, "id", "cost")
    link_table = section(1 + stations, links, "from", "to", "cost", "travel_time")
    pair_table = section(
        1 + stations + links, pairs, "from", "to", "demand", "alt_time"
    )
    for table in (station_table, link_table):
        table.numbers(list(table.columns)[-1], required=True)
    positions, arguments = assemble.read_stations(station_table)
    arguments |= assemble.read_links(link_table, positions) | assemble.read_pairs(
        pair_table, positions
    )
    notes = station_table.notes + link_table.notes + pair_table.notes
    arguments["alt_time"], huge = without_huge_times(arguments["alt_time"], path)
    notes = [
        *dict.fromkeys(notes),
        *huge,
        *assemble.repeated_pairs(pair_table, arguments),
    ]
    arguments["defaults"] = {"budget": float(budget[0])}
    time_note = (
        "The covering format states no unit, so times and costs are in the file's own. That suits "
        "--choice threshold; a logit, waits and prices take the times as minutes, unless you give --time-unit."
    )
    return assemble.Parts(
        arguments, positions, notes, time_unit=UNSTATED, time_note=time_note
    )
