"""Everything but the design that a score depends on, as the inputs of a compiled program."""

import math
from collections.abc import Callable
from itertools import takewhile
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import (
    Array,
    Parameter,
    as_real,
    changed,
    is_traced,
    pytree,
    static,
)
from rtnd_jax.model.choice import Choice, is_built_in
from rtnd_jax.model.designs import (
    LABELS,
    Design,
    Lines,
    arrays_of,
    as_batch,
    batch_size,
    widened,
)
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance, about, check_instance, main_mode
from rtnd_jax.model.line_sets import joined, lines_in
from rtnd_jax.paths import backends
from rtnd_jax.paths.compiling import program_for
from rtnd_jax.scoring.checks import check_shape
from rtnd_jax.scoring.city import City, city_arrays
from rtnd_jax.scoring.opportunities import Opportunities, opportunities_of
from rtnd_jax.scoring.options import (
    QUICKEST,
    STRATEGIES,
    ScoringOptions,
    checked_options,
)
from rtnd_jax.scoring.scores import BY_LOADS, OF_ACCESS

T = TypeVar("T")
# Laying out more designs than this is real work for XLA.
FEW_DESIGNS = 64
# A plan with less room than this for stops wastes little on padding.
_MANY_CALLS = 4096


class Failure(NamedTuple):
    link: Array  # (batch,): the link that fails, or -1
    bridge_time: Array  # (links, 2); infinite where a failed link is closed


@pytree
class Setting:
    city: City
    options: ScoringOptions  # with nothing left to a default
    loads: bool = static(False)
    pairs: bool = static(False)
    any_existing: bool = static(True)
    mode: str | None = static(None)  # of the lines that name none
    priced_mode: str | None = static(None)  # the one whose prices the economics are
    opportunities: Opportunities | None = None
    only: frozenset[str] | None = static(None)  # the scores that are read; None for all
    # So many of the first lines of every plan that is routed have runs with at most so many stops in all.
    known_slots: tuple[int, int] = static((0, 0))
    known_by_period: tuple[tuple[int, int], ...] = static(())

    @property
    def choice(self) -> Choice:
        assert self.options.choice is not None
        return self.options.choice

    @property
    def strategies(self) -> bool:
        return self.options.assignment == STRATEGIES

    @property
    def transfer_penalty(self) -> Array:
        return jnp.asarray(self.options.transfer_penalty)

    @property
    def change_time(self) -> Array:
        """At each station, without a walk."""
        return self.transfer_penalty + self.city.platform_time

    @property
    def scatters_floats(self) -> bool:
        """Whether XLA adds floats in an order that a card does not repeat: for link flows, and for loads on xla."""
        is_kernels_own = self.options.backend == "cuda" and is_built_in(self.choice)
        prices = self.options.economics
        return (
            self.loads
            or not is_kernels_own
            or (prices is not None and prices.turn_away)
        )

    def wants(self, *scores: str) -> bool:
        """Whether any of them is read."""
        return self.only is None or not self.only.isdisjoint(scores)

    @property
    def needs_loads(self) -> bool:
        prices = self.options.economics
        if self.loads or prices is None:
            return self.loads
        return prices.max_carriages is not None or self.wants(*BY_LOADS)

    def program(self, function: Callable[..., T], designs: int = 1) -> Callable[..., T]:
        """A jitted function of this setting, in the form that gives its answer soonest."""
        prices = self.options.economics
        rations = prices is not None and prices.turn_away
        on_kernel = (
            self.options.backend == "cpu" and not rations and designs <= FEW_DESIGNS
        )
        return program_for(function, on_kernel, designs * self.city.demand.size)

    def knowing(self, *plans: Lines | None) -> "Setting":
        """For plans that start with these lines. A real city's are mostly padding, which then takes no room."""
        known = [plan for plan in plans if plan is not None]
        calls = sum(math.prod(plan.stops.shape[-2:]) for plan in known)
        if (
            self.options.backend == "cpu"
            or calls < _MANY_CALLS
            or not (self.city.has_walking or self.strategies)
        ):
            return self
        known = list(
            takewhile(lambda plan: not is_traced(plan.stops, plan.one_way), known)
        )
        periods = () if self.city.day is None else self.city.day.periods
        by_period = tuple(
            _known_slots([lines_in(plan, period.name) for plan in known])
            for period in periods
        )
        return changed(self, known_slots=_known_slots(known), known_by_period=by_period)

    def slots_for(self, stops: Array) -> int:
        """`Request.slots`, for a plan of this shape."""
        known_lines, slots = self.known_slots
        lines, longest = stops.shape[-2:]
        return (
            slots + 4 * longest * (lines - known_lines)
            if 0 < known_lines <= lines
            else 0
        )

    def giving(self, only: frozenset[str] | None) -> "Setting":
        setting = changed(self, only=only)
        if setting.wants(*OF_ACCESS):
            return setting
        return changed(setting.with_options(accessibility=None), opportunities=None)

    def with_options(self, **changes: object) -> "Setting":
        return changed(self, options=changed(self.options, **changes))

    def with_demand(self, demand: Array) -> "Setting":
        return changed(self, city=self.city._replace(demand=demand))


def _known_slots(plans: list[Lines]) -> tuple[int, int]:
    lines = sum(plan.stops.shape[-2] for plan in plans)
    slots = sum(map(_slots_of, plans))
    # Similar plans share a compiled program.
    step = 1 << max(0, slots.bit_length() - 3)
    return lines, -(-slots // step) * step


def _slots_of(plan: Lines) -> int:
    """At least the stops on the runs of any one design. A circular line's runs go twice round."""
    stops = np.asarray(plan.stops)
    count = (stops >= 0).sum(axis=-1)
    # Counting any return to the first stop also covers a row that an unknown station cuts short.
    is_circular = (stops[..., 1:] == stops[..., :1]).any(axis=-1)
    directions = 2 if plan.one_way is None else np.where(plan.one_way, 1, 2)
    slots = count * np.where(is_circular, 2, 1) * directions
    return int(slots.sum(axis=-1).max(initial=0))


def ratio(part: Parameter, whole: Array) -> Array:
    """part / whole, and 0 where the whole is 0."""
    return jnp.where(whole > 0, part / jnp.where(whole > 0, whole, 1), 0)


def with_kept_lines(setting: Setting, design: Lines) -> tuple[Setting, Lines]:
    """The same scores, from a setting that keeps nothing and the joined plan."""
    if setting.options.keep is None:
        return setting, design
    return setting.with_options(keep=None), joined(setting.options.keep, design)


def normalised_lines(plan: Lines) -> Lines:
    """The plan in the types, and with the least size, that compiled programs expect."""
    lines, longest = plan.stops.shape[-2:]
    if lines == 0 or longest < 2:
        labels = dict.fromkeys(LABELS) if lines == 0 else {}
        plan = changed(
            plan,
            **widened(plan, arrays_of(plan), max(2, longest), max(1, lines)),
            **labels,
        )
    numbers = {
        name: as_real(array)
        for name, array in arrays_of(plan).items()
        if name in _NUMBERS
    }
    # Only the names of one-way lines change a score, and other labels would each need a program of their own.
    return changed(
        plan,
        **numbers,
        colours=None,
        names=None if plan.one_way is None else plan.names,
    )


def normalised(design: Design) -> Design:
    return normalised_lines(design) if isinstance(design, Lines) else design


def filled_batch(design: Design) -> Design:
    batch = as_batch(normalised(design))
    if not batch_size(batch):
        raise InputError("The batch holds no designs; give at least one.")
    return batch


def prepare(
    city: Instance,
    design: Design,
    options: ScoringOptions,
    *,
    loads: bool = False,
    pairs: bool = False,
) -> Setting:
    """The setting for designs like this one, once they are known to fit the options."""
    check_shape(city, design, options.economics)
    has_lines = isinstance(design, Lines)
    timed = isinstance(design, Lines) and design.frequency is not None
    return make_setting(
        city,
        has_lines,
        options,
        timed=timed,
        loads=loads,
        pairs=pairs,
        traced=is_traced(design),
    )


_NUMBERS = ("frequency", "carriages", "times", "dwell")


def _as_input(value: Array) -> Array:
    """Numbers take the working precision. A table of indices or flags in a user's choice stays as it is."""
    is_table_of_indices = np.ndim(value) > 0 and np.dtype(value.dtype).kind != "f"
    return value if is_table_of_indices else as_real(value)


def _check_keep(keep: Lines, lines: bool, timed: bool) -> None:
    if not lines:
        raise InputError(
            "keep holds lines, and the design is a set of links. Give lines, or mark links as existing."
        )
    if (keep.frequency is not None) != timed:
        having, lacking = ("new", "kept") if timed else ("kept", "new")
        raise InputError(
            f"The {having} lines have frequencies, and the {lacking} ones do not. Give them some (--frequency)."
        )


def assignment_for(city: Instance, asked: str | None, timed: bool) -> str:
    if asked == STRATEGIES and not timed:
        raise InputError(
            "Strategies share riders between lines by their frequencies, and this design has none. "
            "Give lines with frequencies (--frequency), or use the assignment quickest."
        )
    return asked or (
        about(city).defaults.get("assignment", QUICKEST) if timed else QUICKEST
    )


def make_setting(
    city: Instance,
    lines: bool,
    options: ScoringOptions | None = None,
    *,
    timed: bool = False,
    loads: bool = False,
    pairs: bool = False,
    traced: bool = False,
) -> Setting:
    """`timed` designs have frequencies. `traced` ones are tracers, whose program may be lowered for any platform."""
    check_instance(city)
    options = checked_options(options or ScoringOptions(), city)
    backend = backends.resolve(options.backend, traced or is_traced(city, options))
    keep = options.keep
    if keep is not None:
        _check_keep(keep, lines, timed)
        keep = normalised_lines(keep)
    options = jax.tree.map(
        as_real if is_built_in(options.choice) else _as_input,
        changed(options, keep=None),
    )
    assignment = assignment_for(city, options.assignment, timed)
    return Setting(
        city_arrays(city, lines),
        changed(options, backend=backend, keep=keep, assignment=assignment),
        loads=bool(loads),
        pairs=bool(pairs),
        # Only link sets ask, so plans need no second program.
        any_existing=lines or bool(city.existing.any()),
        mode=about(city).defaults.get("mode"),
        priced_mode=main_mode(city),
        opportunities=None
        if options.accessibility is None
        else opportunities_of(city, options.accessibility),
    )
