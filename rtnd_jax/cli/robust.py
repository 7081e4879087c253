"""The --robust options, and the tables that they add."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import rtnd_jax as rt
from rtnd_jax.cli.options import assignments, numbers, option
from rtnd_jax.cli.output import print_facts, print_table
from rtnd_jax.model.errors import InputError, check_option

_PANEL = "Robustness"
_BELONGS = {
    "failures": ("measure", "no_bridging", "access_time"),
    "demand": ("deviation", "gamma", "rho"),
    "scenarios": ("scenarios", "measure", "level"),
    "disruptions": (
        "failure_rate",
        "train",
        "value_of_time",
        "rounds",
        "failing_links",
        "stopping",
    ),
}
MOST_LINKS = 10


@dataclass
class Robustness:
    robust: Annotated[
        str | None, option("failures, disruptions or demand.", _PANEL)
    ] = None
    measure: Annotated[
        str | None, option("mean (the default), worst, or for scenarios cvar.", _PANEL)
    ] = None
    no_bridging: Annotated[
        bool, option("No bus stands in for a failed link.", _PANEL, "--no-bridging")
    ] = False
    access_time: Annotated[
        float | None, option("Minutes added to that bus. Default 0.", _PANEL)
    ] = None
    deviation: Annotated[
        str | None,
        option("Of each pair's demand, such as 20%. Default: its column.", _PANEL),
    ] = None
    gamma: Annotated[
        str | None,
        option("How many pairs fall, or a list to sweep. Default: all.", _PANEL),
    ] = None
    rho: Annotated[
        float | None,
        option("Stay within this share of the best nominal value.", _PANEL),
    ] = None
    scenarios: Annotated[
        Path | None, option("Demand as scenario, from, to, demand.", _PANEL)
    ] = None
    level: Annotated[float | None, option("Of the cvar. Default 0.9.", _PANEL)] = None
    failure_rate: Annotated[
        str | None, option("Of a service on a link, or a list. Default 0.0005.", _PANEL)
    ] = None
    train: Annotated[
        list[str] | None,
        option(
            "A type, as capacity=200,cost=1,failure_rate=0.001. May repeat.", _PANEL
        ),
    ] = None
    value_of_time: Annotated[
        float | None, option("For disruptions. Default 0.09.", _PANEL)
    ] = None
    rounds: Annotated[
        int | None, option("Of successive averages, at most. Default 12.", _PANEL)
    ] = None

    failing_links: Annotated[
        Path | None,
        option(
            "A file of the only links that can be disrupted.", _PANEL, metavar="DESIGN"
        ),
    ] = None
    stopping: Annotated[
        str | None,
        option(
            "End the rounds when the probabilities (the default) or the cost settle.",
            _PANEL,
        ),
    ] = None

    def models(self, city: Any) -> list[tuple[dict[str, float], Any]]:
        """The models to run, each with the value that sets it apart in a sweep."""
        given = {
            k: v
            for k, v in vars(self).items()
            if v is not None and v is not False and k != "robust"
        }
        if self.robust is not None:
            check_option(
                "--robust model", self.robust, ["failures", "disruptions", "demand"]
            )
        kind = (
            "scenarios" if self.robust == "demand" and self.scenarios else self.robust
        )
        for name in given.keys() - set(_BELONGS.get(kind or "", ())):
            owner = next(model for model, names in _BELONGS.items() if name in names)
            how = (
                "demand with --scenarios"
                if owner == "scenarios"
                else owner + " without --scenarios" * (kind == "scenarios")
            )
            raise InputError(
                f"--{name.replace('_', '-')} belongs to --robust {how}. Use that, or drop it."
            )
        if kind is None:
            return [({}, None)]
        if kind == "failures":
            return [
                ({}, rt.Failures(bridging=not given.pop("no_bridging", False), **given))
            ]
        if kind == "scenarios":
            from rtnd_jax.io.outputs.robust import read_scenarios

            return [
                (
                    {},
                    rt.Scenarios(
                        *read_scenarios(city, given.pop("scenarios")), **given
                    ),
                )
            ]
        if kind == "demand":
            if (text := given.get("deviation")) is not None:
                given["deviation"] = numbers("--deviation", text.removesuffix("%"))[
                    0
                ] / (100 if "%" in text else 1)
            if "gamma" not in given:
                return [({}, rt.UncertainDemand(**given))]
            return [
                ({"gamma": g}, rt.UncertainDemand(**given | {"gamma": g}))
                for g in numbers("--gamma", given["gamma"])
            ]
        if (path := given.pop("failing_links", None)) is not None:
            given["links"] = _links_in(city, path)
        types = [
            assignments("--train", text.split(",")) for text in given.pop("train", [])
        ] or [{}]
        for key in (key for train in types for key in train):
            check_option("key of --train", key, ["capacity", "cost", "failure_rate"])
        return [
            (
                {"failure_rate": rate},
                rt.Disruptions(
                    [rt.Train(**{"failure_rate": rate} | train) for train in types],
                    **given,
                ),
            )
            for rate in numbers("--failure-rate", given.pop("failure_rate", "0.0005"))
        ]


def _links_in(city: Any, path: Path) -> list[list[Any]]:
    from rtnd_jax.io.designs import load_design

    design = load_design(city, path)
    if not isinstance(design, rt.Links):
        raise InputError(
            f"{path} holds lines, and --failing-links takes links. Give a table of from and to."
        )
    return [
        [city.station_ids[end] for end in link] for link in city.links[design.built]
    ]


def _link(ends: Any) -> str:
    return "" if ends is None else f"{ends[0]}-{ends[1]}"


def print_assessment(record: dict[str, Any]) -> None:
    facts = {
        k: _link(v) if k == "critical_link" else v
        for k, v in record.items()
        if k not in ("links", "line_services")
    }
    print_facts(facts, "Robustness")
    if links := record.get("links"):
        rows = (
            [_link(row["link"]), *list(row.values())[1:]] for row in links[:MOST_LINKS]
        )
        print_table(list(links[0]), rows, "The links whose failure costs most")


def print_protection(record: dict[str, Any]) -> None:
    rows = (
        [f"{name} design", record[name]["nominal"], record[name]["value"]]
        for name in ("nominal", "robust")
    )
    print_table(
        ["", "nominal value", "robust value"],
        rows,
        f"The protection costs {record['price']:.2%} of the nominal value",
    )
    if "outcome" not in record:
        print_assessment(record["robust"])


def print_sweep(runs: list[dict[str, Any]]) -> None:
    """The price of robustness for each gamma, or the two tables of Codina et al. (2014)."""
    own = [run["protection"]["robust"] for run in runs]
    if "gamma" in runs[0]:
        rows = (
            [
                run["gamma"],
                o["value"],
                o["nominal"],
                run["protection"]["price"],
                run["protection"]["nominal"]["value"],
            ]
            for run, o in zip(runs, own)
        )
        print_table(
            [
                "gamma",
                "robust value",
                "nominal value",
                "price",
                "nominal design's robust value",
            ],
            rows,
            "The price of robustness",
        )
        return
    header = [
        "failure_rate",
        "objective",
        "build_cost",
        "transit_minutes",
        "alt_minutes",
        "no_disruption",
        "difference",
        "rounds",
        "outcome",
    ]
    rows = (
        [
            run["failure_rate"],
            run["objective"],
            run["scores"]["build_cost"],
            *(o[name] for name in header[3:6]),
            next(
                (step["difference"] for step in run["protection"]["rounds"][::-1]), None
            ),
            len(run["protection"]["rounds"]),
            run["protection"]["outcome"],
        ]
        for run, o in zip(runs, own)
    )
    print_table(header, rows, "Designs by failure rate")
    scenarios = [
        {
            _link(row["link"]): [row["probability"], row["transit_share"]]
            for row in o["links"]
        }
        for o in own
    ]
    for table, o in zip(scenarios, own):
        table["none"] = [o["no_disruption"], o["transit_share"]]
    names = [
        "none",
        *sorted({name for table in scenarios for name in table} - {"none"}),
    ]
    header = [
        "closed link",
        *(
            f"{column} at {run['failure_rate']:g}"
            for run in runs
            for column in ("chance", "transit share")
        ),
    ]
    print_table(
        header,
        (
            [
                name,
                *(cell for table in scenarios for cell in table.get(name, [None] * 2)),
            ]
            for name in names
        ),
        "Scenarios",
    )
