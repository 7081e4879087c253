"""Edits to the lines of one plan. Each takes and gives lists of calls, which are easy to cut and join."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtnd_jax.model.designs import LABELS, Lines
from rtnd_jax.model.id_lists import padded, padded_values
from rtnd_jax.model.instance import Instance
from rtnd_jax.model.runs import runs_of


@dataclass(frozen=True)
class Line:
    """One direction."""

    stops: tuple[int, ...]
    minutes: tuple[float, ...]
    dwell: tuple[float, ...]
    boarding: tuple[bool, ...]
    alighting: tuple[bool, ...]
    frequency: float
    labels: tuple[str, ...]  # as in `LABELS`

    @property
    def name(self) -> str:
        return self.labels[LABELS.index("names")]

    @property
    def mode(self) -> str:
        return self.labels[LABELS.index("modes")]

    @property
    def period(self) -> str:
        return self.labels[LABELS.index("periods")]

    def between(self, first: int, last: int) -> "Line":
        calls = slice(first, last + 1)
        return replace(
            self,
            stops=self.stops[calls],
            minutes=self.minutes[first:last],
            dwell=(0.0, *self.dwell[calls][1:-1], 0.0),
            boarding=(True, *self.boarding[calls][1:]),
            alighting=(*self.alighting[calls][:-1], True),
        )

    def without(self, call: int, saved: float) -> "Line":
        """`saved` is what stopping costs beyond its dwell."""
        if call in (0, len(self.stops) - 1):
            return self.between(int(call == 0), len(self.stops) - 1 - (call > 0))
        both = self.minutes[call - 1] + self.minutes[call]
        calls: dict[str, Any] = {
            name: _spliced(getattr(self, name), call, 1) for name in _BY_CALL
        }
        return replace(
            self,
            minutes=_spliced(self.minutes, call - 1, 2, max(both - saved, both / 2)),
            **calls,
        )

    def calling(
        self, hop: int, stop: int, minutes: tuple[float, float], dwell: float
    ) -> "Line":
        new = dict(zip(_BY_CALL, (stop, dwell, True, True)))
        calls: dict[str, Any] = {
            name: _spliced(getattr(self, name), hop + 1, 0, new[name])
            for name in _BY_CALL
        }
        return replace(self, minutes=_spliced(self.minutes, hop, 1, *minutes), **calls)


_BY_CALL = ("stops", "dwell", "boarding", "alighting")


def _spliced(values: tuple, place: int, dropped: int, *new: Any) -> tuple:
    return (*values[:place], *new, *values[place + dropped :])


def lines_of_plan(city: Instance, plan: Lines, names: Sequence[str]) -> list[Line]:
    assert plan.frequency is not None
    labels = [names, *(getattr(plan, name) or [""] * len(names) for name in LABELS[1:])]
    return [
        Line(
            tuple(run.stops.tolist()),
            tuple(run.minutes.tolist()),
            tuple(run.dwell.tolist()),
            tuple(run.boarding.tolist()),
            tuple(run.alighting.tolist()),
            frequency=float(plan.frequency[run.line]),
            labels=tuple(column[run.line] for column in labels),
        )
        for run in runs_of(city, plan)
    ]


def plan_of_lines(lines: Sequence[Line]) -> Lines:
    rows = [line.stops for line in lines]

    def by_call(name: str, usual: Any) -> np.ndarray | None:
        values = padded_values(
            name, [getattr(line, name) for line in lines], rows, usual, hops=False
        )
        return None if (values == usual).all() else values

    labels: dict[str, Any] = {
        name: column if any(column) else None
        for name, column in zip(LABELS, zip(*(line.labels for line in lines)))
    }
    return Lines(
        padded(rows),
        np.array([line.frequency for line in lines]),
        one_way=np.ones(len(lines), bool),
        times=padded_values(
            "times", [line.minutes for line in lines], rows, 0, hops=True
        ),
        dwell=by_call("dwell", 0.0),
        boarding=by_call("boarding", True),
        alighting=by_call("alighting", True),
        **labels,
    )
