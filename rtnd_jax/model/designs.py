"""Designs: sets of built links, and line plans. Each holds one design or a batch."""

import reprlib
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, as_array, changed, is_traced, pytree, static
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.frames import data_frame
from rtnd_jax.model.id_lists import (
    for_each_line,
    link_position,
    padded,
    padded_values,
    stop_positions,
)
from rtnd_jax.model.instance import Instance, check_instance
from rtnd_jax.model.topology import StationId

# In place of a number of carriages, where joined plans differ: as many as the line's load needs.
BY_LOAD = -(2.0**20)


@pytree
class Links:
    """Which candidate links are built: one design, or a batch that can be indexed.

    Args:
        built: bool, (links,) or (batch, links). Existing links count as built, whatever it says.

    Example:
        >>> city = rt.load("marin9")
        >>> rt.Links.from_ids(city, [(1, 3), (3, 5)]).to_ids(city)
        [[1, 3], [3, 5]]
    """

    built: Array

    def __post_init__(self) -> None:
        built = as_array("built", self.built)
        if built.ndim not in (1, 2):
            raise InputError(
                f"built has shape {built.shape}; give (links,) or (batch, links)."
            )
        # Traced numbers cannot be checked here. They are kept, so that the scores can flag them.
        object.__setattr__(
            self, "built", built if is_traced(built) else _as_flags("built", built)
        )

    @classmethod
    def from_ids(cls, city: Instance, links: Iterable[Sequence[StationId]]) -> "Links":
        """One design, from pairs of station ids."""
        check_instance(city)
        built = np.zeros(len(city.links), bool)
        for number, pair in enumerate(links, 1):
            built[link_position(city, pair, f"Link {number}")] = True
        return cls(built)

    @classmethod
    def stack(cls, designs: Iterable["Links"]) -> "Links":
        """A batch of single designs."""
        return cls(np.array([design.built for design in _singles(cls, designs)]))

    def to_ids(self, city: Instance) -> list[list[StationId]]:
        """One design's links, the existing ones included, as pairs of station ids."""
        check_single(city, self)
        ids = city.station_ids
        return [
            [ids[tail], ids[head]]
            for tail, head in city.links[np.asarray(self.built) | city.existing]
        ]

    def to_frame(self, city: Instance | None = None) -> Any:
        """A pandas DataFrame with a row for each built link: its position and, given the instance, its ends."""
        batch = as_batch(self)
        if city is not None:
            check_design(city, self)
        design, link = np.nonzero(
            np.asarray(batch.built) | (False if city is None else city.existing)
        )
        columns = ({} if batch is not self else {"design": design}) | {"link": link}
        if city is not None:
            columns |= dict(
                zip(
                    ["from", "to"],
                    np.array(city.station_ids, object)[city.links[link]].T,
                )
            )
        return data_frame(columns)

    def __repr__(self) -> str:
        if not _is_concrete(self):
            return f"Links(built={self.built!r})"
        if (count := batch_size(self)) is not None:
            return f"Links({count:,} designs over {self.built.shape[-1]:,} links)"
        built = np.flatnonzero(self.built).tolist()
        return (
            f"Links({len(built):,} of {len(self.built):,} built: {reprlib.repr(built)})"
        )

    def __iter__(self) -> Iterator["Links"]:
        return (self[index] for index in range(_batch_length(self)))

    def __getitem__(self, index: Any) -> "Links":
        return pick(self, index)


@pytree
class Lines:
    """A plan of lines, or a batch that can be indexed. A line whose last stop is its first is circular.

    Each array may have a batch axis first. One that lacks it is shared by the batch.

    Args:
        stops: station positions, padded with -1: (lines, longest).
        frequency: vehicles an hour in each direction, (lines,). Without it, riders do not wait.
        carriages: (lines,); by default as many as the load needs.
        one_way: whether each line runs only along its listed stops, (lines,); by default all run both ways.
        times: minutes for each hop, from a departure to the next arrival, (lines, longest - 1). NaN takes the
            link's time, and a hop with a time needs no link.
        names: text for each line. One-way lines with the same name are a route, and share vehicles.
        boarding: whether riders may board at each call, (lines, longest).
        alighting: whether they may alight there.
        modes: for each line, such as `bus` or `metro`, which gives its vehicles' prices.
        colours: for each line, such as `#d62728`.
        dwell: minutes that a vehicle stands at each call, (lines, longest). Only riders who stay aboard pay them.
            At the ends of a circular line they are its layover.
        periods: for each line, the one period of the instance in which it runs, such as `06:00-09:00`. A line with
            none runs in all.

    Example:
        >>> city = rt.load("marin9")
        >>> plan = rt.Lines.from_ids(city, [[1, 3, 5, 6], [2, 4, 8]], frequency=[12, 6])
        >>> plan.stops.tolist()
        [[0, 2, 4, 5], [1, 3, 7, -1]]
    """

    stops: Array
    frequency: Array | None = None
    carriages: Array | None = None
    one_way: Array | None = None
    times: Array | None = None
    names: tuple[str, ...] | None = static(None)
    _: KW_ONLY
    boarding: Array | None = None
    alighting: Array | None = None
    modes: tuple[str, ...] | None = static(None)
    colours: tuple[str, ...] | None = static(None)
    dwell: Array | None = None
    periods: tuple[str, ...] | None = static(None)

    def __post_init__(self) -> None:
        stops = as_array("stops", self.stops)
        if stops.ndim not in (2, 3) or stops.dtype.kind not in "iu":
            raise InputError(
                f"stops has shape {stops.shape} and type {stops.dtype}; give whole numbers shaped "
                "(lines, longest) or (batch, lines, longest), or use Lines.from_ids."
            )
        if stops.dtype != np.int32:
            # Clipped, so that a huge value cannot wrap round to a real station.
            limits = np.iinfo(stops.dtype)
            stops = stops.clip(
                max(limits.min, -(2**31)), min(limits.max, 2**31 - 1)
            ).astype(np.int32)
        object.__setattr__(self, "stops", stops)
        lines, longest = stops.shape[-2:]
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(
            ["frequency", "carriages", "one_way"], (lines,)
        )
        shapes |= dict.fromkeys(["boarding", "alighting", "dwell"], (lines, longest))
        shapes["times"] = (lines, longest - 1)
        batches = set(stops.shape[:-2])
        for name, shape in shapes.items():
            if getattr(self, name) is None:
                continue
            array = as_array(name, getattr(self, name))
            batches |= set(array.shape[: -len(shape)])
            if (
                array.ndim > len(shape) + 1
                or array.shape[-len(shape) :] != shape
                or len(batches) > 1
            ):
                each = (
                    "line" if len(shape) == 1 else "hop" if name == "times" else "stop"
                )
                raise InputError(
                    f"{name} has shape {array.shape} and stops {stops.shape}; give one value for each "
                    f"{each}, as {shape} or with a batch first, and the same batch everywhere."
                )
            object.__setattr__(
                self,
                name,
                _as_flags(name, array)
                if name in _FLAGS and not is_traced(array)
                else array,
            )
        for name in LABELS:
            object.__setattr__(self, name, _as_labels(name, getattr(self, name), lines))
        if self.carriages is not None and self.frequency is None:
            raise InputError("carriages are given without frequency; give both.")

    @classmethod
    def from_ids(
        cls,
        city: Instance,
        lines: Iterable[Sequence[StationId]],
        frequency: Any = None,
        carriages: Any = None,
        one_way: Any = None,
        times: Any = None,
        names: Any = None,
    ) -> "Lines":
        """One plan, from lists of station ids. `times` holds a list of minutes, or None, for each line."""
        check_instance(city)
        lines = list(lines)
        own_times = for_each_line("times", times, len(lines))
        directed = for_each_line("one_way", one_way, len(lines))
        rows = [
            stop_positions(
                city,
                line,
                f"Line {index + 1}",
                own_times[index] is not None,
                bool(directed[index]),
            )
            for index, line in enumerate(lines)
        ]
        stops = padded(rows)
        times = (
            None
            if times is None
            else padded_values("times", own_times, rows, np.nan, hops=True)
        )
        return cls(stops, frequency, carriages, one_way, times, names)

    @classmethod
    def stack(cls, designs: Iterable["Lines"]) -> "Lines":
        """A batch of single plans, padded to the most lines and the longest line."""
        plans = _singles(cls, designs)
        for name in ("frequency", "carriages"):
            if len({getattr(plan, name) is None for plan in plans}) > 1:
                raise InputError(
                    f"Only some of the plans have {name}; give it for all or for none."
                )
        lines, longest = np.max([plan.stops.shape for plan in plans], axis=0)
        present = {name for plan in plans for name in arrays_of(plan)}
        filled = [widened(plan, present, longest, lines) for plan in plans]
        arrays: dict[str, Any] = {
            name: np.stack([own[name] for own in filled]) for name in present
        }
        labels: dict[str, Any] = {
            name: _shared_labels([getattr(plan, name) for plan in plans], lines)
            for name in LABELS
        }
        return cls(**arrays, **labels)

    def to_ids(self, city: Instance) -> list[list[StationId]]:
        """One plan's lines as lists of station ids; a row of padding gives an empty list."""
        check_single(city, self)
        ids = city.station_ids
        return [
            [ids[stop] for stop in line if stop >= 0] for line in np.asarray(self.stops)
        ]

    def to_frame(self, city: Instance | None = None) -> Any:
        """A pandas DataFrame with a row for each line. Its stops are positions or, given the instance, ids."""
        is_batch = batch_size(self) is not None
        rows = []
        for number, plan in enumerate(self if is_batch else [self]):
            stops = _stop_lists(plan) if city is None else plan.to_ids(city)
            for line in np.flatnonzero(used_rows(plan)):
                row: dict[str, Any] = ({"design": number} if is_batch else {}) | {
                    "line": line
                }
                row |= {} if plan.names is None else {"name": plan.names[line]}
                row |= {
                    name: np.asarray(values)[line]
                    for name, values in arrays_of(plan).items()
                    if values.ndim == 1
                }
                rows.append(row | {"stops": stops[line]})
        return data_frame(
            {
                name: [row[name] for row in rows]
                for name in (rows[0] if rows else ["line", "stops"])
            }
        )

    def __repr__(self) -> str:
        if not _is_concrete(self):
            return f"Lines(stops={self.stops!r})"
        lines, longest = self.stops.shape[-2:]
        if (count := batch_size(self)) is not None:
            return (
                f"Lines({count:,} plans of up to {lines:,} lines and {longest:,} stops)"
            )
        shown = [f"Lines({int(used_rows(self).sum()):,} lines, by station positions"]
        stops = _stop_lists(self)
        for line in np.flatnonzero(used_rows(self))[:_LINES_SHOWN]:
            joint = ">" if self.one_way is not None and self.one_way[line] else "-"
            route = textwrap.shorten(
                " ".join(map(str, stops[line])), 70, placeholder=" ..."
            ).replace(" ", joint)
            service = (
                ""
                if self.frequency is None
                else f", {float(self.frequency[line]):g} an hour"
            )
            shown.append(
                f"    {(self.names and self.names[line]) or line}: {route}{service}"
            )
        return "\n".join(
            [*shown, *["    ..."] * bool(used_rows(self).sum() > _LINES_SHOWN), ")"]
        )

    def __iter__(self) -> Iterator["Lines"]:
        return (self[index] for index in range(_batch_length(self)))

    def __getitem__(self, index: Any) -> "Lines":
        return pick(self, index)


Design = Links | Lines
SINGLE_RANK = {"built": 1, "frequency": 1, "carriages": 1, "one_way": 1}
SINGLE_RANK |= {"stops": 2, "times": 2, "boarding": 2, "alighting": 2, "dwell": 2}
# What a plan that lacks an array, and a row or stop of padding, holds in its place.
_FILLING: dict[str, float] = {
    "stops": -1,
    "frequency": 0.0,
    "carriages": 0.0,
    "one_way": False,
    "times": np.nan,
}
_FILLING |= {"boarding": True, "alighting": True, "dwell": 0.0}
_FLAGS = ("one_way", "boarding", "alighting")
_LINES_SHOWN = 12
LABELS = ("names", "modes", "colours", "periods")


def _is_concrete(design: Design) -> bool:
    """JAX may put anything in a pytree's place."""
    return not is_traced(design) and all(
        isinstance(a, np.ndarray | jax.Array) for a in arrays_of(design).values()
    )


def _stop_lists(plan: Lines) -> list[list[int]]:
    return [
        [stop for stop in row if stop >= 0] for row in np.asarray(plan.stops).tolist()
    ]


def _as_flags(name: str, array: Array) -> Array:
    if array.dtype == bool:
        return array
    if (bad := np.asarray((array != 0) & (array != 1))).any():
        index = np.argwhere(bad)[0].tolist()
        raise InputError(
            f"{name}{index} is {array[tuple(index)]}; give true or false, or 1 or 0."
        )
    return array != 0


def with_true_flags(design: Any) -> tuple[Any, Array | None]:
    """A batch whose flags are bool; and, if any were traced numbers, whether each design's are all 0 or 1."""
    numbers = {
        name: array
        for name, array in arrays_of(design).items()
        if name in ("built", *_FLAGS) and array.dtype != bool
    }
    sound = None
    for name, array in numbers.items():
        own = (
            ((array == 0) | (array == 1))
            .all(axis=tuple(range(-SINGLE_RANK[name], 0)))
            .reshape(-1)
        )
        sound = own if sound is None else sound & own
    return changed(
        design, **{name: array != 0 for name, array in numbers.items()}
    ), sound


def _as_labels(name: str, labels: Any, lines: int) -> tuple[str, ...] | None:
    if labels is None:
        return None
    return tuple(
        "" if label is None else str(label)
        for label in for_each_line(name, labels, lines)
    )


def _shared_labels(
    by_plan: list[tuple[str, ...] | None], lines: int
) -> tuple[str, ...] | None:
    """A batch has one label for each row: the one on which its plans agree."""
    rows = [
        {labels[row] for labels in by_plan if labels and row < len(labels)}
        for row in range(lines)
    ]
    return (
        tuple(row.pop() if len(row) == 1 else "" for row in rows)
        if any(by_plan)
        else None
    )


def arrays_of(design: Design) -> dict[str, Array]:
    """The arrays that the design has, by name."""
    return {
        name: value
        for name, value in vars(design).items()
        if name in SINGLE_RANK and value is not None
    }


def widened(
    plan: Lines, names: Iterable[str], longest: int, lines: int | None = None
) -> dict[str, Array]:
    """The named arrays of a plan or a batch, filled in if it lacks them, and padded."""
    rows, width = plan.stops.shape[-2:]
    arrays = {}
    for name in names:
        rank = SINGLE_RANK[name]
        array = getattr(plan, name)
        if array is None:
            array = np.full((rows, width - (name == "times"))[:rank], _FILLING[name])
        if name == "times" and array.dtype.kind != "f":
            array = array.astype(float)
        padding = [(0, 0)] * (array.ndim - rank) + [
            (0, (lines or rows) - rows),
            (0, longest - width),
        ][:rank]
        arrays[name] = (jnp if is_traced(array) else np).pad(
            array, padding, constant_values=_FILLING[name]
        )
    return arrays


def used_rows(plan: Lines) -> np.ndarray:
    """Whether each row is a line, and not padding."""
    return (np.asarray(plan.stops) >= 0).sum(axis=-1) > 1


def batched_fields(design: Design) -> dict[str, Array]:
    """The design's arrays that have a batch axis."""
    return {
        name: array
        for name, array in arrays_of(design).items()
        if array.ndim > SINGLE_RANK[name]
    }


def batch_size(design: Design) -> int | None:
    return next((len(array) for array in batched_fields(design).values()), None)


def as_batch(design: Any) -> Any:
    """The design itself if it is a batch, or else a batch of one."""
    if batch_size(design) is not None:
        return design
    return changed(design, **{k: v[None] for k, v in arrays_of(design).items()})


def with_batch_axes(design: Any, batch: int) -> Any:
    """The batch with no array shared."""
    arrays = arrays_of(design)
    shapes = {
        name: (batch, *value.shape[-SINGLE_RANK[name] :])
        for name, value in arrays.items()
    }
    return changed(
        design,
        **{
            name: jnp.broadcast_to(value, shapes[name])
            for name, value in arrays.items()
        },
    )


def _batch_length(design: Design) -> int:
    if (count := batch_size(design)) is None:
        raise InputError("This is a single design, not a batch; use it as it is.")
    return count


def pick(design: Any, index: Any) -> Any:
    _batch_length(design)
    return changed(
        design, **{name: array[index] for name, array in batched_fields(design).items()}
    )


def _require_single(design: Design) -> None:
    if batch_size(design) is not None:
        raise InputError(
            f"This is a batch of {batch_size(design)} designs; pick one with design[i]."
        )


def _singles(kind: type, designs: Iterable[Any]) -> list[Any]:
    members = list(designs)
    if not members or not all(isinstance(design, kind) for design in members):
        raise InputError(
            f"{kind.__name__}.stack needs one or more designs, and all must be {kind.__name__}."
        )
    for design in members:
        _require_single(design)
    return members


def check_design(city: Instance, design: object) -> None:
    """Checks what needs no values, and so works on tracers too."""
    check_instance(city)
    if not isinstance(design, Design):
        raise InputError(
            f"The design is a {type(design).__name__}; wrap it in Links(...) or Lines(...)."
        )
    if isinstance(design, Links) and design.built.shape[-1] != len(city.links):
        raise InputError(
            f"built has shape {design.built.shape}, and the instance has {len(city.links)} links; "
            "give one column for each row of city.links."
        )


def check_single(city: Instance, design: Design) -> None:
    """One design, whose stations the instance has."""
    check_design(city, design)
    _require_single(design)
    if isinstance(design, Lines) and (last := np.max(design.stops, initial=-1)) >= len(
        city.station_ids
    ):
        raise InputError(
            f"The plan has the unknown station position {last}. Use 0 to {len(city.station_ids) - 1}, "
            "or the instance that it was made for."
        )
