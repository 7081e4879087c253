"""The cpu kernel: each instruction set, hostile arrays, and life without it. CI repeats these under sanitizers."""

import contextlib
import os
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest
import reference
import transit_reference
from cases import (
    CHOICES,
    assert_scores,
    random_city,
    random_links,
    random_plans,
    random_timetable,
    random_town,
    scored_as_edits,
    without_ties,
)

import rtnd_jax as rt
from rtnd_jax.analysis.study import network_of
from rtnd_jax.model.line_sets import joined
from rtnd_jax.paths import backends
from rtnd_jax.paths.implementations import JOBS
from rtnd_jax.paths.jobs import FlowKind, Request, Rule
from rtnd_jax.paths.native import plain
from rtnd_jax.paths.transit import Edits, OverKept, TransitPlans
from rtnd_jax.scoring.riders.assignment import travellers_for
from rtnd_jax.scoring.scorers import edited_lines
from rtnd_jax.scoring.setting import make_setting


@pytest.fixture(params=["portable", "avx2", "avx512"])
def instruction_set(request):
    library, usual, *_ = backends.kernel("cpu")
    if not library.rtnd_use_instruction_set(request.param.encode()) & 1:
        pytest.skip(f"this processor has no {request.param}")
    yield
    library.rtnd_use_instruction_set(usual.encode())


@pytest.mark.parametrize("wide", [False, True])
def test_each_instruction_set_equals_networkx(instruction_set, wide):
    city, untied = (
        random_city(2, 21, 45, directed=False),
        random_city(2, 21, 45, ties=False),
    )
    built, stops = random_links(city, 35), random_plans(city, 3, lines=9)
    frequency = np.random.default_rng(0).uniform(20, 90, (137, 9))
    plan = random_plans(untied, 1, lines=9)[0]
    with jax.enable_x64(wide):
        for choice in CHOICES[::2]:
            links = rt.evaluate(city, rt.Links(built), choice=choice, backend="cpu")
            plans = rt.evaluate(city, rt.Lines(stops), choice=choice, backend="cpu")
            assert_scores(
                links[33],
                reference.score_links(city, built[33], choice),
                ["ridership", "build_cost"],
            )
            assert_scores(
                plans[2],
                reference.score_lines(city, stops[2], choice),
                ["ridership", "transfer_shares"],
            )
        expected = reference.score_lines(untied, plan, rt.Logit(), frequency[-1])
        for services in (frequency, frequency[-19:], frequency[-1:]):
            scores = rt.evaluate(
                untied, rt.Lines(plan, services), loads=True, backend="cpu"
            )
            assert_scores(
                scores[-1],
                expected,
                ["ridership", "line_load", "line_boardings", "boardings", "transfers"],
            )


@pytest.mark.parametrize("wide", [False, True])
def test_each_instruction_set_scores_towns(instruction_set, wide):
    city, arrays = random_town(3, stations=20, zones=37, links=50)
    kept, new = (
        without_ties(random_timetable(city, seed, lines=lines), seed)
        for seed, lines in [(0, 8), (1, 2)]
    )
    plain = random_city(2, 37, 80, ties=False)
    others, edited = (rt.Lines(random_plans(plain, 2, lines=lines)) for lines in (9, 2))
    with jax.enable_x64(wide):
        for assignment in ("quickest", "strategies"):
            expected = transit_reference.assign(
                arrays,
                joined(kept, new),
                lambda t, u: 1 / (1 + np.exp(0.05 * (t - u))),
                assignment == "strategies",
                5,
            )
            loads = assignment == "strategies"
            scores = rt.evaluate(
                city,
                new,
                keep=kept,
                assignment=assignment,
                loads=loads,
                pairs=True,
                backend="cpu",
            )
            assert_scores(
                scores,
                expected,
                ["times", "served_time", "ridership", "transfer_shares"],
            )
            if loads:
                assert_scores(
                    scores,
                    expected,
                    ["line_load", "line_boardings", "boardings", "transfers"],
                )
        whole = rt.evaluate(plain, joined(others, edited), backend="cpu").to_dict()
        assert_scores(
            scored_as_edits(plain, others, edited), whole, edited_lines.GIVEN_SCORES
        )


@partial(jax.jit, static_argnums=0)
def on_kernel(request, travellers, network):
    return plain.route(request, travellers, network, "cpu")


def spoiled(array, random):
    """Some entries replaced by the worst values of the type."""
    array = np.array(array)
    if array.dtype == bool or not array.ndim:
        return array
    if array.dtype == np.uint8:
        return random.integers(0, 256, array.shape).astype(np.uint8)
    worst = (
        [-(2**31), 2**31 - 1, -1, -2, 0, 1, 7, 12, 13]
        if array.dtype.kind == "i"
        else [np.nan, np.inf, -np.inf, -5, 0, 3e38]
    )
    hit = random.random(array.shape) < random.choice([0, 0, 0.03, 0.5])
    array[hit] = random.choice(worst, hit.sum())
    return array


@pytest.mark.parametrize("kind", ["links", "folded", "plans", "services"])
def test_hostile_arrays_are_survived(instruction_set, kind):
    """Whatever the arrays hold, the call ends, with numbers or with a refusal; and the next one is right."""
    city, random = (
        random_city(4, 13, 24, directed=kind != "folded"),
        np.random.default_rng(1),
    )
    stops = random_plans(city, 3)
    services = rt.Lines(stops[0], np.full((129, 5), 6.0))
    design = {"plans": rt.Lines(stops), "services": services}.get(
        kind, rt.Links(random_links(city, 19))
    )
    setting = make_setting(city, isinstance(design, rt.Lines))
    travellers, network = (
        travellers_for(setting)[1],
        jax.jit(network_of)(setting, design),
    )
    if isinstance(design, rt.Links):
        network = network._replace(failed=np.arange(19, dtype=np.int32))
    requests = [
        Request(Rule.LOGIT),
        Request(Rule.PIECEWISE, FlowKind.SYSTEM_SLOPE, kind != "services", True),
    ]
    before, answered = on_kernel(requests[0], travellers, network), 0
    for trial in range(300):
        hostile = jax.tree.map(lambda array: spoiled(array, random), network)
        with contextlib.suppress(jax.errors.JaxRuntimeError, ValueError):
            jax.block_until_ready(on_kernel(requests[trial % 2], travellers, hostile))
            answered += 1
    assert answered > 30
    np.testing.assert_array_equal(
        on_kernel(requests[0], travellers, network).sums, before.sums
    )


def a_job(name, monkeypatch):
    """The arguments with which scoring calls one of the kernels for timetables."""
    seen = []
    kind = {"route": TransitPlans, "route_over_kept": OverKept, "route_edits": Edits}[
        name
    ]
    real = partial(JOBS[kind].on_kernel, kernel="cpu")

    def recorded(request, travellers, network, kernel):
        jax.debug.callback(
            lambda *arrays: seen.append((request, *arrays)), travellers, network
        )
        return real(request, travellers, network)

    monkeypatch.setitem(JOBS, kind, JOBS[kind]._replace(on_kernel=recorded))
    jax.clear_caches()
    town, plain = random_town(3)[0], random_city(2, 13, 24)
    new = rt.Lines.stack(random_timetable(town, seed, lines=2) for seed in range(4))
    if name == "route":
        rt.evaluate(town, new, assignment="strategies", loads=True, backend="cpu")
    elif name == "route_over_kept":
        rt.evaluate(
            town, new, keep=random_timetable(town, 9), pairs=True, backend="cpu"
        )
    else:
        scored_as_edits(
            plain,
            rt.Lines(random_plans(plain, 2)),
            rt.Lines(random_plans(plain, 2, lines=2)),
        )
    jax.effects_barrier()
    monkeypatch.undo()
    return real, *seen[-1]


@pytest.mark.parametrize("name", ["route", "route_over_kept", "route_edits"])
def test_hostile_arrays_are_survived_by_the_kernels_for_timetables(name, monkeypatch):
    kernel, request, travellers, network = a_job(name, monkeypatch)
    run = jax.jit(kernel, static_argnums=0)
    requests = [request, request._replace(strategies=False)]
    random = np.random.default_rng(1)
    before, answered = run(request, travellers, network), 0
    for trial in range(400):
        hostile = jax.tree.map(lambda array: spoiled(array, random), network)
        if name == "route" and trial % 4:
            # Spoiled lists are refused at once, which would leave little else to try.
            hostile = hostile._replace(
                access=network.access, egress=network.egress, walks=network.walks
            )
        with contextlib.suppress(jax.errors.JaxRuntimeError, ValueError):
            jax.block_until_ready(run(requests[trial // 4 % 2], travellers, hostile))
            answered += 1
    assert answered > 100
    np.testing.assert_array_equal(run(request, travellers, network).sums, before.sums)
    with pytest.raises((jax.errors.JaxRuntimeError, ValueError), match="do not match"):
        jax.block_until_ready(
            run(request, travellers, network._replace(dwell=network.dwell[..., 1:]))
        )


def test_arrays_that_do_not_fit_are_refused(marin9):
    setting = make_setting(marin9, lines=False)
    network = network_of(setting, rt.Links(np.ones((2, 15), bool)))
    with pytest.raises(
        (jax.errors.JaxRuntimeError, ValueError), match="shapes or types do not match"
    ):
        jax.block_until_ready(
            on_kernel(
                Request(Rule.LOGIT),
                travellers_for(setting)[1],
                network._replace(link_time=network.link_time[:-1]),
            )
        )


WITHOUT = """
import jax, rtnd_jax as rt
settings = dict(jax.config.values)
city = rt.load("marin9")
print([float(rt.evaluate(city, rt.Links([1] * 15), choice=rt.Threshold(9)).ridership) for _ in range(2)])
assert settings == dict(jax.config.values)
rt.evaluate(city, rt.Links([1] * 15), backend="cpu")
"""


@pytest.mark.parametrize("content", [None, b"not a library"])
def test_without_the_kernel_xla_takes_over_and_says_so_once(tmp_path, content):
    if content:
        (tmp_path / "librtnd_cpu.so").write_bytes(content)
    environment = os.environ | {
        "RTND_KERNELS": str(tmp_path),
        "JAX_PLATFORMS": "cpu",
        "XLA_FLAGS": "",
    }
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "[1044.0, 1044.0]\n"
    assert done.stderr.count("Using xla") == 1
    assert "InputError: The cpu back end is not available" in done.stderr
    assert "Install GCC or Clang" in done.stderr
