"""All that a report or a map shows of one design."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from rtnd_jax.analysis.route_changes import redrawn_lines
from rtnd_jax.io.outputs.scores import line_records, mode_of_line
from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.designs import Design, Lines, used_rows
from rtnd_jax.model.instance import Instance
from rtnd_jax.model.line_sets import routes_of
from rtnd_jax.report.figures import line_colours
from rtnd_jax.scoring.scores import NO_SCORES, Scores

# For new lines over a muted network.
BOLD = ("#d7191c", "#1a66cc", "#1a9641", "#7b3294", "#e66101", "#008b8b")
OLD_BUS, OLD_RAIL = "#8794a1", "#263238"


@dataclass(frozen=True)
class Scene:
    city: Instance
    design: Design  # with any kept lines
    scores: Scores | None
    before: Design | None = None
    times: tuple[
        Array, ...
    ] = ()  # of each pair: those before, if known, and those of the design

    @cached_property
    def is_new(self) -> np.ndarray:
        """For each line, whether its stops are new; none is where there is nothing to compare with."""
        assert isinstance(self.design, Lines)
        before = self.before or self.city.plan
        if before is None:
            return np.zeros(len(self.design.stops), bool)
        return redrawn_lines(before, self.design)

    @cached_property
    def lines(self) -> dict[int, dict[str, Any]]:
        if not isinstance(self.design, Lines):
            return {}
        nothing = NO_SCORES
        return line_records(self.city, self.design, self.scores or nothing)

    def is_bus(self, row: int) -> bool:
        assert isinstance(self.design, Lines)
        return not mode_of_line(self.city, self.design, row).coupled

    @cached_property
    def colours(self) -> dict[int, str]:
        """A route has one colour. Beside a few new lines, the old ones are grey."""
        plan = self.design
        assert isinstance(plan, Lines)
        rows = np.flatnonzero(used_rows(plan)).tolist()
        route = routes_of(changed(plan, periods=None))
        new_routes = list(dict.fromkeys(route[self.is_new]))
        if 0 < len(new_routes) <= len(BOLD) and not self.is_new[rows].all():
            old = {
                row: OLD_BUS if self.is_bus(row) or plan.modes is None else OLD_RAIL
                for row in rows
            }
            return old | {
                row: BOLD[new_routes.index(route[row])]
                for row in rows
                if self.is_new[row]
            }
        routes = list(dict.fromkeys(route[rows]))
        usual = dict(zip(routes, map(to_hex, line_colours(len(routes)))))
        return {
            row: (plan.colours and plan.colours[row]) or usual[route[row]]
            for row in rows
        }
