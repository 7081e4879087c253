"""Rapid transit network design on JAX.

Names are imported on first use, so that `rtnd --help` does not wait for JAX.
"""

import importlib
from typing import Any

_HOMES = {
    "analysis.calibration": ["Calibration", "calibrate"],
    "analysis.intervals": ["Intervals", "intervals"],
    "analysis.measures": ["measures"],
    "analysis.sensitivity": ["Sensitivity", "sensitivity"],
    "analysis.sweep": ["Sweep", "sweep"],
    "io.designs": ["load_designs"],
    "io.folder": ["save"],
    "io.generate": ["generate", "generate_layout"],
    "io.load": ["load"],
    "io.results": ["save_result"],
    "io.save": ["save_design"],
    "io.settings": ["read_choice", "read_economics"],
    "model.choice": ["Logit", "PiecewiseLogit", "Threshold"],
    "model.designs": ["Lines", "Links"],
    "model.economics": ["Economics"],
    "model.errors": ["InfeasibleError", "InputError"],
    "model.instance": ["Instance"],
    "model.robust": ["Disruptions", "Failures", "Scenarios", "Train", "UncertainDemand"],
    "report.maps": ["plot_map"],
    "report.page": ["save_report"],
    "report.results": ["plot_result"],
    "report.studies": ["plot_study"],
    "scoring.assess": ["Assessment", "assess"],
    "scoring.evaluate": ["evaluate"],
    "scoring.objectives": ["Objective"],
    "scoring.scores": ["Scores"],
    "search.alns": ["Alns"],
    "search.annealing": ["Annealing", "PoolAnnealing"],
    "search.exact": ["Exact"],
    "search.gradient": ["Gradient"],
    "search.grasp": ["Grasp"],
    "search.hlsa": ["Hlsa"],
    "search.pools": ["line_pool"],
    "search.problems": ["LineProblem", "LinkProblem", "NetworkProblem", "ServiceProblem"],
    "search.results": ["Front", "Interrupted", "Progress", "Protection", "Result"],
    "search.solve": ["solve"],
    "search.stopping": ["Stop"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("rtnd-jax")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'rtnd_jax' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"rtnd_jax.{_HOME_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
