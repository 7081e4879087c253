"""Transformations, shapes and bad input."""

import chex
import jax
import numpy as np
import pytest
from cases import assert_scores, random_city, random_links, random_plans

import rtnd_jax as rt
from rtnd_jax.paths import blocks
from rtnd_jax.scoring import dispatch


@pytest.mark.parametrize("kind", ["links", "plans", "frequencies"])
def test_vmap_and_single_designs_match_the_batch(backend, kind):
    city = random_city(1)
    stops = random_plans(city, 6)
    batch, make = {
        "links": (random_links(city, 6), rt.Links),
        "plans": (stops, rt.Lines),
        "frequencies": (
            np.arange(30.0).reshape(6, 5),
            lambda frequency: rt.Lines(stops[0], frequency),
        ),
    }[kind]

    def score(array):
        return rt.evaluate(city, make(array), backend=backend)

    nested = jax.jit(jax.vmap(jax.vmap(score)))(batch.reshape(2, 3, *batch.shape[1:]))
    assert nested.ridership.shape == (2, 3)
    assert_scores(
        jax.tree.map(lambda a: a.reshape(6, *a.shape[2:]), nested),
        score(batch).to_dict(),
    )


def test_vmap_over_parameters_and_the_instance_as_an_argument():
    city = random_city(1)
    design, betas = rt.Links(random_links(city, 6)), np.array([0.1, 0.9])

    def ridership(city, beta):
        return rt.evaluate(city, design, choice=rt.Logit(0, beta)).ridership

    mapped = jax.jit(jax.vmap(ridership, (None, 0)))(city, betas)
    np.testing.assert_allclose(
        mapped, [ridership(city, beta) for beta in betas], rtol=1e-6
    )


def test_blocks_that_do_not_divide_the_batch(backend, monkeypatch):
    city = random_city(1)
    built = random_links(city, 150)
    whole = rt.evaluate(city, rt.Links(built[:149]), backend="cpu")
    monkeypatch.setattr(blocks, "table_bytes", lambda platform: 12_000)
    assert_scores(
        rt.evaluate(city, rt.Links(built), backend=backend)[:149], whole.to_dict()
    )


def test_a_batch_too_large_for_the_device_goes_in_parts(monkeypatch):
    city, sizes, score = random_city(1), [], dispatch._on_devices
    designs = rt.Links(random_links(city, 149))
    whole = rt.evaluate(city, designs)
    monkeypatch.setattr(blocks, "table_bytes", lambda platform: 700)
    monkeypatch.setattr(
        dispatch,
        "_on_devices",
        lambda *part: sizes.append(len(part[1].built)) or score(*part),
    )
    assert_scores(rt.evaluate(city, designs), whole.to_dict())
    assert sizes == [64] * 3
    assert [float(one.ridership) for one in whole] == whole.ridership.tolist()


def test_working_memory_does_not_grow_with_the_batch():
    city = rt.generate("grid", 60)

    def working_bytes(batch, backend):
        program = jax.jit(
            lambda built: rt.evaluate(city, rt.Links(built), backend=backend).ridership
        )
        return (
            program.lower(jax.ShapeDtypeStruct((batch, len(city.links)), bool))
            .compile()
            .memory_analysis()
            .temp_size_in_bytes
        )

    for backend in ("cpu", "xla"):
        assert (
            working_bytes(2**20, backend) - working_bytes(2**17, backend) < 16 * 2**20
        )


def test_an_empty_batch(marin9):
    assert rt.evaluate(marin9, rt.Links(np.zeros((0, 15), bool))).ridership.shape == (
        0,
    )


def test_new_numbers_do_not_recompile(monkeypatch):
    city, plan = rt.generate_layout("6x2")
    chex.clear_trace_counter()
    monkeypatch.setattr(dispatch, "score", chex.assert_max_traces(dispatch.score, 1))
    profits = set()
    for scale in (1, 2.5, np.float64(3), jax.numpy.asarray(4)):
        scores = rt.evaluate(
            city.replace(demand=city.demand * scale),
            rt.Lines(plan.stops, np.full((19, 2), scale)),
            choice=rt.Logit(scale, scale),
            transfer_penalty=scale,
            economics=rt.Economics(fare=scale),
        )
        profits.add(float(scores.profit[0]))
    assert len(profits) == 4
    with pytest.raises(AssertionError, match="traced"):
        rt.evaluate(city, rt.Lines(plan.stops, np.ones((23, 2))))


INVALID = {
    "no candidate link 1-5": ([0, 4, -1], 1),
    "unknown station position 9": ([0, 9, -1], 1),
    "unknown station position -7": ([0, 1, -7], 1),
    "unknown station position 2147483647": ([2**32, 1, -1], 1),
    "a stop follows -1": ([0, -1, 1], 1),
    "no candidate link 2-2": ([0, 1, 1], 1),
    "frequency is -3": ([0, 1, 2], -3),
    "frequency is nan": ([0, 1, 2], np.nan),
    "frequency is inf": ([0, 1, 2], np.inf),
}


@pytest.mark.parametrize("message", INVALID)
def test_an_invalid_plan_is_explained(marin9, message):
    line, frequency = INVALID[message]
    with pytest.raises(rt.InputError, match=f"Design 1, line 1: .*{message}"):
        rt.evaluate(marin9, rt.Lines([[[0, 1, 2]], [line]], [[1], [frequency]]))


def test_under_jit_an_invalid_plan_has_the_worst_scores(marin9, backend):
    stops, frequency = zip(([0, 1, 2], 9), *INVALID.values())
    plans = rt.Lines(np.array(stops)[:, None], np.array(frequency)[:, None])
    scores = jax.jit(
        lambda plans: rt.evaluate(
            marin9, plans, economics=rt.Economics(), backend=backend
        )
    )(plans)
    assert scores.valid.tolist() == [True] + [False] * len(INVALID)
    assert not any(np.isnan(value).any() for value in scores.to_dict().values())
    worst = {
        "ridership": 0,
        "build_cost": np.inf,
        "mean_time": np.inf,
        "route_time": np.inf,
        "profit": -np.inf,
    }
    assert all(
        (getattr(scores, name)[1:] == value).all() for name, value in worst.items()
    )


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("15 links", lambda city: rt.evaluate(city, rt.Links(np.ones((4, 14), bool)))),
        (r"built\[1\] is 2", lambda city: rt.Links([0, 2])),
        ("different lengths", lambda city: rt.Lines([[0, 1], [1]])),
        ("whole numbers", lambda city: rt.Lines([[0.0, 1.0]])),
        ("one value for each line", lambda city: rt.Lines([[0, 1]], [3, 4])),
        ("wrap it in Links", lambda city: rt.evaluate(city, np.ones(15, bool))),
        (
            "needs each line's frequency",
            lambda city: rt.evaluate(
                city, rt.Lines([[0, 1]]), economics=rt.Economics()
            ),
        ),
        ("beta is -1", lambda city: rt.Logit(beta=-1)),
        ("alpha is nan", lambda city: rt.Logit(np.nan)),
        (
            "alpha has shape",
            lambda city: rt.evaluate(
                city, rt.Links([1] * 15), choice=rt.Logit(np.ones(3))
            ),
        ),
        (
            "transfer_penalty is -1",
            lambda city: rt.evaluate(city, rt.Lines([[0, 1]]), transfer_penalty=-1),
        ),
        (
            "Did you mean 'xla'",
            lambda city: rt.evaluate(city, rt.Links([1] * 15), backend="xlaa"),
        ),
        ("unknown station 77", lambda city: rt.Lines.from_ids(city, [[1, 77]])),
        ("no candidate link 1-5", lambda city: rt.Links.from_ids(city, [(1, 5)])),
    ],
)
def test_bad_arguments(marin9, message, call):
    with pytest.raises(rt.InputError, match=message):
        call(marin9)


def test_an_instances_transfer_penalty_is_the_default_everywhere():
    demand = np.zeros((3, 3))
    demand[0, 2] = 10
    city = rt.Instance.from_arrays(
        [[0, 1], [1, 2]], 1.0, demand, defaults={"transfer_penalty": 5}
    )
    plan = rt.Lines([[0, 1], [1, 2]])
    assert rt.evaluate(city, plan).mean_time == 7
    assert rt.evaluate(city, plan, transfer_penalty=0).mean_time == 2
    assert rt.measures(city, plan)["passengers"]["with_transfers"]["total_time"] == 70
    assert rt.LineProblem(city, max_lines=2).transfer_penalty == 5
