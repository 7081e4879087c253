"""A business case: each year's benefits and costs of a change, and their present values."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rtnd_jax.model.arrays import checked_scalar
from rtnd_jax.model.errors import InputError, check_amount, check_count

MOST_YEARS = 200
COSTS = ("building", "vehicles", "running", "crews", "upkeep", "residual")


@dataclass(frozen=True, kw_only=True)
class Appraisal:
    """The terms of a business case. Every default is illustrative.

    Args:
        value_of_time: for an hour saved; by default the instance's assumption.
        discount_rate: a year. Each year's money falls due at its start, and year 0 is not discounted.
        growth: of benefits and fares, a year, from year 0.
        build_years: over which the building is spread. Service starts after them.
        years: of service.
        life: of what is built. It loses its value evenly, and what is left at the end is its residual value.
        vehicle_life: after which vehicles are bought again.
        days: weekdays' worth of trips in a year.
        expansion: how often in a year the scored trips are made; by default from `days` and the periods.
        stage_years: the year in which the building of each stage starts; by default one after another.

    Example:
        >>> town = rt.generate("town", 40)
        >>> shuttle = rt.Lines(town.links[~town.existing][:1], frequency=[12])
        >>> found = rt.compare(town, town.plan, shuttle, keep=town.plan, appraisal=rt.Appraisal(years=30))
        >>> found.appraisal["npv"] < 0
        True
    """

    value_of_time: float | None = None
    discount_rate: float = 0.04
    growth: float = 0.01
    build_years: int = 4
    years: int = 40
    life: int = 60
    vehicle_life: int = 20
    days: float = 300.0
    expansion: float | None = None
    stage_years: Sequence[int] | None = None

    def __post_init__(self) -> None:
        for name in ("value_of_time", "expansion"):
            check_amount(name, getattr(self, name))
        check_amount("discount_rate", self.discount_rate, 1)
        check_amount("days", self.days, 366)
        if not float(checked_scalar("growth", self.growth, -1)) < 1:
            raise InputError(
                f"growth is {self.growth}; give a share a year, such as 0.01."
            )
        check_count("build_years", self.build_years, 0, MOST_YEARS)
        for name in ("years", "life", "vehicle_life"):
            check_count(name, getattr(self, name), 1, MOST_YEARS)
        if self.stage_years is None:
            return
        starts = tuple(np.atleast_1d(self.stage_years).tolist())
        for start in starts:
            check_count("A year of stage_years", start, 0, self.years - 1)
        if sorted(starts) != list(starts):
            raise InputError(
                f"stage_years is {list(starts)}; give them in the order of the stages."
            )
        object.__setattr__(self, "stage_years", starts)

    def starts(self, stages: int) -> Sequence[int]:
        starts = self.stage_years
        if starts is None:
            starts = [
                min(stage * self.build_years, self.years - 1) for stage in range(stages)
            ]
        if len(starts) != stages:
            raise InputError(
                f"stage_years has {len(starts)} years, and the design has {stages} stages. Give one for each."
            )
        return starts


KEYS = tuple(field.name for field in dataclasses.fields(Appraisal))


class Change(NamedTuple):
    """In money: once for the first two, and the rest for a year of service at today's demand."""

    building: Any
    vehicles: Any
    benefits: Any
    fares: Any
    running: Any
    crews: Any
    upkeep: Any


def _left(age: int, life: int) -> float:
    """The share of its value that a thing keeps, if it is renewed at the end of each life."""
    return -age % life / life


def yearly_factors(terms: Appraisal, start: int = 0) -> dict[str, Change]:
    """For each column of the yearly table, what each part of a change puts there in each year."""
    year = np.arange(terms.build_years + terms.years + 1)
    end = year[-1]
    opening = start + terms.build_years
    serving = (year >= opening) & (year < end)
    growing = serving * (1 + terms.growth) ** year.astype(float)
    spread = max(1, terms.build_years)
    building = ((year >= start) & (year < start + spread)) / spread
    nothing = Change(*[np.zeros(len(year))] * len(Change._fields))

    def renewals(life: int) -> np.ndarray:
        return serving & ((year - opening) % life == 0)

    return {
        "benefits": nothing._replace(benefits=growing),
        "building": nothing._replace(
            building=building + (renewals(terms.life) & (year > opening))
        ),
        "vehicles": nothing._replace(vehicles=1.0 * renewals(terms.vehicle_life)),
        **{
            name: nothing._replace(**{name: 1.0 * serving})
            for name in ("running", "crews", "upkeep")
        },
        "residual": nothing._replace(
            building=-_left(end - opening, terms.life) * (year == end),
            vehicles=-_left(end - opening, terms.vehicle_life) * (year == end),
        ),
        "fares": nothing._replace(fares=growing),
    }


def discount_factors(terms: Appraisal) -> np.ndarray:
    return (1 + terms.discount_rate) ** -np.arange(
        terms.build_years + terms.years + 1.0
    )


def present_values(terms: Appraisal, change: Change) -> tuple[Any, Any]:
    """The benefits and the costs. The change may be traced."""
    discount = discount_factors(terms)
    values = {
        column: sum(
            float(factor @ discount) * amount
            for factor, amount in zip(factors, change)
            if factor.any()
        )
        for column, factors in yearly_factors(terms).items()
    }
    return values["benefits"], sum(values[name] for name in COSTS)
