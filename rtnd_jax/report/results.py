"""The figures of a result, for Python users."""

from matplotlib.figure import Figure

from rtnd_jax.io.outputs.results import result_to_dict
from rtnd_jax.model.instance import Instance
from rtnd_jax.report.runs import run_figures
from rtnd_jax.search.results import Result
from rtnd_jax.storage.files import plain


def plot_result(city: Instance, result: Result) -> dict[str, Figure]:
    """Draws a search's figures.

    Args:
        city: the instance.
        result: from `solve`.

    Returns:
        Those of the matplotlib figures `costs`, `progress`, `front` and `failures` that the result has, by name.

    Example:
        >>> problem = rt.LinkProblem(rt.load("marin9"), budget=48, choice=rt.Threshold())
        >>> "front" in rt.plot_result(problem.city, rt.solve(problem, pareto=True))
        True
    """
    return run_figures(plain(result_to_dict(city, result)))
