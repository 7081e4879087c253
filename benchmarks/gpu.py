"""What each main job would cost on a card, found with no card. Nothing here is a measurement of one.

python benchmarks/gpu.py [compile] [estimate] [xla] [--small] [--only WORD]

compile   builds each job's program for an A100 and a T4, with the real library and JAX's real plugin, and counts
          what it would do. It needs RTND_CUDA=ON while installing, jax-cuda13-plugin and nvidia-cuda-nvcc.
estimate  runs the kernels under emulation, counts their accesses, and estimates an A100's time. It needs nvcc and GCC.
xla       times the xla back end beside the processor's kernel, on Porto Alegre.
--small   takes generated cities, and fails where a count passes its limit.
"""

import argparse
import ctypes
import math
import os
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

os.environ |= {
    "JAX_PLATFORMS": "cpu",
    "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1",
    "TF_CPP_MIN_LOG_LEVEL": "2",
}

import jax
import numpy as np
from common import (
    cpu_seconds,
    describe_machine,
    load,
    porto_alegre,
    race,
    random_plans,
    rounded,
    table,
)
from jax.experimental import topologies
from modules import Tally, tally_of
from registers import A100, T4, Card, occupancy, usage_on

import rtnd_jax as rt
from rtnd_jax.model.arrays import changed
from rtnd_jax.paths import backends, blocks
from rtnd_jax.paths.compiling import search_options
from rtnd_jax.scoring.scorers.prepared import score
from rtnd_jax.scoring.setting import normalised
from rtnd_jax.search.methods.annealing import edited_lines
from rtnd_jax.search.runtime import driver, loop

MOST_LAUNCHES = {"call": 50, "step": 300}
MOST_SYNCHRONISATIONS = {"call": 0, "step": 2}
MOST_SORTED = 100_000
MOST_TEMPORARY_BYTES = 1e9

# The estimate's assumptions. Times for an access are cycles, and allow for no overlap within a thread.
LAUNCH_SECONDS = 2.5e-6
SYNCHRONISATION_SECONDS = 15e-6
DEVICE_ACCESS = 100  # between a hit in the first cache, 33, and in the second, 200
SHARED_ACCESS = 25
BARRIER = 50
INSTRUCTIONS_AN_ACCESS = 4
LANES = 64  # of one multiprocessor, for whole numbers or floats


class Program(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple
    moves: int = 1  # of a search, in one step
    options: dict[str, Any] | None = None


class Job(NamedTuple):
    name: str
    designs: int
    # From a back end and a number of designs.
    program: Callable[[str, int], Program]
    kind: str = "call"
    emulated_designs: int = 3


class Cities(NamedTuple):
    plain: rt.Instance
    zoned: rt.Instance
    lines: int
    batch: int


@cache
def cities_for(small: bool) -> Cities:
    if small:
        return Cities(rt.generate("delaunay", 110), rt.generate("town", 60), 20, 64)
    return Cities(load("mumford3"), porto_alegre(), 60, 4096)


def scoring(
    city: rt.Instance, designs: Callable[[int], Any], **options: Any
) -> Callable[[str, int], Program]:
    """What an eager call runs, once any kept network's tables are made."""

    def program(backend: str, count: int) -> Program:
        batch = designs(count)
        prepared = rt.Scorer(city, backend=backend, **options)._ready_for(batch)
        return Program(score, (prepared, normalised(batch)))

    return program


def gradient(
    city: rt.Instance, designs: Callable[[int], Any], name: str, **options: Any
) -> Callable[[str, int], Program]:
    """Of ridership, in the logit's parameters or in the frequencies."""

    def program(backend: str, count: int) -> Program:
        prepared, batch = scoring(city, designs, only=["ridership"], **options)(
            backend, count
        ).arguments

        def riders(point: Any, prepared: Any, batch: Any) -> jax.Array:
            if name == "frequency":
                return score(prepared, changed(batch, frequency=point)).ridership.sum()
            return score(prepared.with_options(choice=point), batch).ridership.sum()

        point = batch.frequency if name == "frequency" else prepared.setting.choice
        return Program(jax.value_and_grad(riders), (point, prepared, batch))

    return program


class Caught(Exception):
    pass


def step(problem: Callable[..., Any]) -> Callable[[str, int], Program]:
    """One step of annealing, with the population that a card gets."""

    def program(backend: str, _: int) -> Program:
        def compiled_loop(platform: str, scatters_floats: bool) -> Callable[..., None]:
            def catch(goal: Any, search: Any, *rest: Any) -> None:
                function = partial(loop.run_iterations, mesh=None)
                moves = edited_lines.STAY if search.edits_lines else 1
                raise Caught(
                    Program(
                        function,
                        (goal, search, *rest[:-1]),
                        moves,
                        search_options("gpu", scatters_floats),
                    )
                )

            return catch

        with (
            mock.patch.object(driver, "compiled_loop", compiled_loop),
            mock.patch.object(driver.Rescorer, "prepare"),
            mock.patch.object(backends, "require_a_device"),
            mock.patch.object(
                driver, "make_goal", partial(_with_the_hosts_tables, driver.make_goal)
            ),
            mock.patch.object(backends, "platform", lambda: "gpu"),
        ):
            try:
                rt.solve(
                    problem(backend=backend),
                    rt.Annealing(),
                    stop=rt.Stop(iterations=1000),
                )
            except Caught as caught:
                return caught.args[0]
        raise RuntimeError("The search took no step.")

    return program


def _with_the_hosts_tables(make_goal: Callable[..., Any], *arguments: Any) -> Any:
    with mock.patch.object(backends, "platform", lambda: "cpu"):
        return make_goal(*arguments)


def jobs(small: bool) -> Iterator[Job]:
    plain, zoned, lines, batch = cities_for(small)
    random = np.random.default_rng(0)
    layout, layout_plan = rt.generate_layout("20x6")
    built = random.random((batch, len(plain.links))) < 0.6
    stops = random_plans(plain, batch, lines, 12, 25)
    new_stops = random_plans(zoned, batch // 2, 1, *(4, 4) if small else (15, 15))
    frequencies = random.choice(
        np.float32([3, 4, 5, 6, 10, 12, 15, 20]), (64 * batch, lines)
    )
    changes = {"transfer_penalty": 5.0}

    def link_sets(count: int) -> rt.Links:
        return rt.Links(built[:count])

    def plans(count: int) -> rt.Lines:
        return rt.Lines(stops[:count])

    def services(count: int) -> rt.Lines:
        return rt.Lines(stops[0], frequencies[:count])

    def layout_services(count: int) -> rt.Lines:
        return rt.Lines(layout_plan.stops, frequencies[:count, :6])

    def today(_: int) -> rt.Lines:
        return changed(zoned.plan, frequency=zoned.plan.frequency[None])

    def new_lines(count: int) -> rt.Lines:
        return rt.Lines(new_stops[:count], [12.0])

    yield Job("link sets", batch, scoring(plain, link_sets))
    yield Job("link sets with loads", batch, scoring(plain, link_sets, loads=True))
    yield Job("line plans", batch, scoring(plain, plans, **changes))
    yield Job(
        "line plans with loads", batch, scoring(plain, plans, loads=True, **changes)
    )
    yield Job(
        "frequency vectors with profit",
        64 * batch,
        scoring(layout, layout_services, economics=rt.Economics()),
    )
    strategies = scoring(
        plain, services, assignment="strategies", loads=True, **changes
    )
    yield Job("frequency vectors by strategies, with loads", batch // 16, strategies)
    yield Job(
        "link sets' gradient in alpha and beta",
        batch,
        gradient(plain, link_sets, "choice"),
    )
    yield Job(
        "line plans' gradient in alpha and beta",
        batch,
        gradient(plain, plans, "choice", **changes),
    )
    yield Job(
        "the gradient in frequencies",
        batch // 16,
        gradient(plain, services, "frequency", **changes),
    )
    yield Job(
        "today's city, `quickest`",
        1,
        scoring(zoned, today, assignment="quickest"),
        emulated_designs=1,
    )
    yield Job("today's city, by default", 1, scoring(zoned, today), emulated_designs=1)
    yield Job(
        "today's city, with loads",
        1,
        scoring(zoned, today, loads=True),
        emulated_designs=1,
    )
    yield Job(
        "today's city's gradient in frequencies",
        1,
        gradient(zoned, today, "frequency"),
        emulated_designs=1,
    )
    over_kept = partial(scoring, zoned, new_lines, keep=zoned.plan)
    yield Job("new lines, `quickest`", batch // 2, over_kept(assignment="quickest"))
    yield Job(
        "new lines, ridership estimated",
        batch // 2,
        over_kept(estimate=True, only=["ridership"]),
    )

    routes = {
        "line_count": lines,
        "min_stops": 12,
        "max_stops": 25,
        "objective": "mean_time",
        **changes,
    }
    metro = {"keep": zoned.plan, "max_lines": 1, "max_length": 3 if small else 12}
    yield Job(
        "a step for links",
        0,
        step(partial(rt.LinkProblem, plain, budget="40%")),
        "step",
    )
    yield Job(
        "a step for a route set",
        0,
        step(partial(rt.LineProblem, plain, **routes)),
        "step",
    )
    yield Job(
        "a step for frequencies",
        0,
        step(partial(rt.ServiceProblem, layout, lines=layout_plan)),
        "step",
    )
    yield Job(
        "a step for a new line",
        0,
        step(partial(rt.LineProblem, zoned, **metro)),
        "step",
    )


@cache
def sharding_on(card: Card) -> jax.NamedSharding:
    major, minor = divmod(card.architecture, 10)
    target = f"""
        gpu_device_info {{
          cuda_compute_capability {{ major: {major} minor: {minor} }}
          core_count: {card.multiprocessors}  fpus_per_core: {LANES}  clock_rate_ghz: {card.hertz / 1e9}
          threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: {card.threads}
          registers_per_block_limit: 65536  registers_per_core_limit: 65536
          shared_memory_per_block: 49152  shared_memory_per_core: {card.shared_bytes}
          shared_memory_per_block_optin: {card.shared_bytes - card.reserved_bytes}
          block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
          l2_cache_size: {card.cache_bytes}  device_memory_size: {card.memory_bytes:.0f}
          memory_bandwidth: {card.bytes_a_second:.0f}
        }}
        platform_name: "CUDA"  device_description_str: "{card.name}"
    """
    devices = topologies.get_topology_desc(
        card.name, "cuda", topology="1x1x1", target_config=target
    ).devices
    return jax.NamedSharding(jax.sharding.Mesh(devices, "card"), jax.P())


def compiled_for(card: Card, program: Program) -> tuple[Tally, int]:
    """What the program would do, and its temporary bytes."""
    sharding = sharding_on(card)
    shapes = jax.eval_shape(lambda *arguments: arguments, *program.arguments)
    shapes = jax.tree.map(
        lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=sharding),
        shapes,
    )
    # JAX takes three quarters of a card.
    table_bytes = int(0.75 * card.memory_bytes) // blocks.SHARE_OF_DEVICE
    with (
        mock.patch.object(backends, "platform", lambda: "gpu"),
        mock.patch.object(blocks, "table_bytes", lambda _: table_bytes),
    ):
        jax.clear_caches()
        compiled = jax.jit(program.function).lower(*shapes).compile(program.options)
    return tally_of(compiled.as_text()), compiled.memory_analysis().temp_size_in_bytes


def compile_all(chosen: list[Job], cards: list[Card]) -> bool:
    """Whether every count is within its limit."""
    sharding_on(cards[0])
    if backends.kernel("cuda").library is None:
        raise SystemExit(f"The cuda back end is {backends.describe('cuda')}")
    misses = []

    def row(job: Job) -> list[str]:
        program = job.program("cuda", job.designs)
        tallies, temporary = zip(*(compiled_for(card, program) for card in cards))
        launches = [tally.launches / program.moves for tally in tallies]
        synchronisations = (
            max(tally.synchronisations for tally in tallies) / program.moves
        )
        largest_sort = max(tally.largest_sort for tally in tallies)
        limits = (
            MOST_LAUNCHES[job.kind],
            MOST_SYNCHRONISATIONS[job.kind],
            MOST_SORTED,
            MOST_TEMPORARY_BYTES,
        )
        figures = (max(launches), synchronisations, largest_sort, max(temporary))
        if not tallies[0].ours or any(
            figure > limit for figure, limit in zip(figures, limits)
        ):
            misses.append(job.name)
        ours = ", ".join(
            f"{count:g} {name}" for name, count in Counter(tallies[0].ours).items()
        )
        counts = ", ".join(f"{count:.0f}" for count in launches)
        return [
            job.name,
            ours,
            counts,
            f"{synchronisations:.2g}",
            f"{largest_sort:,}",
            rounded(max(temporary) / 1e6),
        ]

    on_each = ", ".join(card.name for card in cards)
    header = [
        "job",
        "our kernels",
        f"launches: {on_each}",
        "synchronisations",
        "largest sort",
        "XLA's temporary MB",
    ]
    table(header, map(row, chosen))
    print(f"\nOver a limit: {'; '.join(misses) or 'none'}")
    return not misses


class Counts(NamedTuple):
    """As tests/kernels/counting.h gives them."""

    bytes_moved: float
    accesses: float
    phases: float
    longest_far: float
    longest_near: float
    blocks: float
    threads: float
    shared_bytes: float


def kernel_seconds(counts: Counts, kernel: str, scale: float) -> float:
    """On an A100, for `scale` times the work that was counted: the longest of three times.

    They are the time to move the bytes, the time to issue the instructions, and the time for each wave of blocks
    to wait for its busiest threads' accesses one by one.
    """
    card = A100
    pieces = counts.blocks * scale
    at_once = card.resident_blocks(
        int(counts.threads), usage_on(card)[kernel].registers, int(counts.shared_bytes)
    )
    waves = math.ceil(pieces / (at_once * card.multiprocessors))
    cycles = (
        DEVICE_ACCESS * counts.longest_far
        + SHARED_ACCESS * counts.longest_near
        + BARRIER * counts.phases
    )
    busy = min(pieces, card.multiprocessors)
    return max(
        scale * counts.bytes_moved / card.bytes_a_second,
        scale * counts.accesses * INSTRUCTIONS_AN_ACCESS / (busy * LANES * card.hertz),
        waves * cycles / counts.blocks / card.hertz,
    )


def estimate_all(chosen: list[Job]) -> None:
    sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
    import emulation

    flags = [
        "-O2",
        "-DRTND_COUNTING",
        "-fsanitize=kernel-address",
        "--param=asan-stack=0",
        "--param=asan-globals=0",
    ]
    flags.append("--param=asan-instrumentation-with-call-threshold=0")
    with tempfile.TemporaryDirectory() as scratch:
        emulated = emulation.emulated_kernel(Path(scratch), *flags)

    def counts_so_far() -> Counts:
        values = (ctypes.c_double * len(Counts._fields))()
        emulated.library.rtnd_emulated_counts(values)
        return Counts(*values)

    def run(program: Program) -> Callable[[], Any]:
        return partial(jax.jit(program.function), *jax.device_put(program.arguments))

    def row(job: Job) -> list[str]:
        around, _ = compiled_for(A100, job.program("cuda", job.designs))
        sample = job.program("cuda", job.emulated_designs)
        counts_so_far()
        found = jax.block_until_ready(run(sample)())
        counts = counts_so_far()
        expected = run(job.program("cpu", job.emulated_designs))()
        for own, wanted in zip(jax.tree.leaves(found), jax.tree.leaves(expected)):
            _check_close(job.name, np.asarray(own, float), np.asarray(wanted, float))

        (kernel,) = set(around.ours)
        scale = job.designs / job.emulated_designs
        seconds = (
            kernel_seconds(counts, kernel, scale)
            + around.bytes_moved / A100.bytes_a_second
        )
        seconds += (
            around.launches * LAUNCH_SECONDS
            + around.synchronisations * SYNCHRONISATION_SECONDS
        )
        on_host = race({"host": run(job.program("cpu", job.designs))}, rounds=3)["host"]
        shares = (
            occupancy(card, kernel, int(counts.threads), int(counts.shared_bytes))
            for card in (A100, T4)
        )
        figures = (
            counts.bytes_moved / job.emulated_designs / 1e6,
            1000 * on_host,
            1000 * seconds,
            on_host / seconds,
        )
        return [
            job.name,
            f"{job.designs:,}",
            ", ".join(f"{share:.0%}" for share in shares),
            *map(rounded, figures),
        ]

    header = [
        "job",
        "designs",
        "occupancy: A100, T4",
        "MB a design",
        "this processor, ms",
        "A100 estimate, ms",
        "ratio",
    ]
    table(header, (row(job) for job in chosen if job.kind == "call"))


def _check_close(name: str, found: np.ndarray, expected: np.ndarray) -> None:
    """A real city has near ties, at which rounding may send a few riders another way."""
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    np.testing.assert_allclose(
        found, expected, rtol=1e-4, atol=2e-3 * scale * (found.ndim > 1), err_msg=name
    )


def time_xla() -> None:
    city = porto_alegre()

    def row(assignment: str) -> list[str]:
        scorers = {
            name: rt.Scorer(city, assignment=assignment, backend=name)
            for name in ("cpu", "xla")
        }
        seconds = cpu_seconds(
            {name: partial(scorer, city.plan) for name, scorer in scorers.items()},
            rounds=1,
        )
        return [
            assignment,
            *map(
                rounded,
                (seconds["cpu"], seconds["xla"], seconds["xla"] / seconds["cpu"]),
            ),
        ]

    table(
        ["Porto Alegre today", "`cpu`, s", "`xla`, s", "ratio"],
        map(row, ["quickest", "strategies"]),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["compile", "estimate", "xla"])
    parser.add_argument("--small", action="store_true")
    parser.add_argument("--only", default="", help="the jobs with this in their name")
    given = parser.parse_args()
    print(describe_machine())
    wanted = [job for job in jobs(given.small) if given.only in job.name]
    if (
        "compile" in given.parts
        and not compile_all(wanted, [A100] if given.small else [A100, T4])
        and given.small
    ):
        raise SystemExit(1)
    if "estimate" in given.parts:
        estimate_all(wanted)
    if "xla" in given.parts:
        time_xla()
