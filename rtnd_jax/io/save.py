"""Writes a design in the format that its file name asks for."""

from collections.abc import Iterable
from pathlib import Path

from rtnd_jax.io.formats import exports, lintim
from rtnd_jax.io.formats.design_json import design_to_dict, version_of
from rtnd_jax.io.formats.gtfs.export import gtfs_archive
from rtnd_jax.io.formats.route_sets import route_set_text
from rtnd_jax.io.tables.cells import to_csv
from rtnd_jax.model.designs import Design, Lines
from rtnd_jax.model.errors import InputError, check_option, give_notes
from rtnd_jax.model.instance import Instance
from rtnd_jax.scoring.checks import check_whole
from rtnd_jax.storage.files import to_json
from rtnd_jax.storage.folders import output_file

SUFFIXES = (".json", ".csv", ".txt", ".lin", ".geojson", ".zip")


def save_design(city: Instance, design: Design, path: str | Path) -> None:
    """Writes one design.

    Args:
        city: the instance.
        design: links or lines.
        path: ending in .json, .csv (links), .txt (a route set), .lin (a LinTim line concept), .geojson or .zip
            (GTFS).

    Example:
        >>> city = rt.load("marin9")
        >>> plan = rt.Lines.from_ids(city, [[1, 3, 5, 6], [2, 4, 8]], frequency=[12, 6])
        >>> rt.save_design(city, plan, "plan.json")
    """
    write_design(city, design, Path(path))


def write_design(
    city: Instance, design: Design, path: Path, inputs: Iterable[Path] = ()
) -> None:
    check_option("design format", path.suffix.lower(), SUFFIXES)
    check_whole(city, design)
    content = _content(city, design, path)
    with output_file(path, inputs) as draft:
        draft.write_bytes(content if isinstance(content, bytes) else content.encode())


def _content(city: Instance, design: Design, path: Path) -> str | bytes:
    suffix = path.suffix.lower()
    if suffix == ".json":
        content = design_to_dict(city, design)
        return to_json({"version": version_of(content), "design": content})
    if suffix == ".csv":
        return to_csv(["from", "to"], design_to_dict(city, design)["links"])
    if suffix == ".geojson":
        return exports.geojson_text(city, design)
    if suffix == ".zip":
        return gtfs_archive(city, design)
    if not isinstance(design, Lines):
        raise InputError(
            f"{path} would hold lines, and the design is a set of links. Use .csv, .json or .geojson."
        )
    if any(
        array is not None
        for array in (
            design.times,
            design.dwell,
            design.boarding,
            design.alighting,
            design.periods,
        )
    ):
        give_notes(
            [
                f"{path} cannot hold lines' own times, periods or closed calls. A .json file keeps them."
            ]
        )
    if suffix == ".txt":
        return route_set_text(city, path.stem, design)
    return lintim.line_concept_text(city, design, path)
