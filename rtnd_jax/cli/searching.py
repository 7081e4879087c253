"""Runs a search for a `design` command: its options, progress bar, output and exit status."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any

import typer

import rtnd_jax as rt
from rtnd_jax.cli.options import (
    AppraisalFile,
    Json,
    Out,
    Seed,
    Tiles,
    appraisal_in,
    assignments,
    objective_from,
    option,
)
from rtnd_jax.cli.output import print_table, readable, say, say_once
from rtnd_jax.cli.printing import print_comparison, print_design, print_stages
from rtnd_jax.cli.progress import progress_bar
from rtnd_jax.cli.riders import with_frequency
from rtnd_jax.cli.robust import print_protection, print_sweep
from rtnd_jax.cli.saving import (
    CHECKPOINT,
    comparison_with,
    draw_run,
    make_ready,
    make_way,
    other_runs,
    rescue_run,
    result_options,
    run_folder,
    save_run,
    say_where,
)
from rtnd_jax.model.errors import InfeasibleError, InputError, check_option
from rtnd_jax.storage.files import to_json
from rtnd_jax.storage.folders import OutputFolder

METHODS = {
    "annealing": "Annealing",
    "exact": "Exact",
    "genetic": "Genetic",
    "grasp": "Grasp",
    "pool-annealing": "PoolAnnealing",
    "hlsa": "Hlsa",
    "alns": "Alns",
    "gradient": "Gradient",
}


@dataclass
class Searching:
    objective: Annotated[
        str | None,
        option(
            "A score such as ridership, profit or mean-time, or a sum to maximise: a=1,b=-2.",
            "Search",
        ),
    ] = None
    method: Annotated[
        str, option(f"auto (the default), or one of: {', '.join(METHODS)}.", "Search")
    ] = "auto"
    method_set: Annotated[
        list[str] | None,
        option(
            "A setting of the method, such as chains=4. May repeat.",
            "Search",
            metavar="KEY=VALUE",
        ),
    ] = None
    seconds: Annotated[
        float | None, option("For the whole search. Default 10.", "Search")
    ] = None
    iterations: Annotated[
        int | None, option("Stop after so many; the run is then repeatable.", "Search")
    ] = None
    patience: Annotated[
        int | None, option("Stop after so many iterations without a gain.", "Search")
    ] = None
    target: Annotated[
        float | None, option("Stop at this objective value.", "Search")
    ] = None
    start: Annotated[
        Path | None,
        option(
            "A design to start from, and to compare with.", "Search", metavar="DESIGN"
        ),
    ] = None
    against: Annotated[
        Path | None,
        option(
            "Another design to compare the result with.", "Search", metavar="DESIGN"
        ),
    ] = None
    appraisal: AppraisalFile = None
    pareto: Annotated[
        bool,
        option(
            "Find the front against build cost, route time or fleet.",
            "Search",
            "--pareto",
        ),
    ] = False
    resume: Annotated[
        bool, option("Go on from the checkpoint in --out.", "Search", "--resume")
    ] = False
    seed: Seed = 0
    out: Out = None
    tiles: Tiles = None
    json: Json = False

    def aim(self) -> dict[str, Any]:
        aim = (
            {}
            if self.appraisal is None
            else {"appraisal": appraisal_in(self.appraisal)}
        )
        return (
            aim
            if self.objective is None
            else aim | {"objective": objective_from(self.objective)}
        )

    def first_design(self, city: Any, frequency: float | None, with_kept: bool) -> Any:
        """The design to compare with, or else the start."""
        from rtnd_jax.io.designs import load_design

        path = self.against or self.start
        return path and with_frequency(
            load_design(city, path, with_kept or path == self.against), frequency
        )

    def _baseline(self, problem: Any, frequency: float | None) -> Any:
        """What the result is compared with, if anything."""
        from rtnd_jax.model.line_sets import joined
        from rtnd_jax.search.problems import baseline_of

        first = self.first_design(problem.city, frequency, problem.keep is None)
        lines = getattr(problem, "lines", None)
        if first is None and lines is not None and lines.frequency is not None:
            first = lines
        if first is None and problem.appraisal is not None:
            return baseline_of(problem)
        if (
            self.against is not None
            or problem.keep is None
            or not isinstance(first, rt.Lines)
        ):
            return first or problem.keep
        is_timed_alike = (first.frequency is None) == (problem.keep.frequency is None)
        return (
            joined(problem.keep, first)
            if is_timed_alike and lines is not None
            else problem.keep
        )

    def run(
        self,
        models: list[tuple[dict[str, float], Any]],
        make_problem: Callable[..., Any],
        inputs: list[Path],
        frequency: float | None,
    ) -> None:
        """One search for each robust model; in a sweep, each has a folder of its own."""
        import jax

        if self.objective is not None and isinstance(models[0][1], rt.Disruptions):
            raise InputError(
                "--robust disruptions has its own objective, the total cost. Drop --objective."
            )
        check_option("method", self.method, ["auto", *METHODS])
        if self.resume and self.out is None:
            raise InputError(
                "--resume needs the folder of the run; give the same --out."
            )
        leads = jax.process_index() == 0
        sweep = len(models) > 1
        inputs = inputs + [
            path for path in (self.start, self.against) if path is not None
        ]
        names = [
            "".join(f"{name}-{value:g}" for name, value in label.items())
            for label, _ in models
        ]
        others = []
        if leads and self.out is not None and not self.resume:
            others = other_runs(self.out, names if sweep else [], inputs)
        runs: list[dict[str, Any]] = []
        interrupted = False
        for name, (label, model) in zip(names, models):
            own = self
            if sweep and self.out is not None:
                folder = self.out / name
                own = replace(
                    self,
                    out=folder,
                    resume=self.resume and (not runs or any(folder.glob("*.npz"))),
                )
            with own.reporting_infeasible(leads):
                problem = make_problem(robust=model)
                content, interrupted = own.run_one(
                    problem,
                    self._baseline(problem, frequency),
                    leads,
                    sweep,
                    inputs,
                    others,
                )
            runs += [label | content] if content else []
            if interrupted:
                break
        if leads and runs and self.json and sweep:
            print(to_json({"runs": runs}), end="", flush=True)
        elif leads and runs and self.json:
            print(to_json(runs[0]), end="", flush=True)
        elif leads and runs and (sweep or "failure_rate" in runs[0]):
            print_sweep(runs)
        if interrupted:
            raise typer.Exit(130)

    @contextmanager
    def reporting_infeasible(self, leads: bool) -> Iterator[None]:
        try:
            yield
        except InfeasibleError as error:
            if self.json and leads:
                nothing = dict.fromkeys(["objective", "bound", "scores", "design"])
                print(
                    to_json({"status": "infeasible", "reason": str(error), **nothing}),
                    end="",
                )
            raise

    def run_one(
        self,
        problem: Any,
        before: Any,
        leads: bool,
        quiet: bool,
        inputs: list[Path],
        others: list[OutputFolder],
    ) -> tuple[dict[str, Any], bool]:
        from rtnd_jax.io.outputs.comparisons import comparison_record
        from rtnd_jax.io.outputs.result_warnings import warnings_about
        from rtnd_jax.io.outputs.results import result_to_dict
        from rtnd_jax.search.runtime.signals import Interruption

        folder = None
        if leads and self.out is not None:
            folder = run_folder(
                problem, self.out, inputs, self.resume, before is not None
            )
        interrupted = False
        # It starts with the search's first step, so that it does not slow the compiling.
        ready = cache(partial(make_ready, problem, before, folder is not None))
        try:
            result = self._solve(
                problem, leads, others if folder is None else [folder, *others], ready
            )
        except rt.Interrupted as stopped:
            result = stopped.result
            interrupted = True
        if result is None:
            say("Interrupted before any design met the constraints.")
            return {}, interrupted
        content = result_to_dict(problem.city, result)
        if not leads:
            return content, interrupted
        comparison = None
        with Interruption() as interruption, suppress(rt.Interrupted):
            if before is not None and not interrupted:
                comparison = comparison_with(problem, result, before, ready())
            # From here on, a signal only skips the report.
            interruption.deferred = True
        if comparison is not None:
            content["comparison"] = comparison_record(
                problem.city, comparison, before, result.design
            )
            if comparison.appraisal is not None:
                content["appraisal"] = content["comparison"]["appraisal"]
        with Interruption() as later:
            later.deferred = True
            for text in warnings_about(
                content, problem.city, result.design, problem.keep
            ):
                say_once(f"Warning: {text}")
            _note_a_short_search(result)
            if result.scoring and (
                problem.keep is not None or problem.backend == "cuda"
            ):
                say_once(
                    f"Note: how the search scored designs. {result.scoring['explanation']}"
                )
            interrupted |= interruption.requested
            saved = folder is not None and save_run(problem, result, content, folder)
            with suppress(rt.Interrupted):
                later.deferred = False
                if (
                    saved
                    and folder is not None
                    and not (interrupted or later.requested)
                ):
                    draw_run(
                        problem, result, content, folder, before, comparison, self.tiles
                    )
        interrupted |= later.requested
        if interrupted and folder is None:
            rescue_run(problem, result, content)
        elif saved and folder is not None:
            say_where(folder, result, interrupted)
        if not self.json and not quiet:
            _print_result(problem, result)
            if "stages" in content:
                print_stages(problem.city, content)
            if "comparison" in content:
                print_comparison(
                    problem.city,
                    content["comparison"],
                    "Against what there was before",
                    result_options(problem, result),
                )
            if "protection" in content:
                print_protection(content["protection"])
        return content, interrupted

    def _method(self) -> Any:
        if self.method == "auto":
            if self.method_set:
                raise InputError(
                    "--method-set needs to know the method. Name it with --method."
                )
            return None
        kind = getattr(rt, METHODS[self.method])
        defaults = {field.name: field.default for field in fields(kind)}
        if self.method_set and not defaults:
            raise InputError(
                f"The method {self.method} has no settings. Drop --method-set."
            )
        settings: dict[str, Any] = {}
        for name, value in assignments("--method-set", self.method_set or []).items():
            check_option(f"setting of {self.method}", name, defaults)
            whole = int(value) if value % 1 == 0 else value
            settings[name] = bool(value) if isinstance(defaults[name], bool) else whole
        return kind(**settings)

    def _solve(
        self,
        problem: Any,
        leads: bool,
        folders: list[OutputFolder],
        begun: Callable[[], Any],
    ) -> Any:
        from rtnd_jax.io.designs import load_design

        stop = rt.Stop(
            seconds=self.seconds,
            iterations=self.iterations,
            patience=self.patience,
            target=self.target,
        )
        with progress_bar(problem.objective.name) as show:

            def report(state: Any) -> None:
                # The first report comes before the first checkpoint, and after every check of the input.
                if not self.resume:
                    make_way(folders)
                begun()
                show(state)

            return rt.solve(
                problem,
                self._method(),
                stop=stop,
                seed=self.seed,
                start=None
                if self.start is None
                else load_design(problem.city, self.start, problem.keep is None),
                pareto=self.pareto,
                checkpoint=None if self.out is None else self.out / CHECKPOINT,
                resume=self.resume,
                progress=report if leads else None,
            )


def _note_a_short_search(result: Any) -> None:
    from rtnd_jax.search.stopping import too_late

    given = result.settings["stop"]["seconds"]
    steps = result.progress
    if (
        given
        and steps
        and result.status != "optimal"
        and result.protection is None
        and given / 2 < steps[0].seconds
        and too_late(steps[0].seconds, given) is None
    ):
        say(
            f"Note: compiling and finding a first design took {steps[0].seconds:.1f} s, of {given:g} s. "
            "More --seconds may give a better one."
        )


def _print_result(problem: Any, result: Any) -> None:
    proof = (
        ""
        if result.bound is None or result.status == "optimal"
        else f", bound {readable(result.bound)}, gap {result.gap:.2%}"
    )
    summed = "" if result.stages is None else ", summed over the stages,"
    title = (
        f"{problem.objective.name}{summed} {readable(result.objective)} ({result.status}{proof}); "
        f"{result.evaluations:,} designs scored in {result.seconds:.1f} s"
    )
    if (front := result.front) is not None:
        print_table(
            front.names,
            front.points,
            f"Pareto front, with hypervolume {readable(front.hypervolume())}",
        )
    print_design(
        problem.city,
        result.design,
        result.scores,
        title,
        result_options(problem, result),
        money=problem.economics is not None,
    )
