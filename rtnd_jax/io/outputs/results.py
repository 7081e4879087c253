"""A search's result as versioned JSON, and the files that go with it."""

from pathlib import Path
from typing import Any

from rtnd_jax.io.formats.design_json import (
    RESULT_FILE,
    design_digest,
    design_to_dict,
    version_of,
)
from rtnd_jax.io.formats.native import refuse_instance_folder
from rtnd_jax.io.formats.route_sets import route_set_text
from rtnd_jax.io.outputs.robust import protection_record
from rtnd_jax.io.outputs.scores import score_record
from rtnd_jax.io.tables.cells import to_csv
from rtnd_jax.model.accessibility import Accessibility
from rtnd_jax.model.choice import Logit, PiecewiseLogit, Threshold
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.economics import Economics
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance
from rtnd_jax.scoring.options import OPTION_NAMES
from rtnd_jax.search.results import Result
from rtnd_jax.storage.files import read_json, to_json
from rtnd_jax.storage.folders import RUN_KINDS, OutputFolder

FORMAT = "rtnd-result"


def _check_result(result: object) -> None:
    if not isinstance(result, Result):
        raise InputError(
            f"Expected a Result, not {type(result).__name__}. For a design, use save_design or plot_map."
        )


def result_to_dict(city: Instance, result: Result) -> dict[str, Any]:
    _check_result(result)
    design = design_to_dict(city, result.design)
    kept = None if result.kept is None else design_to_dict(city, result.kept)
    least_version = 1 if kept is None and result.stages is None else 2
    content = {
        "format": FORMAT,
        "version": max(version_of(design), version_of(kept or {}), least_version),
        **{
            name: getattr(result, name)
            for name in ("objective", "status", "bound", "gap", "interrupted")
        },
        "scores": score_record(result.scores, result.design),
        "design": design,
        **{
            name: getattr(result, name)
            for name in ("evaluations", "iterations", "seconds", "settings")
        },
        "scoring": result.scoring,
        "progress": [
            {k: v for k, v in vars(step).items() if k != "done"}
            for step in result.progress
        ],
    }
    if kept is not None:
        content["kept"] = kept
    if result.stages is not None:
        content["stages"] = [
            {"budget": stage.budget, "objective": stage.objective}
            | {
                "design": design_to_dict(city, stage.design),
                "scores": score_record(stage.scores, stage.design),
            }
            for stage in result.stages
        ]
    if result.protection is not None:
        content["protection"] = protection_record(city, result.protection)
    if (front := result.front) is not None:
        content["front"] = [
            {
                **dict(zip(front.names, point)),
                "design": design_to_dict(city, front.designs[index]),
            }
            for index, point in enumerate(front.points)
        ]
        content |= {
            "hypervolume": front.hypervolume(),
            "hypervolume_reference": dict(zip(front.names, front.reference)),
        }
    return content


def unwritten_names(has_lines: bool) -> list[str]:
    """The names of a search's files that a links design leaves alone."""
    return [] if has_lines else ["lines.txt"]


def write_result(
    city: Instance, result: Result, folder: OutputFolder, content: dict[str, Any]
) -> None:
    folder.write_text(RESULT_FILE, to_json(content))
    folder.write_text("links.csv", to_csv(["from", "to"], content["design"]["links"]))
    if isinstance(result.design, Lines):
        title = f"{city.name} {result.objective:.10g}".strip()
        folder.write_text("lines.txt", route_set_text(city, title, result.design))


def save_result(city: Instance, result: Result, folder: str | Path) -> None:
    """Writes result.json, and the design as links.csv or lines.txt. `load_designs` reads each of them.

    Args:
        city: the instance.
        result: from `solve`.
        folder: it is made if need be.

    Example:
        >>> problem = rt.LinkProblem(rt.load("marin9"), budget=48, choice=rt.Threshold())
        >>> rt.save_result(problem.city, rt.solve(problem), "run")
    """
    _check_result(result)
    refuse_instance_folder(city, Path(folder))
    spare = unwritten_names(isinstance(result.design, Lines))
    subject = design_digest(city, result.design)
    with OutputFolder(
        Path(folder), ["search"], RUN_KINDS, spare=spare, subject=subject
    ) as out:
        write_result(city, result, out, result_to_dict(city, result))


def read_result(path: Path) -> dict[str, Any]:
    """What a result file or a run's folder holds; nothing for any other file of designs."""
    path = path / RESULT_FILE if path.is_dir() else path
    content = (
        read_json(path) if path.suffix.lower() == ".json" and path.exists() else {}
    )
    return (
        content if isinstance(content, dict) and content.get("format") == FORMAT else {}
    )


def saved_options(path: Path, content: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `evaluate` that a result was found with, but for the lines that it kept."""
    kinds = {
        kind.__name__: kind
        for kind in (Logit, PiecewiseLogit, Threshold, Economics, Accessibility)
    }

    def made(record: Any) -> Any:
        if not isinstance(record, dict):
            return record
        if "type" not in record:
            return {segment: made(own) for segment, own in record.items()}
        return kinds[record["type"]](**{k: v for k, v in record.items() if k != "type"})

    try:
        problem = content["settings"]["problem"]
        options = {
            name: made(problem[name])
            for name in OPTION_NAMES
            if name in problem and name not in ("backend", "keep")
        }
        return options
    except (KeyError, TypeError, InputError) as error:
        raise InputError(
            f"{path}: its settings cannot be used ({error}). Give its lines.txt or links.csv instead."
        ) from None
