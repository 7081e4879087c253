"""Figures for sensitivity studies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap

from rtnd_jax.analysis.intervals import Intervals
from rtnd_jax.analysis.sensitivity import Sensitivity
from rtnd_jax.analysis.sweep import Sweep
from rtnd_jax.model.errors import InputError
from rtnd_jax.report.figures import COLOURS, literal, new_figure

MOST_DESIGNS = len(COLOURS)


def plot_study(
    study: Sensitivity | Sweep | Intervals, names: Sequence[str] | None = None
) -> Any:
    """Draws a study, with its ten best designs at most.

    Args:
        study: a `Sensitivity`, `Sweep` or `Intervals`.
        names: one for each design.

    Returns:
        A matplotlib figure.

    Example:
        >>> city, plan = rt.generate_layout("6x2")
        >>> plans = rt.Lines(plan.stops, frequency=[[4, 4], [10, 6]])
        >>> rt.plot_study(rt.sweep(city, plans, [0, 1], [0.1, 0.5]), ["rare", "frequent"]).savefig("sweep.png")
    """

    def label(design: int) -> str:
        return literal(f"design {design}" if names is None else names[design][:40])

    if isinstance(study, Sensitivity):
        return _elasticities(study, label)
    if isinstance(study, Sweep):
        return _sweep(study, label)
    if isinstance(study, Intervals):
        return _intervals(study, label)
    raise InputError(
        f"Cannot plot a {type(study).__name__}; give the result of sensitivity, sweep or intervals."
    )


def _elasticities(study: Sensitivity, label: Any) -> Any:
    shown = np.argsort(-study.scores.ridership)[:MOST_DESIGNS]
    figure, axes = new_figure(len(study.elasticities), width=6)
    for panel, (score, by_parameter) in zip(axes, study.elasticities.items()):
        rows = np.arange(len(by_parameter))
        thickness = 0.8 / len(shown)
        for place, (design, colour) in enumerate(zip(shown, COLOURS)):
            values = [elasticity[design] for elasticity in by_parameter.values()]
            panel.barh(
                rows - 0.4 + (place + 0.5) * thickness,
                values,
                thickness,
                color=colour,
                label=label(design),
            )
        panel.set(
            yticks=rows,
            yticklabels=list(by_parameter),
            xlabel=f"% of {score} for 1% more",
            title=f"Elasticities of {score}",
        )
        panel.axvline(0, color="black", linewidth=0.8)
        panel.invert_yaxis()
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=2,
        frameon=False,
        fontsize=8,
    )
    return figure


def _sweep(study: Sweep, label: Any) -> Any:
    figure, (where, regret) = new_figure(2, width=5.6, height=4.4)
    winners, cell = np.unique(study.best, return_inverse=True)
    palette = ListedColormap(np.resize(COLOURS, len(winners)))
    cells = cell.reshape(study.best.shape).T
    where.pcolormesh(
        study.alphas,
        study.betas,
        cells,
        cmap=palette,
        vmin=-0.5,
        vmax=len(winners) - 0.5,
        shading="nearest",
    )
    where.set(
        xlabel=study.parameters[0],
        ylabel=study.parameters[1],
        title=literal(f"The best design for {study.objective_name}"),
    )
    worst = study.regret.max(axis=(1, 2))
    shown = sorted(
        np.lexsort((worst, ~np.isin(np.arange(len(worst)), winners)))[:MOST_DESIGNS],
        key=worst.__getitem__,
    )
    colours = dict(zip(winners, np.resize(COLOURS, len(winners))))
    regret.barh(
        range(len(shown)),
        np.nan_to_num(worst[shown], posinf=0),
        color=[colours.get(d, "#cccccc") for d in shown],
    )
    regret.set_yticks(range(len(shown)), [label(design) for design in shown])
    for tick, design in zip(regret.get_yticklabels(), shown):
        tick.set_color(colours.get(design, "#555555"))
    regret.set(
        xlabel=literal(f"{study.objective_name} short of the best"),
        title="The largest regret",
    )
    regret.invert_yaxis()
    return figure


def _intervals(study: Intervals, label: Any) -> Any:
    shown = np.lexsort((-study.value, -study.chance_best))[:MOST_DESIGNS]
    figure, (panel,) = new_figure(width=7.5)
    rows = np.arange(len(shown))
    panel.hlines(
        rows - 0.12,
        *study.delta[shown].T,
        COLOURS[0],
        linewidth=3,
        label="delta method",
    )
    panel.hlines(
        rows + 0.12, *study.sampled[shown].T, COLOURS[3], linewidth=3, label="sampled"
    )
    panel.plot(study.value[shown], rows, "k|", markersize=14)
    panel.set(
        yticks=rows,
        yticklabels=[label(design) for design in shown],
        ylim=(len(shown) - 0.5, -0.5),
    )
    panel.set(
        xlabel=literal(study.objective_name), title=f"{study.level:.0%} intervals"
    )
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
