"""What can be checked of the GPU path without a card. The back-end tests also run on its emulation."""

import re
import subprocess

import emulation
import jax
import numpy as np
import pytest
from cases import (
    assert_scores,
    random_city,
    random_links,
    random_plans,
    random_timetable,
    random_town,
    scored_as_edits,
)

import rtnd_jax as rt
from rtnd_jax.model.arrays import changed
from rtnd_jax.model.instance import topology_of
from rtnd_jax.paths import backends, blocks, trial
from rtnd_jax.paths.compiling import accepted, search_options
from rtnd_jax.paths.elimination import elimination_of
from rtnd_jax.paths.implementations import JOBS
from rtnd_jax.paths.jobs import LinkSets
from rtnd_jax.paths.native import plain
from rtnd_jax.paths.xla import closure
from rtnd_jax.paths.xla.links import link_times
from rtnd_jax.report import checkup
from rtnd_jax.scoring.networks import link_network
from rtnd_jax.scoring.options import ScoringOptions
from rtnd_jax.scoring.setting import make_setting
from rtnd_jax.search.runtime import driver, loop
from rtnd_jax.search.scoring_time import batch_a_step
from rtnd_jax.search.view.views import view_of

# What a GPU compiles itself; any other custom call is a callback or a kernel for the processor.
ON_CARD = {"mhlo.topk", "Sharding"}


def calls_for_cuda(function, *arguments):
    text = function.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert not re.search("infeed|outfeed|stablehlo.send|stablehlo.recv", text)
    return set(re.findall(r"custom_call @([\w.]+)", text)) - ON_CARD


def test_the_check_sees_callbacks_and_cpu_kernels(marin9):
    on_cpu = jax.jit(
        lambda built: rt.evaluate(marin9, rt.Links(built), backend="cpu").ridership
    )
    assert calls_for_cuda(on_cpu, np.ones((2, 15), bool)) == {"rtnd_cpu_links"}
    with_callback = jax.jit(
        lambda x: jax.pure_callback(np.sqrt, jax.ShapeDtypeStruct((), np.float32), x)
    )
    try:
        assert any(
            "callback" in name for name in calls_for_cuda(with_callback, np.float32(4))
        )
    except ValueError as refusal:
        # With no card's client to call back, JAX may not lower it at all.
        assert "lowering platform cuda" in str(refusal)


@pytest.mark.parametrize("kind", ["links", "plans", "crowded"])
def test_scores_and_gradients_lower_for_cuda(kind):
    city = random_city(1)
    stops = random_plans(city, 3)
    design = {"links": rt.Links(random_links(city, 3)), "plans": rt.Lines(stops)}.get(
        kind, rt.Lines(stops[0], np.ones((3, 5)))
    )
    prices = rt.Economics(max_carriages=2) if kind == "crowded" else None

    def scores(choice, time, design):
        return rt.evaluate(
            city.replace(link_time=time),
            design,
            choice=choice,
            economics=prices,
            loads=kind != "plans",
        )

    def everything(*arguments):
        return scores(*arguments), jax.grad(
            lambda *given: scores(*given).ridership.sum(), (0, 1)
        )(*arguments)

    assert not calls_for_cuda(jax.jit(everything), rt.Logit(), city.link_time, design)


class Captured(Exception):
    pass


def searches():
    city, plan = rt.generate_layout("7x3")
    links, service = (
        rt.LinkProblem(city, budget="50%"),
        rt.ServiceProblem(city, lines=plan),
    )
    lines, network = (
        rt.LineProblem(city, max_lines=2, circular=True),
        rt.NetworkProblem(city, max_lines=2),
    )
    yield from [
        (links, rt.Annealing(), "build_cost"),
        (links, rt.Grasp(), None),
        (links, rt.Exact(), None),
    ]
    yield from [
        (lines, rt.PoolAnnealing(), None),
        (network, rt.Annealing(), None),
        (network, rt.Genetic(), None),
        (network, rt.Exact(), None),
    ]
    yield from [
        (network, rt.Alns(), None),
        (service, rt.Gradient(), None),
        (service, rt.Hlsa(), None),
    ]


@pytest.mark.parametrize(("problem", "method", "pareto"), list(searches()))
def test_search_steps_lower_for_cuda(monkeypatch, problem, method, pareto):
    def capture(*arguments):
        raise Captured(arguments)

    monkeypatch.setattr(driver, "compiled_loop", lambda *_: capture)
    monkeypatch.setattr(driver.Rescorer, "prepare", lambda *_: None)
    monkeypatch.setattr(backends, "resolve", lambda *_: "cuda")
    with pytest.raises(Captured) as caught:
        rt.solve(problem, method, pareto=pareto)
    monkeypatch.setattr(backends, "platform", lambda: "gpu")
    step = jax.jit(loop.run_iterations, static_argnames="mesh")
    kernel = (
        "rtnd_cuda_links" if isinstance(problem, rt.LinkProblem) else "rtnd_cuda_lines"
    )
    assert calls_for_cuda(step, *caught.value.args[0]) == {kernel}


def test_a_design_space_lowers_for_cuda(monkeypatch):
    monkeypatch.setattr(backends, "resolve", lambda *_: "cuda")
    space = rt.DesignSpace(rt.LineProblem(random_city(0, 8, 12), max_lines=2))

    def generation(space, key):
        parents = space.sample(key, 4)
        children = space.mutate(key, space.cross(key, parents, parents))
        return space.judge(children), space.next_stops(children)

    monkeypatch.setattr(backends, "platform", lambda: "gpu")
    calls = calls_for_cuda(jax.jit(generation), space, jax.random.key(0))
    assert calls == {"rtnd_cuda_lines"}


@pytest.mark.parametrize("name", closure.CLOSURES)
def test_every_closure_gives_the_same_times(name):
    city = random_city(2, 50, 110)
    designs = rt.Links(random_links(city, 5))
    network = link_network(make_setting(city, lines=False), designs)
    times = jax.jit(closure.CLOSURES[name])(network.graph, link_times(network))
    order = np.asarray(network.graph.order)
    expected = np.asarray(rt.evaluate(city, designs, pairs=True, backend="cpu").times)[
        :, order
    ][:, :, order]
    np.testing.assert_allclose(np.moveaxis(times, -1, 0), expected, rtol=1e-6)


def test_the_gpu_form_of_xla_scores_alike(monkeypatch):
    city = random_city(2, 13, 25)
    designs = rt.Links(random_links(city, 7))
    expected = rt.evaluate(city, designs, backend="cpu").to_dict()
    monkeypatch.setattr(backends, "platform", lambda: "gpu")
    assert_scores(rt.evaluate(city, designs, backend="xla"), expected)


def test_a_card_gets_few_large_steps_and_large_populations(monkeypatch, marin9):
    small, large = (
        elimination_of(topology_of(city)) for city in (marin9, rt.generate("grid", 400))
    )
    assert closure.quickest_closure(small, 4096, "gpu") == "squaring"
    assert closure.quickest_closure(large, 256, "gpu") == "elimination"
    assert blocks.block_size(4 * 127**2, "gpu") > blocks.block_size(4 * 127**2, "cpu")
    on_processor = batch_a_step(view_of(rt.LinkProblem(marin9)))
    monkeypatch.setattr(backends, "platform", lambda: "gpu")
    assert batch_a_step(view_of(rt.LinkProblem(marin9))) >= 32 * on_processor


def test_first_use_trusts_a_right_kernel_and_drops_a_wrong_one(monkeypatch, builds):
    emulation.install(monkeypatch, builds)
    monkeypatch.setattr(
        backends, "fallback_reason", backends.fallback_reason.__wrapped__
    )
    launches = backends.kernel("cuda").library.rtnd_emulated_launches
    before = np.array([launches(False), launches(True)])
    assert backends.automatic.__wrapped__("gpu") == "cuda"
    assert ([launches(False), launches(True)] - before).tolist() == [6, 1], (
        "with and without shared memory"
    )

    route = plain.route
    monkeypatch.setattr(trial, "_STATIONS", {})

    def use(router):
        def on_the_card(*arguments):
            return (router if arguments[-1] == "cuda" else route)(*arguments)

        monkeypatch.setitem(
            JOBS, LinkSets, JOBS[LinkSets]._replace(on_kernel=on_the_card)
        )

    use(lambda *arguments: jax.tree.map(lambda x: 1.01 * x, route(*arguments)))
    with pytest.warns(UserWarning, match="different scores.*Using xla"):
        assert backends.automatic.__wrapped__("gpu") == "xla"

    def broken(request, travellers, network, kernel):
        return route(
            request,
            travellers,
            network._replace(link_time=network.link_time[1:]),
            kernel,
        )

    use(broken)
    with pytest.warns(UserWarning, match="failed a trial"):
        assert backends.automatic.__wrapped__("gpu") == "xla"


def test_the_stand_ins_keep_the_rules_of_xla_and_cuda(monkeypatch, builds):
    emulation.install(monkeypatch, builds)
    library = backends.kernel("cuda").library
    assert [
        library.rtnd_emulated_alignment_is_allowed(size)
        for size in (1, 16, 24, 32, 128)
    ] == [
        1,
        1,
        0,
        0,
        0,
    ]
    launches = [
        (1, 1024, 48 << 10),
        (0, 32, 0),
        (1, 0, 0),
        (1, 1025, 0),
        (1, 32, (48 << 10) + 1),
    ]
    assert [
        library.rtnd_emulated_launch_is_allowed(*launch) for launch in launches
    ] == [1, 0, 0, 0, 0]
    assert not library.rtnd_emulated_barriers_may_differ()


def test_the_doctor_reaches_the_workspace(monkeypatch, builds):
    emulation.install(monkeypatch, builds)
    launches = backends.kernel("cuda").library.rtnd_emulated_launches
    before = launches(True)
    for work in checkup._plain_work(checkup.WORKSPACE_STATIONS, 1, loads=False):
        jax.block_until_ready(work.program("cuda", 1)())
    assert launches(True) >= before + 2


def test_a_search_on_a_card_asks_for_a_fixed_order_only_where_xla_scatters_floats(
    marin9, monkeypatch, builds
):
    emulation.install(monkeypatch, builds)

    def options(backend, loads=False):
        setting = make_setting(
            marin9, True, ScoringOptions(backend=backend), loads=loads
        )
        return search_options("gpu", setting.scatters_floats)

    assert options("cuda") == {}
    assert (
        options("xla")
        == options("cuda", loads=True)
        == {"xla_gpu_exclude_nondeterministic_ops": True}
    )


def test_an_unknown_compiler_option_does_not_cost_the_others():
    known = {"xla_backend_optimization_level": 1}
    assert accepted(xla_option_of_no_release=True, **known) == known


def calls_of_every_kind():
    """On odd sizes, in shared memory and in the workspace."""
    city = random_city(2, 37, 80)
    town, _ = random_town(3, stations=20, zones=37, links=50, ties=True)
    kept = random_timetable(town, 0, lines=8)
    new = rt.Lines.stack(random_timetable(town, seed, lines=2) for seed in range(4))
    on_card = {"backend": "cuda", "pairs": True}
    yield rt.evaluate(city, rt.Links(random_links(city, 4)), loads=True, **on_card)
    yield rt.evaluate(
        city, rt.Lines(random_plans(city, 4, lines=9)), loads=True, **on_card
    )
    yield rt.evaluate(town, kept, assignment="quickest", loads=True, **on_card)
    yield rt.evaluate(
        town,
        new,
        keep=kept,
        assignment="quickest",
        accessibility=rt.Accessibility(),
        backend="cuda",
    )
    yield scored_as_edits(
        city,
        *(rt.Lines(random_plans(city, 4, lines=count)) for count in (9, 2)),
        backend="cuda",
    )
    score = rt.Scorer(
        town, assignment="strategies", only=["line_load", "ridership"], backend="cuda"
    )
    squares = jax.jit(
        lambda frequency: (
            score(changed(kept, frequency=frequency)).line_load ** 2
        ).sum()
    )
    yield jax.jit(jax.grad(squares))(kept.frequency)
    yield jax.jvp(squares, (kept.frequency,), (kept.frequency,))
    yield rt.evaluate(town, kept, assignment="strategies", **on_card)
    padded = np.full((1, 9, 2000), -1)
    plans = random_plans(city, 1, lines=9)
    padded[..., : plans.shape[2]] = plans
    yield rt.evaluate(city, rt.Lines(padded), loads=True, backend="cuda")


@pytest.mark.slow
def test_the_kernels_have_no_races_and_repeat_to_the_last_bit(
    builds, monkeypatch, tmp_path
):
    emulation.install(monkeypatch, builds)
    monkeypatch.setenv("RTND_RECORD", str(tmp_path))
    jax.block_until_ready(list(calls_of_every_kind()))
    monkeypatch.delenv("RTND_RECORD")
    calls = sorted(tmp_path.iterdir())
    program = emulation.build("races.cpp", builds / "races", "-g", "-fsanitize=thread")
    done = subprocess.run([program, *calls], capture_output=True, text=True)
    if "unexpected memory mapping" in done.stderr:
        # Older ThreadSanitizers cannot start where addresses are widely randomised.
        done = subprocess.run(
            ["setarch", "-R", program, *calls], capture_output=True, text=True
        )
    assert (done.returncode, done.stderr) == (0, "")
    assert set(done.stdout.splitlines()) == {
        f"{job.handler}: repeats" for job in JOBS.values()
    }


@pytest.mark.slow
@pytest.mark.parametrize("assignment", ["quickest", "strategies"])
def test_the_kernel_scores_porto_alegre_as_the_processor_does(
    data, monkeypatch, builds, assignment
):
    emulation.install(monkeypatch, builds)
    city = rt.load(data / "porto_alegre", day="2019-05-15", period="13:00-15:00")
    found, expected = (
        rt.evaluate(city, city.plan, assignment=assignment, loads=True, backend=name)
        for name in ("cuda", "cpu")
    )
    assert_scores(
        found,
        expected.to_dict(),
        ["ridership", "served_time", "unserved", "transfer_shares"],
    )
    # Rounding sends a few riders another way at a near tie.
    np.testing.assert_allclose(
        found.line_boardings, expected.line_boardings, rtol=1e-3, atol=0.05
    )
