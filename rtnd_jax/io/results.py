"""A search's result as versioned JSON, and the files that go with it."""

from pathlib import Path
from typing import Any

from rtnd_jax.io.cells import write_csv
from rtnd_jax.io.records import RESULT_FILE, RESULT_VERSION, design_to_dict
from rtnd_jax.io.robust import protection_record
from rtnd_jax.io.route_sets import route_set_text
from rtnd_jax.io.scores import score_record
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.files import to_json, write_text
from rtnd_jax.model.instance import Instance
from rtnd_jax.search.results import Result


def result_to_dict(city: Instance, result: Result) -> dict[str, Any]:
    content = {
        "format": "rtnd-result",
        "version": RESULT_VERSION,
        **{name: getattr(result, name) for name in ("objective", "status", "bound", "gap", "interrupted")},
        "scores": score_record(result.scores, result.design),
        "design": design_to_dict(city, result.design),
        **{name: getattr(result, name) for name in ("evaluations", "iterations", "seconds", "settings")},
        "progress": [{k: v for k, v in vars(step).items() if k != "done"} for step in result.progress],
    }
    if result.protection is not None:
        content["protection"] = protection_record(city, result.protection)
    if (front := result.front) is not None:
        content["front"] = [
            {**dict(zip(front.names, point)), "design": design_to_dict(city, front.designs[index])}
            for index, point in enumerate(front.points)
        ]
        content |= {
            "hypervolume": front.hypervolume(),
            "hypervolume_reference": dict(zip(front.names, front.reference)),
        }
    return content


def save_result(city: Instance, result: Result, folder: str | Path) -> None:
    """Writes result.json, and the design as links.csv or lines.txt. `load_designs` reads each of them."""
    folder, content = Path(folder), result_to_dict(city, result)
    write_text(folder / RESULT_FILE, to_json(content))
    write_csv(folder / "links.csv", ["from", "to"], content["design"]["links"])
    if isinstance(result.design, Lines):
        title = f"{city.name} {result.objective:.10g}".strip()
        write_text(folder / "lines.txt", route_set_text(city, title, result.design))
