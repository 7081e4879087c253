"""Sensitivity studies and calibrations as plain records."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtnd_jax.analysis.calibration import PARAMETERS, Calibration
from rtnd_jax.analysis.intervals import Intervals
from rtnd_jax.analysis.sensitivity import Sensitivity
from rtnd_jax.analysis.sweep import Sweep
from rtnd_jax.io.formats.settings import settings_text
from rtnd_jax.model.instance import Instance

VERSION = 1


def design_records(
    city: Instance, names: Sequence[str], study: Sensitivity, top: int
) -> list[dict[str, Any]]:
    def largest(gains: np.ndarray) -> list[int]:
        return [
            index
            for index in np.argsort(-gains, kind="stable")[:top].tolist()
            if gains[index] > 0
        ]

    records = []
    ids = city.station_ids
    for design, name in enumerate(names):
        record: dict[str, Any] = {
            "name": name,
            **{k: getattr(study.scores, k)[design] for k in study.derivatives},
        }
        for kind in ("derivatives", "elasticities"):
            record[kind] = {
                score: {k: v[design] for k, v in by.items()}
                for score, by in getattr(study, kind).items()
            }
        gains = study.link_gain[design]
        record["links"] = [
            {"link": [ids[s] for s in city.links[i]], "gain": gains[i]}
            for i in largest(gains)
        ]
        if study.line_gain is not None:
            gains = study.line_gain[design]
            record["lines"] = [
                {"line": i + 1, "gain": gains[i]} for i in largest(gains)
            ]
        records.append(record)
    return records


def regret_record(design: int, regret: np.ndarray, best: np.ndarray) -> dict[str, Any]:
    return {
        "share_best": np.mean(best == design),
        "max_regret": regret[design].max(),
        "mean_regret": regret[design].mean(),
    }


def sweep_record(study: Sweep, names: Sequence[str]) -> dict[str, Any]:
    switches = [
        switch | {"from": names[switch["from"]], "to": names[switch["to"]]}
        for switch in study.switches
    ]
    grid = {
        name: getattr(study, name)
        for name in ("objective_name", "alphas", "betas", "values", "best")
    }
    return grid | {"switches": switches}


def sweep_rows(study: Sweep, names: Sequence[str]) -> list[dict[str, Any]]:
    regret = study.regret
    return [
        {
            "name": names[d],
            "alpha": study.alphas[a],
            "beta": study.betas[b],
            study.objective_name: value,
            "regret": regret[d, a, b],
        }
        for (d, a, b), value in np.ndenumerate(study.values)
    ]


def interval_record(study: Intervals, design: int) -> dict[str, Any]:
    ends = {
        f"{kind}_{end}": getattr(study, kind)[design, i]
        for kind in ("delta", "sampled")
        for i, end in enumerate(("low", "high"))
    }
    return {
        "standard_error": study.standard_error[design],
        **ends,
        "chance_best": study.chance_best[design],
    }


def flat_record(record: dict[str, Any]) -> dict[str, Any]:
    """A design's record with one number in each cell."""
    cells = {
        key: value
        for key, value in record.items()
        if not isinstance(value, dict | list)
    }
    for kind, prefix in [("derivatives", "d"), ("elasticities", "elasticity")]:
        cells |= {
            f"{prefix}_{score}_by_{k}": v
            for score, by in record[kind].items()
            for k, v in by.items()
        }
    return cells | record.get("regret", {}) | record.get("interval", {})


def calibration_record(fit: Calibration) -> dict[str, Any]:
    names = (
        "unidentified",
        "converged",
        "iterations",
        "log_likelihood",
        "deviance",
        "dispersion",
        "r_squared",
    )
    return {
        "version": VERSION,
        "alpha": fit.alpha,
        "beta": fit.beta,
        "standard_errors": dict(zip(PARAMETERS, fit.standard_errors)),
        "intervals": dict(zip(PARAMETERS, fit.interval())),
        "covariance": fit.covariance,
        "observations": len(fit.observed),
        **{name: getattr(fit, name) for name in names},
    }


def choice_text(fit: Calibration) -> str:
    return settings_text(
        {"alpha": fit.alpha, "beta": fit.beta, "covariance": fit.covariance}
    )
