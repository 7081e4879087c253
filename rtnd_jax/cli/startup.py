"""Gets JAX and the instance ready for a command."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import rtnd_jax as rt
from rtnd_jax.cli.cache import keep_compiled_programs
from rtnd_jax.cli.cards import unused_card
from rtnd_jax.cli.options import assignments, option
from rtnd_jax.cli.output import readable, say, say_once
from rtnd_jax.cli.waiting import waiting
from rtnd_jax.model.errors import InputError


@dataclass
class Source:
    instance: Annotated[
        str,
        typer.Argument(
            metavar="INSTANCE", help="A folder, a file, or a name such as marin9."
        ),
    ]
    demand: Annotated[
        str | None,
        option("Another demand: a table, a matrix, or FILE.omx:MATRIX.", "Instance"),
    ] = None
    alt_time: Annotated[
        str | None, option("Other competing times, in the same forms.", "Instance")
    ] = None
    day: Annotated[
        str | None,
        option("For GTFS: YYYY-MM-DD. Default: a typical busy day.", "Instance"),
    ] = None
    period: Annotated[
        str | None, option("For GTFS. Default 07:00-09:00.", "Instance")
    ] = None
    periods: Annotated[
        str | None,
        option(
            "day, or 07:00-09:00,09:00-16:00: each has its timetable and trips.",
            "A whole day",
        ),
    ] = None
    period_demand: Annotated[
        list[str] | None,
        option(
            "Your own trips an hour. Give it once for each period.",
            "A whole day",
            metavar="FILE",
        ),
    ] = None
    segments: Annotated[
        Path | None, option("A TOML file that divides the people.", "A whole day")
    ] = None
    outside: Annotated[
        Path | None,
        option(
            "Entries at stations beyond the zones, as station, trips.", "A whole day"
        ),
    ] = None
    model: Annotated[
        Path | None,
        option("A fitted model, from rtnd calibrate.", "A whole day", metavar="DIR"),
    ] = None
    zones: Annotated[
        Path | None,
        option("A table, GeoJSON, Shapefile or GeoPackage of zones.", "Instance"),
    ] = None
    zone_columns: Annotated[
        list[str] | None,
        option(
            "The zones' heading for id, population, jobs, lat, lon, x, y or name.",
            "Instance",
            metavar="KEY=COLUMN",
        ),
    ] = None
    crs: Annotated[
        str | None,
        option("The coordinate system of x and y, such as EPSG:25833.", "Instance"),
    ] = None
    streets: Annotated[
        Path | None,
        option(
            "An OpenStreetMap extract: .osm.pbf or .osm.", "Instance", metavar="FILE"
        ),
    ] = None
    mode: Annotated[
        str | None, option("Of new lines: metro, light-rail, brt or bus.", "Instance")
    ] = None
    assume: Annotated[
        list[str] | None,
        option(
            "Change an assumption, such as walk_speed, max_access, trip_rate, drive_access or parking.",
            "Instance",
            metavar="KEY=VALUE",
        ),
    ] = None
    time_unit: Annotated[
        str | None,
        option(
            "Of the files' times: minutes (the default), seconds or hours.", "Instance"
        ),
    ] = None

    @property
    def files(self) -> list[Path]:
        named = [
            self.instance,
            self.demand,
            self.alt_time,
            self.zones,
            self.segments,
            self.outside,
        ]
        named += self.period_demand or []
        return [Path(name) for name in named if name is not None]

    def open(
        self,
        *designs: Path | None,
        needs_demand: bool = True,
        start: Path | None = None,
    ) -> Any:
        """With the stations that the designs bring. A search may use the track of its `start`."""
        from rtnd_jax.io.ideas.opening import with_stations_of

        if self.demand and self.period_demand:
            raise InputError(
                "--demand and --period-demand both give the trips. Drop one."
            )
        keep_compiled_programs()
        if reason := unused_card():
            say_once(f"Note: {reason}")
        with waiting(f"reading {self.instance}"):
            city = rt.load(
                self.instance,
                demand=self.period_demand or self.demand,
                alt_time=self.alt_time,
                day=self.day,
                period=self.period,
                time_unit=self.time_unit,
                zones=self.zones,
                mode=self.mode,
                assume=assignments("--assume", self.assume or []),
                zone_columns=_headings(self.zone_columns or []),
                crs=self.crs,
                periods=self.periods,
                segments=self.segments,
                outside=self.outside,
                model=self.model,
                streets=self.streets,
            )
        for note in city.notes:
            say(f"Note: {note}")
        for path in filter(None, (start, *designs)):
            city = with_stations_of(city, path, is_open=path is start)
        if needs_demand and not city.demand.any():
            raise InputError(
                f"{self.instance} holds no demand. Name a file with --demand, or give --zones with population and "
                "jobs. rtnd convert lists the stations."
            )
        if "beta" in city.defaults and needs_demand:
            usual = {
                name: city.defaults[name]
                for name in ("beta", "transfer_penalty", "assignment")
                if name in city.defaults
            }
            listed = ", ".join(
                f"--{name.replace('_', '-')} {readable(value)}"
                for name, value in usual.items()
            )
            say(f"Note: This instance's defaults: {listed}.")
        return city


def _headings(pairs: list[str]) -> dict[str, str]:
    headings = {}
    for pair in (pair for text in pairs for pair in re.split(r",(?=\s*\w+=)", text)):
        key, equals, heading = pair.partition("=")
        if not equals:
            raise InputError(
                f"--zone-columns is {pair!r}. Write it as KEY=COLUMN, such as population=POP2020."
            )
        headings[key.strip()] = heading.strip()
    return headings


def refuse_to_overwrite(out: Path) -> None:
    if out.is_dir() and any(
        path.stem.lower().endswith(("nodes", "links", "demand"))
        for path in out.iterdir()
    ):
        raise InputError(
            f"{out} already holds tables, which would be lost. Choose another folder."
        )
