"""Where a `design` command saves its search. A failed write never costs the result, which is printed too."""

import importlib
import re
import time
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import rtnd_jax as rt
from rtnd_jax.cli.background import in_background
from rtnd_jax.cli.groups import hold
from rtnd_jax.cli.output import say
from rtnd_jax.cli.waiting import waiting
from rtnd_jax.model.errors import InputError
from rtnd_jax.storage.folders import RUN_KINDS, OutputFolder

CHECKPOINT = "checkpoint.npz"
_SWEEP_FOLDER = r"(gamma|failure_rate)-[\d.e+-]+"


def run_folder(
    problem: Any, path: Path, inputs: list[Path], resume: bool, compares: bool = False
) -> OutputFolder:
    from rtnd_jax.io.formats.native import refuse_instance_folder
    from rtnd_jax.io.outputs.results import unwritten_names

    refuse_instance_folder(problem.city, path)
    spare = unwritten_names(not isinstance(problem, rt.LinkProblem))
    writes = ["search", "report", *["comparison"] * compares]
    return hold(
        OutputFolder(
            path,
            writes,
            RUN_KINDS,
            inputs=inputs,
            spare=spare,
            checkpoint=CHECKPOINT,
            resume=resume,
        )
    )


def other_runs(out: Path, sweep: list[str], inputs: list[Path]) -> list[OutputFolder]:
    """The places under `out` where an earlier run may have written, and this one will not."""
    inside = out.iterdir() if out.is_dir() else []
    places = [
        p
        for p in inside
        if p.is_dir() and re.fullmatch(_SWEEP_FOLDER, p.name) and p.name not in sweep
    ]
    places += [out] if sweep else []
    return [
        hold(OutputFolder(place, [], RUN_KINDS, inputs=inputs, checkpoint=CHECKPOINT))
        for place in places
    ]


def make_way(folders: list[OutputFolder]) -> None:
    """Sets the last run aside, the first time that it is called."""
    for folder in folders:
        folder.begin()
        if folder.set_aside:
            names = ", ".join(file.name for file in folder.set_aside)
            say(f"Note: the last run in {folder.path} is kept as {names}.")
            folder.set_aside.clear()


def result_options(problem: Any, result: Any) -> dict[str, Any]:
    """The arguments of `evaluate` for a result's design."""
    from rtnd_jax.scoring.options import options_of

    return vars(options_of(problem)) | {"keep": result.kept}


def make_ready(problem: Any, before: Any, draws: bool) -> Future[Any]:
    """While the search runs, scores what it will be compared with, and loads what draws its report."""
    import jax

    from rtnd_jax.analysis.comparison import scores_before
    from rtnd_jax.scoring.options import options_of

    def prepare() -> Any:
        if draws:
            importlib.import_module("rtnd_jax.report.page")
        with jax.default_device(jax.local_devices()[0]):
            return before and scores_before(
                problem.city, before, vars(options_of(problem))
            )

    return in_background(prepare)


def comparison_with(
    problem: Any, result: Any, before: Any, ready: Future[Any]
) -> "rt.Comparison | None":
    """Nothing if only one of the two has frequencies, since waits would then count as a change."""
    import jax

    from rtnd_jax.analysis.comparison import appraised, compared_with

    if (
        len(
            {
                getattr(design, "frequency", None) is None
                for design in (before, result.design)
            }
        )
        > 1
    ):
        say(
            "Note: the design to compare with has no frequencies, or the result has none. Give them with --frequency."
        )
        return None

    def compare() -> "rt.Comparison":
        with jax.default_device(jax.local_devices()[0]):
            designs = [result.design]
            if problem.appraisal is not None and result.stages is not None:
                designs = [stage.design for stage in result.stages]
            options = result_options(problem, result)
            stages = [
                compared_with(problem.city, before, ready.result(), own, options)
                for own in designs
            ]
            if problem.appraisal is None:
                return stages[0]
            return appraised(problem.city, problem.appraisal, problem.economics, stages)

    with waiting("comparing"):
        return in_background(compare).result()


def _not_all_saved(error: InputError, folder: OutputFolder) -> None:
    say(
        f"Warning: {error} The result is printed, but {folder.path} does not hold all of it."
    )


def save_run(
    problem: Any, result: Any, content: dict[str, Any], folder: OutputFolder
) -> bool:
    """Whether it could be written."""
    from rtnd_jax.io.outputs.comparisons import write_comparison
    from rtnd_jax.io.outputs.results import write_result

    try:
        write_result(problem.city, result, folder, content)
        if "comparison" in content:
            write_comparison(problem.city, content["comparison"], folder)
    except InputError as error:
        _not_all_saved(error, folder)
        return False
    return True


def draw_run(
    problem: Any,
    result: Any,
    content: dict[str, Any],
    folder: OutputFolder,
    before: Any,
    comparison: "rt.Comparison | None",
    tiles: str | None,
) -> None:
    import jax

    from rtnd_jax.report.page import write_report

    options = result_options(problem, result)
    try:
        with jax.default_device(jax.local_devices()[0]), waiting("drawing"):
            write_report(
                problem.city,
                result.design,
                folder,
                options,
                content,
                (),
                before,
                comparison,
                tiles,
            )
    except InputError as error:
        _not_all_saved(error, folder)


def say_where(folder: OutputFolder, result: Any, interrupted: bool) -> None:
    what = "The best design so far" if result.interrupted else "The result"
    say(f"{'Interrupted. ' * interrupted}{what} is in {folder.path}.")


def rescue_run(problem: Any, result: Any, content: dict[str, Any]) -> None:
    """Saves an interrupted search that was given no folder."""
    path = Path(time.strftime("rtnd-interrupted-%Y%m%d-%H%M%S"))
    try:
        folder = run_folder(problem, path, [], resume=False)
    except InputError as error:
        say(f"Warning: {error} The result is only printed.")
        return
    if save_run(problem, result, content, folder):
        say_where(folder, result, interrupted=True)
