"""Explains what is wrong with a design."""

import reprlib
import warnings
from itertools import pairwise

import jax
import numpy as np

from rtnd_jax.model.arrays import Array, is_traced
from rtnd_jax.model.designs import (
    BY_LOAD,
    Design,
    Lines,
    batch_size,
    check_design,
    check_single,
)
from rtnd_jax.model.economics import Economics
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance, has_zones, periods_of, topology_of
from rtnd_jax.model.topology import Topology
from rtnd_jax.paths.transit import MOST_CALLS
from rtnd_jax.scoring.scores import Scores

# The kernels keep a leg's slot and length in 31 bits.
_MAX_PLAN = 1 << 27


def check_shape(city: Instance, design: Design, economics: Economics | None) -> None:
    check_design(city, design)
    if isinstance(design, Lines):
        check_periods(city, design)
        lines, longest = design.stops.shape[-2:]
        if lines * longest > MOST_CALLS:
            raise InputError(
                f"stops has shape {design.stops.shape}; keep lines × longest below {MOST_CALLS:,}."
            )
        if lines * longest**2 >= _MAX_PLAN and not has_zones(city):
            raise InputError(
                f"stops has shape {design.stops.shape}; keep lines × longest² below {_MAX_PLAN:,}, "
                "with less padding or fewer lines."
            )
        if economics is not None and design.frequency is None:
            raise InputError(
                "Economics needs each line's frequency. Add those to the plan, or search for them: "
                "ServiceProblem (rtnd design service)."
            )


def check_periods(city: Instance, plan: Lines) -> None:
    known = [period.name for period in periods_of(city)]
    named = [period for period in dict.fromkeys(plan.periods or ()) if period]
    if not set(named) <= set(known):
        raise InputError(
            f"The plan's lines run in {', '.join(named)}, and the instance has {', '.join(known) or 'no periods'}. "
            f"Give --periods {','.join(named)}."
        )


def check_whole(city: Instance, design: Design) -> None:
    """One design that can be scored, for work that does not begin by scoring it."""
    check_single(city, design)
    if isinstance(design, Lines):
        check_plan(city, design, "The design")


def check_plan(city: Instance, plan: Lines, name: str) -> None:
    """Raises the first thing that is wrong with a single plan."""
    check_lines(topology_of(city), plan, name)


def check_lines(topology: Topology, plan: Lines, name: str) -> None:
    stations = len(topology.station_ids)
    times = None if plan.times is None else np.asarray(plan.times, float)
    for number, stops in enumerate(np.asarray(plan.stops).tolist()):
        place = f"{name}, line {number + 1}"
        for stop in stops:
            if not -1 <= stop < stations:
                raise InputError(
                    f"{place}: unknown station position {stop}. Use 0 to {stations - 1}, padded "
                    "with -1, or give ids to Lines.from_ids."
                )
        for hop, (tail, head) in enumerate(pairwise(stops)):
            if tail < 0 <= head:
                raise InputError(
                    f"{place}: a stop follows -1 in {stops}. Put padding at the end."
                )
            if head < 0:
                continue
            if times is None or np.isnan(times[number, hop]):
                topology.link(tail, head, place)
                topology.check_direction(
                    tail,
                    head,
                    plan.one_way is not None and bool(plan.one_way[number]),
                    place,
                )
            elif not 0 <= times[number, hop] < np.inf:
                hop_label = topology.label([tail, head])
                raise InputError(
                    f"{place}: the time of {hop_label} is {times[number, hop]:g}. Give minutes, 0 or more."
                )
        for stop, minutes in zip(
            stops, () if plan.dwell is None else np.asarray(plan.dwell)[number]
        ):
            if stop >= 0 and not 0 <= minutes < np.inf:
                station = topology.label([stop])
                raise InputError(
                    f"{place}: the dwell at {station} is {minutes:g}. Give minutes, 0 or more."
                )
        frequency = 1.0 if plan.frequency is None else float(plan.frequency[number])
        if not 0 <= frequency < np.inf:
            raise InputError(
                f"{place}: frequency is {frequency:g}. Give trains an hour, 0 or more."
            )
        carriages = 1.0 if plan.carriages is None else float(plan.carriages[number])
        runs = frequency > 0 and max(stops[1:], default=-1) >= 0
        if carriages != BY_LOAD and (
            not 0 <= carriages < np.inf or (carriages == 0 and runs)
        ):
            raise InputError(
                f"{place}: carriages is {carriages:g}. Give at least 1 to a line that runs."
            )


def checked_keep(city: Instance, keep: object) -> Lines:
    if not isinstance(keep, Lines) or batch_size(keep) is not None:
        raise InputError(
            f"keep must be one plan, such as city.plan, and not {reprlib.repr(keep)}. Use Lines.from_ids."
        )
    check_periods(city, keep)
    if keep is not city.plan and not is_traced(keep):
        check_plan(city, keep, "The kept plan")
    return keep


UNSETTLED = (
    "Riders' reaction to crowding did not settle, so loads and riders are approximate."
)


def warn_if_unsettled(scores: Scores) -> None:
    """Under a transformation, only the scores' `converged` can say so."""
    if scores.converged is None or is_traced(scores.converged):
        return
    if (np.asarray(scores.valid) & ~np.asarray(scores.converged)).any():
        warnings.warn(UNSETTLED, stacklevel=4)


def require_valid(city: Instance, design: Design, valid: Array) -> None:
    """Explains the first design that its scores flag, if they are known."""
    if isinstance(valid, jax.core.Tracer) or np.asarray(valid).all():
        return
    if is_traced(design):
        return
    name = "The design"
    if batch_size(design) is not None:
        first = int(np.argmin(np.asarray(valid)))
        name = f"Design {first}"
        design = design[first]
    if isinstance(design, Lines):
        check_plan(city, design, name)
    raise InputError(
        f"{name} cannot be scored: a number is negative or overflows. Use smaller units."
    )
