"""What a user's own genetic algorithm pays: eager calls on small batches, of any size.

python benchmarks/small_calls.py
"""

from collections.abc import Callable

import jax
import numpy as np
from common import describe_machine, race, random_plans, rounded, table

import rtnd_jax as rt
from rtnd_jax.scoring import dispatch

city = rt.load("marin9")


def row(
    name: str, kind: Callable[[np.ndarray], rt.Links | rt.Lines], designs: np.ndarray
) -> list[object]:
    def riders(batch: np.ndarray) -> jax.Array:
        return rt.evaluate(city, kind(batch), choice=rt.Logit(0.1, 0.4)).ridership

    compiled = jax.jit(riders)
    seconds = race(
        {"eager": lambda: riders(designs[:32]), "jit": lambda: compiled(designs[:32])}
    )
    dispatch._evaluate.clear_cache()
    for size in range(1, len(designs) + 1):
        riders(designs[:size])
    figures = (
        1e6 * seconds["eager"],
        1e6 * seconds["jit"],
        seconds["eager"] / seconds["jit"],
    )
    return [name, *map(rounded, figures), dispatch._evaluate._cache_size()]


if __name__ == "__main__":
    print(describe_machine())
    cases = [
        (
            "link sets",
            rt.Links,
            np.random.default_rng(0).random((1000, len(city.links))) < 0.6,
        ),
        ("line plans", rt.Lines, random_plans(city, 1000, 3, 3, 6)),
    ]
    header = [
        "32 marin9 designs",
        "eager, µs",
        "under jit, µs",
        "ratio",
        "programs for 1 to 1,000",
    ]
    table(header, (row(*case) for case in cases))
