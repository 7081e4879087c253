"""Figures of a run, drawn from its result as the JSON file holds it."""

from typing import Any

from matplotlib.figure import Figure

from rtnd_jax.report.figures import COLOURS, literal, new_figure, short

_COSTS = ("build_cost", "upkeep_cost", "crew_cost", "running_cost", "purchase_cost")
MOST_LINKS = 12


def words(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _panel(title: str) -> tuple[Figure, Any]:
    figure, (panel,) = new_figure(width=5.2, height=3.3)
    panel.set_title(title, loc="left", fontweight="bold")
    return figure, panel


def _objective(content: dict[str, Any]) -> str:
    return literal(
        words(
            content.get("settings", {})
            .get("problem", {})
            .get("objective", "objective")
            .split(" ", 1)[-1]
        )
    )


def _costs(scores: dict[str, Any], years: float | None) -> Figure:
    figure, panel = _panel(
        "Revenue and costs" + ("" if years is None else f" over {years:g} years")
    )
    names = ["revenue", *(name for name in _COSTS if scores.get(name))]
    bars = panel.barh(
        list(map(words, names)),
        [scores[name] for name in names],
        color=[COLOURS[2]] + [COLOURS[0]] * len(names),
    )
    panel.bar_label(bars, fmt=short, padding=3, fontsize=9)
    panel.set(xticks=[], xmargin=0.15)
    panel.spines["bottom"].set_visible(False)
    panel.invert_yaxis()
    return figure


def _progress(content: dict[str, Any]) -> Figure:
    figure, panel = _panel("The search's progress")
    steps = content["progress"]
    scored, values = (
        [step[key] for step in steps] for key in ("evaluations", "objective")
    )
    panel.step(
        [*scored, content["evaluations"]],
        [*values, values[-1]],
        where="post",
        color=COLOURS[0],
    )
    panel.set(xlabel="Designs scored", ylabel=_objective(content))
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_formatter(lambda value, _: short(value))
    panel.locator_params(nbins=5)
    return figure


def _front(content: dict[str, Any]) -> Figure:
    figure, panel = _panel("The Pareto front")
    objective, cost = list(content["front"][0])[:2]
    points = [[point[key] for point in content["front"]] for key in (cost, objective)]
    panel.step(
        *points, "o-", where="post", color=COLOURS[0], markersize=3.5, linewidth=1
    )
    panel.set(xlabel=words(cost), ylabel=literal(words(objective)))
    return figure


def _failures(record: dict[str, Any]) -> Figure:
    figure, panel = _panel("The links whose failure costs most")
    links = [link for link in record["links"] if link["loss"] is not None][:MOST_LINKS]
    panel.barh(range(len(links)), [link["loss"] for link in links], color=COLOURS[1])
    panel.set_yticks(
        range(len(links)),
        [literal(" – ".join(map(str, link["link"]))) for link in links],
    )
    panel.set(xlabel=literal(f"Loss in {record['objective_name'].replace('_', ' ')}"))
    panel.invert_yaxis()
    return figure


def run_figures(
    content: dict[str, Any], years: float | None = None
) -> dict[str, Figure]:
    """Those of costs, progress, front and failures that the run has."""
    figures = {}
    robust = content.get("protection", content).get("robust", {})
    if content["scores"].get("revenue"):
        figures["costs"] = _costs(content["scores"], years)
    if len(content.get("progress", [])) > 1 and content["status"] != "optimal":
        figures["progress"] = _progress(content)
    if content.get("front"):
        figures["front"] = _front(content)
    if robust.get("links"):
        figures["failures"] = _failures(robust)
    return figures
