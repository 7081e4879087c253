"""Explains what is wrong with a design."""

from itertools import pairwise

import numpy as np

from rtnd_jax.model.designs import Design, Lines, Links
from rtnd_jax.model.economics import Economics
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance

# The kernels keep a leg's slot and length in 31 bits.
_MAX_PLAN = 1 << 27


def check_shape(city: Instance, design: object, economics: Economics | None) -> None:
    if isinstance(design, Links):
        if design.built.shape[-1] != len(city.links):
            raise InputError(
                f"built has shape {design.built.shape}, and the instance has {len(city.links)} links; "
                "give one column for each row of city.links."
            )
    elif isinstance(design, Lines):
        lines, longest = design.stops.shape[-2:]
        if lines * longest**2 >= _MAX_PLAN:
            raise InputError(
                f"stops has shape {design.stops.shape}; keep lines × longest² below {_MAX_PLAN:,}, "
                "with less padding or fewer lines."
            )
        if economics is not None and design.frequency is None:
            raise InputError("Economics needs each line's frequency; give Lines(stops, frequency).")
    else:
        raise InputError(f"The design is a {type(design).__name__}; wrap it in Links(...) or Lines(...).")


def explain_invalid(city: Instance, design: Design, name: str) -> InputError:
    """The error for a single design whose scores say that it is invalid."""
    if isinstance(design, Lines):
        stations = len(city.station_ids)
        for number, stops in enumerate(np.asarray(design.stops).tolist()):
            place = f"{name}, line {number}"
            for stop in stops:
                if not -1 <= stop < stations:
                    return InputError(
                        f"{place}: unknown station position {stop}. Use 0 to {stations - 1}, padded "
                        "with -1, or give ids to Lines.from_ids."
                    )
            for tail, head in pairwise(stops):
                if tail < 0 <= head:
                    return InputError(f"{place}: a stop follows -1 in {stops}. Put padding at the end.")
                if head >= 0:
                    city._topology.link(tail, head, place)
            frequency = 1.0 if design.frequency is None else float(design.frequency[number])
            if not 0 <= frequency < np.inf:
                return InputError(f"{place}: frequency is {frequency:g}. Give trains an hour, 0 or more.")
            carriages = 1.0 if design.carriages is None else float(design.carriages[number])
            if not 0 <= carriages < np.inf or (carriages == 0 and frequency > 0 and stops[1] >= 0):
                return InputError(
                    f"{place}: carriages is {carriages:g}. Give at least 1 to a line that runs."
                )
    return InputError(f"{name} cannot be scored: a number is negative or overflows. Use smaller units.")
