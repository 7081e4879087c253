"""Designs and comparisons, for the terminal."""

from typing import Any

import rtnd_jax as rt
from rtnd_jax.cli.output import print_table, readable, say

MOST_LINES = 60
MOST_ROUTES = 20
MOST_ZONES = 5
MOST_STATIONS = 10


def _rounded(value: Any) -> Any:
    return round(value, 2) if isinstance(value, float) else value


def print_design(
    city: Any,
    design: Any,
    scores: Any,
    title: str,
    options: dict[str, Any],
    money: bool,
) -> None:
    """The scores may be those of the design with kept lines."""
    from rtnd_jax.io.outputs import scores as records
    from rtnd_jax.scoring.objectives import MONEY

    hidden = records.FOR_EACH_LINE if money or scores.fleet is not None else MONEY
    rows = [
        [
            name,
            value,
            records.unit_of(
                name, city, options.get("economics"), options.get("accessibility")
            ),
        ]
        for name, value in records.score_record(scores, design).items()
        if name not in hidden and not name.startswith("period_")
    ]
    if scores.fleet is not None:
        rows.append(
            [
                "fleet",
                scores.fleet.sum(),
                "vehicles"
                if options.get("keep")
                else records.vehicles_word(city, design),
            ]
        )
    print_table(["", "", ""], rows, title)
    if isinstance(design, rt.Links):
        print_links(city, design.to_ids(city))
        return
    lines = list(records.line_records(city, design, scores).values())
    columns = records.line_columns(lines)
    most = (
        1000
        if len(lines) <= 12 or city.station_names == list(map(str, city.station_ids))
        else 6
    )
    table = (
        [
            *(_rounded(line.get(name)) for name in columns),
            records.stops_text(line, most),
        ]
        for line in lines[:MOST_LINES]
    )
    if lines:
        print_table([*columns, "stops"], table)
    if len(lines) > MOST_LINES:
        say(
            f"Showing {MOST_LINES} of {len(lines):,} lines. The report (--out) has all."
        )


def print_riders(city: Any, record: dict[str, Any]) -> None:
    """By period, and at the busiest stations."""
    from rtnd_jax.io.outputs.scores import span_of

    if periods := record.get("periods"):
        print_table(
            list(periods[0]),
            (list(map(_rounded, own.values())) for own in periods),
            "By period",
        )
    stations = sorted(record.get("stations", []), key=lambda own: -own["entries"])
    if stations and stations[0]["entries"]:
        title = (
            f"Riders {span_of(city)} at the busiest stations; --json and --out have all"
        )
        rows = (
            [_rounded(value) for value in own.values()]
            for own in stations[:MOST_STATIONS]
        )
        print_table(list(stations[0]), rows, title)


def print_appraisal(case: dict[str, Any]) -> None:
    facts = [[name, case[name]] for name in ("benefits", "costs", "npv", "bcr")]
    facts.append(["fares, shown apart", case["fares"]])
    print_table(
        ["", ""],
        facts,
        f"Appraisal, as present values at {case['terms']['discount_rate']:.1%}",
    )
    rows = (
        [
            f"{own['riders']:.0%}",
            f"{own['building']:.0%}",
            own["npv"],
            _rounded(own["bcr"]),
        ]
        for own in case["cases"]
    )
    print_table(
        [f"riders ({case['riders_range']})", "cost of building", "npv", "bcr"], rows
    )


def print_links(city: Any, links: list[list[Any]], label: str = "links") -> None:
    names = dict(zip(city.station_ids, city.station_names))
    if city.plan is not None:
        existing = {frozenset(link) for link in rt.Links(city.existing).to_ids(city)}
        links = [link for link in links if frozenset(link) not in existing]
    joint, gap = (
        ("-", " ")
        if all(" " not in names[station] for link in links for station in link)
        else (" – ", "; ")
    )
    print(
        f"{len(links)} {label}:",
        gap.join(joint.join(names[station] for station in link) for link in links),
    )


def print_stages(city: Any, content: dict[str, Any]) -> None:
    stages = content["stages"]
    rows = (
        [number, stage["budget"], stage["scores"]["build_cost"], stage["objective"]]
        for number, stage in enumerate(stages, 1)
    )
    print_table(
        ["stage", "budget", "build_cost", "objective"],
        rows,
        "Stages, each with all that is built by then",
    )
    kind = "lines" if "lines" in content["design"] else "links"
    names = dict(zip(city.station_ids, city.station_names))
    built: list[Any] = []
    for number, stage in enumerate(stages, 1):
        added = [part for part in stage["design"][kind] if part not in built]
        built = stage["design"][kind]
        if kind == "links":
            print_links(city, added, f"links in stage {number}")
        else:
            print(
                f"Stage {number} opens:",
                "; ".join(f"{names[line[0]]} – {names[line[-1]]}" for line in added)
                or "nothing",
            )


def print_comparison(
    city: Any, record: dict[str, Any], title: str, options: dict[str, Any]
) -> None:
    from rtnd_jax.analysis.benefits import MEASURES
    from rtnd_jax.analysis.route_changes import CUT_COLUMNS
    from rtnd_jax.io.outputs.comparisons import score_rows
    from rtnd_jax.io.outputs.scores import span_of, unit_of

    prices, access = options.get("economics"), options.get("accessibility")
    rows = [
        [*row.values(), unit_of(row["score"], city, prices, access)]
        for row in score_rows(record)
    ]
    print_table(
        ["", "before", "after", "change", "unit"],
        [row for row in rows if row[1:3] != [None, None]],
        title,
    )
    trips = record["trips"]
    span = span_of(city)
    ends = record.get("riders_on_new_lines_range")
    within = f"; 80% range {ends['low']:,.0f} to {ends['high']:,.0f}" if ends else ""
    gains = [
        ["quicker", f"{trips['quicker']:.1%}", "of trips, by over a minute"],
        ["slower", f"{trips['slower']:.1%}", "of trips, by over a minute"],
        ["new riders", record["new_riders"], span],
        [
            "on the new lines",
            record["riders_on_new_lines"] or None,
            f"boardings {span}{within}",
        ],
        ["drawn from other lines", record["drawn_from_other_lines"] or None, span],
        [
            "hours saved",
            record["hours_saved"],
            f"{span}, by {MEASURES[record['hours_measure']]}",
        ],
        [
            "cost for each new rider",
            record["cost_per_new_rider"] or None,
            f"to build, for each rider {span}",
        ],
    ]
    print_table(["", "", ""], (row for row in gains if row[1] is not None))
    if "appraisal" in record:
        print_appraisal(record["appraisal"])
    if routes := record["changed_routes"]:
        rows = [list(map(_rounded, route.values())) for route in routes[:MOST_LINES]]
        print_table(["route", "boardings before", "after"], rows, "Changed routes")
    if cuts := record["large_cuts"]:
        rows = [
            [cut["name"], *(_rounded(cut[name]) for name in CUT_COLUMNS)]
            for cut in cuts
        ]
        header = [
            "route",
            f"departures {span} before",
            "after",
            "as cut back",
            "boardings before",
            "after",
        ]
        print_table(header, rows, "Routes that lose over a third of their departures")
    if groups := record["groups"]:
        columns = list(next(iter(groups.values())))
        print_table(
            ["", *groups],
            (
                [name, *(_rounded(group[name]) for group in groups.values())]
                for name in columns
            ),
            "By group",
        )
    timed = [zone for zone in record["zones"] if zone["minutes_saved"] is not None]
    timed.sort(key=lambda zone: zone["minutes_saved"])
    places = _places(city)
    for heading, sign, zones in [
        ("Who gains most", 1, timed[::-1]),
        ("Who loses most", -1, timed),
    ]:
        shown = [
            zone for zone in zones[:MOST_ZONES] if sign * zone["minutes_saved"] > 0.05
        ]
        rows = [
            [
                places[zone["id"]],
                round(zone["trips"]),
                readable(round(zone["minutes_saved"], 1)),
            ]
            for zone in shown
        ]
        if rows:
            print_table(["trips from", f"trips {span}", "minutes saved"], rows, heading)


def print_side_by_side(
    city: Any, records: dict[str, Any], options: dict[str, Any]
) -> None:
    from rtnd_jax.io.outputs import comparisons
    from rtnd_jax.io.outputs.scores import span_of, unit_of

    prices, access = options.get("economics"), options.get("accessibility")
    rows = [
        [
            row["score"],
            *(row.get(name) for name in ("before", *records)),
            unit_of(row["score"], city, prices, access),
        ]
        for row in comparisons.scores_side_by_side(records)
    ]
    print_table(
        ["", "before", *records, "unit"],
        (row for row in rows if any(row[1:-1])),
        "Side by side",
    )
    routes = comparisons.routes_side_by_side(records)
    if routes:
        title = f"Boardings {span_of(city)} on the routes that change most; --json and --out have all"
        print_table(
            list(routes[0]),
            ([_rounded(own) for own in row.values()] for row in routes[:MOST_ROUTES]),
            title,
        )


def _places(city: Any) -> dict[Any, str]:
    from rtnd_jax.io.outputs.comparisons import place_names

    return dict(zip(city.zone_ids, place_names(city)))
