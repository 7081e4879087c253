"""What the parts of the report say, as plain text for its template."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax

from rtnd_jax.analysis.benefits import MEASURES
from rtnd_jax.analysis.infrastructure import infrastructure
from rtnd_jax.analysis.route_changes import CUT_COLUMNS
from rtnd_jax.analysis.stations import built_links
from rtnd_jax.io.outputs.comparisons import score_rows
from rtnd_jax.io.outputs.scores import (
    line_columns,
    span_of,
    stops_text,
    unit_of,
    vehicles_word,
)
from rtnd_jax.io.outputs.stations import rider_tables
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.instance import about, day_of, has_zones, topology_of
from rtnd_jax.model.parameters import parameters_of
from rtnd_jax.report.figures import short
from rtnd_jax.report.runs import words
from rtnd_jax.report.scene import Scene
from rtnd_jax.scoring.options import ScoringOptions
from rtnd_jax.scoring.setting import assignment_for

MOST_MEASURED = 300
# A longer table of lines starts folded.
MOST_LINES = 30
MOST_STATIONS = 15
Card = tuple[str, str, str]


class Section(NamedTuple):
    title: str
    cards: Sequence[Card] = ()
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()


class LineRow(NamedTuple):
    name: str
    colour: str
    numbers: list[str]
    stops: str


class LineTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[LineRow]
    folded: bool


def _signed(value: float | None) -> str:
    text = short(value)
    if value is None or text in ("0", "-0"):
        return text.lstrip("-")
    return f"+{text}" if value > 0 else text


def summary(scene: Scene, content: dict[str, Any]) -> str:
    parts = [part for part in scene.design.to_ids(scene.city) if part]
    stations = len({station for part in parts for station in part})
    text = f"{len(parts):,} links, serving {stations:,} stations."
    if isinstance(scene.design, Lines):
        new = f", {scene.is_new.sum()} of them new" if scene.is_new.any() else ""
        text = f"{len(parts):,} lines{new}, serving {stations:,} stations."
    if "status" in content:
        aim = content["settings"]["problem"]["objective"].replace("_", " ")
        found = (
            "Proved the best" if content["status"] == "optimal" else "The best found"
        )
        text += f" {found} to {aim}, from {content['evaluations']:,} designs in {content['seconds']:.0f} s."
    if "protection" in content:
        text += f" Its protection costs {content['protection']['price']:.1%} of the nominal value."
    return text


def headline(
    scene: Scene, scores: dict[str, Any], options: ScoringOptions
) -> list[Card]:
    city = scene.city

    def card(title: str, name: str) -> list[Card]:
        return (
            [
                (
                    title,
                    short(scores[name]),
                    unit_of(name, city, options.economics, options.accessibility),
                )
            ]
            if name in scores
            else []
        )

    cards = []
    if trips := city.demand.sum():
        cards.append(
            (
                f"Riders {span_of(city)}",
                short(scores["ridership"]),
                f"{scores['ridership'] / trips:.0%} of trips",
            )
        )
        cards.append(
            ("Mean journey", short(scores["served_time"]), about(city).time_label)
        )
    if scores["unserved"]:
        cards.append(("No journey", f"{scores['unserved']:.1%}", "of trips"))
    if trips and "transfer_shares" in scores:
        cards.append(
            ("No change needed", f"{scores['transfer_shares'][0]:.0%}", "of trips")
        )
    cards += card("Access", "accessibility") + card(
        "Worst-served 40%", "worst_served_accessibility"
    )
    if scores["build_cost"]:
        cards += card("Build cost", "build_cost")
    if trips:
        cards += card("Profit", "profit")
    if "fleet" in scores and isinstance(scene.design, Lines):
        cards.append(
            ("Fleet", short(sum(scores["fleet"])), vehicles_word(city, scene.design))
        )
    return cards


def _hours_unit(span: str, record: dict[str, Any]) -> str:
    """A stored comparison may not name its measure."""
    measure = MEASURES.get(record.get("hours_measure", ""))
    return span if measure is None else f"{span}, by {measure}"


def _appraisal(case: dict[str, Any]) -> Section:
    present = f"present value at {case['terms']['discount_rate']:.1%}"
    cards = [
        (words(name), short(case[name]), present) for name in ("benefits", "costs")
    ]
    cards += [
        ("Net present value", short(case["npv"]), ""),
        ("Benefit–cost ratio", short(case["bcr"]), ""),
    ]
    header = [
        f"Riders ({case['riders_range']})",
        "Cost of building",
        "Net present value",
        "Benefit–cost ratio",
    ]
    rows = [
        [
            f"{own['riders']:.0%}",
            f"{own['building']:.0%}",
            short(own["npv"]),
            short(own["bcr"]),
        ]
        for own in case["cases"]
    ]
    return Section("The business case", cards, header, rows)


def riders(scene: Scene) -> list[Section]:
    """By period, and at the busiest stations."""
    if (
        not isinstance(scene.design, Lines)
        or scene.scores is None
        or scene.scores.entries is None
    ):
        return []
    tables = rider_tables(scene.city, scene.design, scene.scores)
    busiest = sorted(tables["stations"], key=lambda own: -own["entries"])[
        :MOST_STATIONS
    ]
    titled = {
        "By period": tables.get("periods"),
        f"The busiest stations, in riders {span_of(scene.city)}": [
            {name: value for name, value in own.items() if name != "id"}
            for own in busiest
            if own["entries"]
        ],
    }
    return [
        Section(
            title,
            header=list(map(words, rows[0])),
            rows=[list(map(short, own.values())) for own in rows],
        )
        for title, rows in titled.items()
        if rows
    ]


def changes(
    scene: Scene, record: dict[str, Any], options: ScoringOptions
) -> list[Section]:
    span = span_of(scene.city)
    cards = [
        ("New riders", _signed(record["new_riders"]), span),
        ("Hours saved", short(record["hours_saved"]), _hours_unit(span, record)),
        ("Quicker", f"{record['trips']['quicker']:.1%}", "of trips, by over a minute"),
        ("Slower", f"{record['trips']['slower']:.1%}", "of trips, by over a minute"),
    ]
    if record["riders_on_new_lines"]:
        drawn = f"{span}; {short(record['drawn_from_other_lines'])} from other lines"
        if ends := record.get("riders_on_new_lines_range"):
            drawn += f"; 80% range {short(ends['low'])} to {short(ends['high'])}"
        cards.append(("On the new lines", short(record["riders_on_new_lines"]), drawn))
    if record["cost_per_new_rider"]:
        cards.append(
            (
                "Cost for each new rider",
                short(record["cost_per_new_rider"]),
                f"to build, for a rider {span}",
            )
        )

    def row(score: dict[str, Any]) -> list[str]:
        unit = unit_of(
            score["score"], scene.city, options.economics, options.accessibility
        )
        if score["score"] == "unserved":
            return [
                "No journey",
                *(f"{score[when]:.2%}" for when in ("before", "after", "change")),
                unit,
            ]
        return [
            words(score["score"]),
            short(score["before"]),
            short(score["after"]),
            _signed(score["change"]),
            unit,
        ]

    rows = [
        row(score) for score in score_rows(record) if score["before"] or score["after"]
    ]
    parts = [
        Section("What changes", cards, ["", "Before", "After", "Change", ""], rows)
    ]
    if "appraisal" in record:
        parts.append(_appraisal(record["appraisal"]))
    if cuts := record.get("large_cuts"):
        listed = [
            [cut["name"], *(short(cut[name]) for name in CUT_COLUMNS)] for cut in cuts
        ]
        parts.append(
            Section(
                "Large cuts", header=["Route", *map(words, CUT_COLUMNS)], rows=listed
            )
        )
    if groups := record["groups"]:
        columns = list(next(iter(groups.values())))
        by_group = [
            [words(name), *(short(group[name]) for group in groups.values())]
            for name in columns
        ]
        parts.append(Section("For whom", header=["", *groups], rows=by_group))
    return parts


def stages(content: dict[str, Any]) -> Section | None:
    if "stages" not in content:
        return None
    kind = "lines" if "lines" in content["design"] else "links"
    rows = []
    for number, stage in enumerate(content["stages"], 1):
        built = len(stage["design"][kind])
        figures = (
            stage["budget"],
            stage["scores"]["build_cost"],
            built,
            stage["objective"],
        )
        rows.append([str(number), *map(short, figures)])
    return Section(
        "Stages",
        header=["Stage", "Budget", "Build cost", words(kind), "Objective"],
        rows=rows,
    )


def _line_table(scene: Scene, title: str, rows: list[int], may_fold: bool) -> LineTable:
    columns = line_columns(scene.lines[row] for row in rows)
    is_long = len(rows) > MOST_LINES
    body = []
    for row in rows:
        record = scene.lines[row]
        numbers = [short(record.get(name)) for name in columns[1:]]
        stops = stops_text(record, 6 if is_long else 1000)
        body.append(LineRow(record["line"], scene.colours[row], numbers, stops))
    return LineTable(title, list(map(words, columns)), body, is_long and may_fold)


def lines(scene: Scene) -> list[LineTable]:
    new = [row for row in scene.lines if scene.is_new[row]]
    others = [row for row in scene.lines if row not in new]
    tables = []
    if new:
        tables.append(_line_table(scene, "New lines", new, may_fold=False))
    if others:
        tables.append(
            _line_table(scene, "Other lines" if new else "Lines", others, may_fold=True)
        )
    return tables


def measures(scene: Scene, backend: str) -> Section | None:
    city = scene.city
    if (
        len(city.station_ids) > MOST_MEASURED
        or has_zones(city)
        or day_of(city) is not None
        or topology_of(city).walks is not None
    ):
        return None
    with jax.enable_x64():
        found = infrastructure(city, built_links(city, scene.design), False, backend)
    if not found["links"]:
        return None
    names = dict(zip(city.station_ids, city.station_names))
    cards = [
        (words(name), short(found[name]), "hops")
        for name in ("diameter", "path_length")
    ]
    cards.append(("Global efficiency", short(found["global_efficiency"]), "of 1"))
    for kind, stations in [
        ("link", found["critical_link"]),
        ("station", [found["critical_station"]]),
    ]:
        name = " – ".join(names[station] for station in stations)
        cards.append(
            (
                f"Critical {kind}",
                f"−{found[f'{kind}_vulnerability']:.0%}",
                f"efficiency without {name}",
            )
        )
    return Section("Network measures", cards)


def assumptions(scene: Scene, options: ScoringOptions) -> list[str]:
    city = scene.city
    assert options.choice is not None
    parameters = ", ".join(
        f"{name} {float(value):.4g}"
        for name, value in parameters_of(options.choice).items()
    )
    kind = (
        "by segment"
        if isinstance(options.choice, dict)
        else type(options.choice).__name__
    )
    listed = [f"Mode choice: {kind}, {parameters}."]
    if isinstance(scene.design, Lines):
        timed = scene.design.frequency is not None
        waiting = {
            "quickest": "Riders wait half the headway of one line."
            if timed
            else "Riders do not wait.",
            "strategies": "Riders take the first vehicle of any line worth taking.",
        }
        penalty = (
            f"A change counts as {float(options.transfer_penalty or 0):g} more minutes."
        )
        listed.append(
            f"{waiting[assignment_for(city, options.assignment, timed)]} {penalty}"
        )
    weights = {"on foot": options.walk_weight, "of waiting": options.wait_weight}
    listed += [
        f"A minute {kind} counts as {float(weight):g}."
        for kind, weight in weights.items()
        if weight is not None
    ]
    if (prices := options.economics) is not None:
        hour = "the mean hour" if city.periods else "this hour"
        listed.append(
            f"Money: a fare of {prices.fare:g} and {hour}'s demand for {prices.hours:,g} hours a year, over "
            f"{prices.years:g} years, discounted at {prices.discount_rate:.1%}."
        )
    return [*listed, *city.notes]
