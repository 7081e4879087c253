"""Checks and times each back end on the user's own machine."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.io.cities.generate import generate
from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.designs import Design, Lines, Links, batch_size
from rtnd_jax.model.economics import Economics
from rtnd_jax.model.instance import Instance
from rtnd_jax.paths import backends
from rtnd_jax.paths.samples import sample_of
from rtnd_jax.paths.transit import Edits
from rtnd_jax.paths.trial import program_of
from rtnd_jax.scoring.scorer import Scorer
from rtnd_jax.search.spaces.line_pool import line_pool

_CHECKED = 4
_SECONDS = 0.3
# Too many for a block's shared memory, so that the cuda kernels need their workspace.
WORKSPACE_STATIONS = 640


class Work(NamedTuple):
    name: str
    stations: int
    designs: int
    # From a back end and a number of designs, to a function that gives arrays with a row for each.
    program: Callable[[str, int], Callable[[], Any]]


def _scoring(
    name: str, city: Instance, designs: Design, only: list[str], **options: Any
) -> Work:
    def program(backend: str, count: int) -> Callable[[], Any]:
        return partial(
            Scorer(city, only=only, backend=backend, **options), designs[:count]
        )

    return Work(name, len(city.station_ids), batch_size(designs) or 1, program)


def _gradient(name: str, city: Instance, plans: Lines, score: str) -> Work:
    """Of a score's squares, in each design's frequencies."""

    def program(backend: str, count: int) -> Callable[[], Any]:
        scorer = Scorer(city, only=[score], backend=backend)
        some = plans[:count]

        def total(frequency: Array) -> Array:
            return jnp.sum(
                getattr(scorer(changed(some, frequency=frequency)), score) ** 2
            )

        return partial(jax.jit(jax.grad(total)), some.frequency)

    return Work(name, len(city.station_ids), batch_size(plans) or 1, program)


def _edits(batch: int) -> Work:
    """Only searches give this job, so it is tried as they would give it."""

    def program(backend: str, count: int) -> Callable[[], Any]:
        sample = sample_of(Edits, batch, 64)
        some = {
            name: getattr(sample.network, name)[:count]
            for name in ("stops", "ride", "wait")
        }
        run = program_of(
            sample._replace(network=sample.network._replace(**some)),
            backend,
            backends.platform(),
        )
        return lambda: run().sums.ridership

    return Work("edited lines", 64, batch, program)


def _plain_work(stations: int, batch: int, loads: bool) -> Iterator[Work]:
    random = np.random.default_rng(0)
    city = generate("grid", stations)
    # Without ties, every back end must find the same loads.
    city = city.replace(
        link_time=city.link_time * random.uniform(0.9, 1.1, city.link_time.shape)
    )
    pool = line_pool(city, min_stops=5, max_stops=15, size=200).stops
    stops = pool[random.integers(len(pool), size=(batch, 20))]
    links = Links(random.random((batch, len(city.links))) < 0.6)
    services = Lines(stops[0], random.uniform(3, 20, (batch, 20)))
    scores = ["ridership", "served_time", "unserved", "build_cost"]
    yield _scoring("link sets", city, links, scores)
    yield _scoring("line plans", city, Lines(stops), scores)
    yield _scoring("frequency vectors", city, services, scores)
    if loads:
        yield _scoring("link sets with loads", city, links, ["link_flow"])
        yield _scoring(
            "frequency vectors with profit",
            city,
            services,
            ["profit"],
            economics=Economics(),
        )
        yield _gradient("the gradient in frequencies", city, services, "ridership")


def _zone_work(stops: int, batch: int) -> Iterator[Work]:
    random = np.random.default_rng(0)
    town = generate("town", stops)
    today = town.plan
    assert today is not None and today.frequency is not None
    services = changed(
        today,
        frequency=today.frequency
        * random.uniform(0.5, 2, (max(_CHECKED, batch // 16), len(today.stops))),
    )
    candidates = town.links[~town.existing]
    shuttles = Lines(
        candidates[random.integers(len(candidates), size=(batch, 3))], np.full(3, 12.0)
    )
    yield _scoring(
        "zones, quickest",
        town,
        services,
        ["ridership", "transfer_shares"],
        assignment="quickest",
    )
    yield _scoring(
        "zones, strategies, with loads", town, services, ["ridership", "line_boardings"]
    )
    yield _gradient("the gradient of boardings", town, services, "line_boardings")
    yield _scoring(
        "new lines",
        town,
        shuttles,
        ["ridership", "served_time"],
        keep=today,
        assignment="quickest",
    )


def all_work(on_card: bool, stations: int = 48) -> Iterator[Work]:
    batch = 8192 if on_card else 128
    yield from _plain_work(stations, batch, loads=True)
    yield from _plain_work(
        WORKSPACE_STATIONS, 256 if on_card else _CHECKED, loads=False
    )
    yield from _zone_work(400 if on_card else stations, batch)
    yield _edits(batch)


def check_backends(stations: int = 48) -> list[dict[str, Any]]:
    """Runs every job on generated cities. `correct` compares a sample with the processor's kernel in float64."""
    processor = jax.local_devices(backend="cpu")[0]
    device = jax.local_devices()[0]
    places = {"xla": device, "cpu": processor, "cuda": device}
    usable = [name for name in places if name == "xla" or backends.kernel(name).runs]
    rows = []
    for work in all_work(device.platform != "cpu", stations):
        with jax.default_device(processor), jax.enable_x64(work.name != "edited lines"):
            expected = jax.device_get(
                work.program("cpu" if "cpu" in usable else "xla", _CHECKED)()
            )
        for backend in usable:
            row: dict[str, Any] = {
                "work": work.name,
                "stations": work.stations,
                "backend": backend,
                "device": places[backend].platform,
            }
            row |= {
                "correct": False,
                "designs_a_second": None,
                "first_call_seconds": None,
                "error": "",
            }
            # xla is slow enough to time on a few.
            count = (
                min(work.designs, 64 * _CHECKED) if backend == "xla" else work.designs
            )
            try:
                with jax.default_device(places[backend]):
                    row |= _measure(work, backend, count, expected)
            except jax.errors.JaxRuntimeError as error:
                row["error"] = str(error).splitlines()[0]
            rows.append(row)
    return rows


def _agrees(found: np.ndarray, expected: np.ndarray) -> bool:
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return np.allclose(found[:_CHECKED], expected, rtol=1e-3, atol=1e-3 * scale)


def _measure(work: Work, backend: str, count: int, expected: Any) -> dict[str, Any]:
    began = time.perf_counter()
    program = work.program(backend, count)
    found = jax.device_get(program())
    warm = time.perf_counter()
    calls = 0
    while time.perf_counter() - warm < _SECONDS:
        jax.block_until_ready(program())
        calls += 1
    return {
        "designs_a_second": round(calls * count / (time.perf_counter() - warm)),
        "first_call_seconds": round(warm - began, 2),
        "correct": jax.tree.all(jax.tree.map(_agrees, found, expected)),
    }
