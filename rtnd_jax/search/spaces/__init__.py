"""The space that suits a problem."""

from rtnd_jax.search.interfaces import Space
from rtnd_jax.search.problems import LineProblem, LinkProblem, Problem, ServiceProblem
from rtnd_jax.search.spaces.extensions import ExtensionSpace
from rtnd_jax.search.spaces.lines import LineSpace
from rtnd_jax.search.spaces.links import LinkSpace
from rtnd_jax.search.spaces.pools import PoolSpace, allowed_lines
from rtnd_jax.search.spaces.service import ServiceSpace
from rtnd_jax.search.spaces.stages import StagedLines, StagedLinks
from rtnd_jax.search.view.views import View, view_of


def space_of(problem: Problem | View, pooled: bool = False) -> Space:
    view = view_of(problem)
    if isinstance(view.problem, LinkProblem):
        return (
            LinkSpace.of(view) if view.problem.stages is None else StagedLinks.of(view)
        )
    if isinstance(view.problem, ServiceProblem):
        return ServiceSpace.of(view)
    assert isinstance(view.problem, LineProblem)
    if view.problem.extend:
        return ExtensionSpace.of(view)
    is_pooled = pooled or view.pool is not None
    space: Space = (
        PoolSpace.of(view, allowed_lines(view) or [])
        if is_pooled
        else LineSpace.of(view)
    )
    return (
        space
        if view.problem.stages is None
        else StagedLines(space, len(view.problem.stages))
    )
