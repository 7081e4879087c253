"""The one function that chooses how designs are scored."""

from typing import Any, NamedTuple

from rtnd_jax.model.choice import is_built_in
from rtnd_jax.model.designs import Design
from rtnd_jax.paths import backends
from rtnd_jax.paths.jobs import LinePlans, LinkSets
from rtnd_jax.scoring.scorers.edited_lines import EditedLines
from rtnd_jax.scoring.scorers.kept_labels import KeptLabels
from rtnd_jax.scoring.scorers.link_sets import WholeLinkSets
from rtnd_jax.scoring.scorers.new_lines import NewLines
from rtnd_jax.scoring.scorers.way import Way, Workload, features_of
from rtnd_jax.scoring.scorers.whole_plans import WholePlans
from rtnd_jax.scoring.setting import Setting

# The quickest first.
WAYS: tuple[type[Way], ...] = (
    EditedLines,
    NewLines,
    KeptLabels,
    WholePlans,
    WholeLinkSets,
)


class Chosen(NamedTuple):
    way: type[Way]
    estimated: bool
    passed_over: tuple[str, ...]  # a clause for each quicker way that declined


def choose_way(setting: Setting, workload: Workload) -> Chosen:
    """On the host: it reads only what is fixed in a compiled program."""
    passed_over: list[str] = []
    for way in WAYS:
        if not way.applies(setting, workload):
            continue
        reason = way.declines(setting, workload)
        if reason is None:
            estimated = not way.estimates.isdisjoint(features_of(setting, workload))
            return Chosen(way, estimated, tuple(passed_over))
        passed_over.append(f"the quicker {way.name} does not serve, since {reason}")
    raise AssertionError("Whole plans and link sets decline nothing.")


def _left_to_xla(job: type, setting: Setting) -> str | None:
    prices = setting.options.economics
    if prices is not None and prices.turn_away and job is not LinkSets:
        return "finds who is turned away"
    if (
        setting.needs_loads
        and job in (LinkSets, LinePlans)
        and not is_built_in(setting.choice)
    ):
        return "loads the riders of a choice of your own"
    return None


def described(chosen: Chosen, setting: Setting, design: Design) -> dict[str, Any]:
    """The `way`, the `backend` that runs it, whether scores are `estimated`, and an `explanation`."""
    backend = setting.options.backend
    if backend == "auto":
        backend = backends.automatic(backends.platform())
    reasons = list(chosen.passed_over)
    if backend != "xla" and (
        work := _left_to_xla(chosen.way.job(setting, design), setting)
    ):
        reasons.insert(0, f"xla {work}")
    accuracy = "an estimate" if chosen.estimated else "exact"
    summary = f"The way is {chosen.way.name}, which {chosen.way.does}, on the {backend} back end, and is {accuracy}"
    if (day := setting.city.day) is not None and len(day.parts) > 1:
        reasons.insert(
            0, f"it runs for each of {len(day.parts)} periods, segments and directions"
        )
    return {
        "way": chosen.way.name,
        "backend": backend,
        "estimated": chosen.estimated,
        "explanation": "; ".join([summary, *reasons]) + ".",
    }
