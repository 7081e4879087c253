"""Reads a module that XLA has compiled for a card: its launches, synchronisations, sorts and bytes."""

import math
import re
from typing import NamedTuple

_COMPUTATION = re.compile(r"^(ENTRY )?%?([\w.-]+) .*\{\n((?:  .*\n)+)\}", re.M)
_INSTRUCTION = re.compile(
    r"^  (?:ROOT )?%?([\w.-]+) = (\(.*?\)|\S+) ([a-z-]+)\((.*)$", re.M
)
_SHAPE = re.compile(r"\b(pred|[a-z]+\d+)\[([\d,]*)\]")
# These move no data, and launch nothing.
_FREE = frozenset(
    [
        "parameter",
        "constant",
        "tuple",
        "get-tuple-element",
        "bitcast",
        "after-all",
        "opt-barrier",
        "add-dependency",
    ]
)


class Tally(NamedTuple):
    launches: float = 0
    synchronisations: float = 0
    bytes_moved: float = (
        0  # by XLA's own kernels: all that each writes, and as much again read
    )
    largest_sort: int = 0
    ours: tuple[str, ...] = ()  # the job of each launch of our own kernels

    def then(self, other: "Tally", times: int = 1) -> "Tally":
        ours = self.ours + other.ours * times
        sums = (own + times * more for own, more in zip(self[:3], other[:3]))
        return Tally(*sums, max(self.largest_sort, other.largest_sort), ours)


def _arrays(shape: str) -> list[tuple[int, int]]:
    """The elements of each array of a shape, and the bytes of one."""
    found = []
    for kind, dimensions in _SHAPE.findall(shape):
        elements = math.prod(int(size) for size in dimensions.split(",") if size)
        found.append(
            (
                elements,
                1 if kind == "pred" else max(1, int(re.sub(r"\D", "", kind)) // 8),
            )
        )
    return found


def tally_of(module: str) -> Tally:
    """A loop whose length XLA does not know is counted once, and so is its test. Of branches, the longest counts."""
    bodies = {name: body for _, name, body in _COMPUTATION.findall(module)}
    (entry,) = (name for is_entry, name, _ in _COMPUTATION.findall(module) if is_entry)

    def called(attribute: str, text: str) -> Tally:
        return of(re.search(rf"{attribute}=%?([\w.-]+)", text)[1])

    def of(computation: str) -> Tally:
        total = Tally()
        for _, shape, operation, rest in _INSTRUCTION.findall(bodies[computation]):
            if operation == "while":
                known = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
                total = total.then(called("body", rest), int(known[1]) if known else 1)
                if not known:
                    total = total.then(called("condition", rest)).then(
                        Tally(synchronisations=1)
                    )
            elif operation == "conditional":
                names = re.findall(
                    r"[\w.-]+", re.search(r"branch_computations=\{(.*?)\}", rest)[1]
                )
                total = total.then(
                    max(map(of, names), key=lambda branch: branch.launches)
                )
                total = total.then(Tally(synchronisations=1))
            elif operation == "call":
                total = total.then(called("to_apply", rest))
            elif job := re.search(r'custom_call_target="rtnd_cuda_(\w+)"', rest):
                total = total.then(Tally(launches=1, ours=(job[1],)))
            elif operation not in _FREE and not operation.endswith("-done"):
                arrays = _arrays(shape)
                inner = re.search(r"calls=%?([\w.-]+)", rest)
                sorts = (
                    operation == "sort"
                    or "Sort" in rest
                    or (inner and " sort(" in bodies[inner[1]])
                )
                written = sum(elements * size for elements, size in arrays)
                total = total.then(
                    Tally(1, 0, 2 * written, arrays[0][0] if sorts else 0)
                )
        return total

    return of(entry)
