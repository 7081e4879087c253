"""Derivatives against central differences in float64."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import random_city, random_links, random_plans

import rtnd_jax as rt

CITY = random_city(3, 8, 14, ties=False)
RANDOM = np.random.default_rng(0)
SHARED = {"alpha": 0.3, "beta": 0.8, "fare": 4.0, "link_time": CITY.link_time}
FOR_LINES = {"penalty": 0.4, "frequency": RANDOM.uniform(20, 90, (3, 5))}
FOR_EACH_PAIR = {
    "alpha": RANDOM.normal(size=(8, 8)),
    "beta": RANDOM.uniform(0.2, 1, (8, 8)),
    "demand": CITY.demand + 1,
    "alt_time": CITY.alt_time + 1,
}


def outcomes(values, backend, kind=rt.Logit):
    city = CITY.replace(
        **{
            name: values[name]
            for name in ("link_time", "demand", "alt_time")
            if name in values
        }
    )
    lines = "frequency" in values
    scores = rt.evaluate(
        city,
        rt.Lines(random_plans(CITY, 3), values["frequency"])
        if lines
        else rt.Links(random_links(CITY, 4)[1:]),
        choice=kind(values["alpha"], values["beta"]),
        transfer_penalty=values.get("penalty", 0),
        economics=rt.Economics(fare=values["fare"], fractional_fleet=True),
        backend=backend,
    )
    chosen = [
        scores.ridership,
        scores.system_time,
        1e3 * scores.served_time,
        1e-6 * scores.profit,
    ]
    return jnp.stack(chosen + [scores.direct_trips] * lines)


def check(function, values):
    """Forward and reverse mode against a difference along a random direction in each parameter."""
    # A weakly typed number would compile another program for each direction.
    values = jax.tree.map(lambda value: jnp.asarray(value, np.float64), values)
    plain = jax.jit(function)
    weights = RANDOM.normal(size=plain(values).shape)

    @jax.jit
    def both(direction):
        slopes = jax.grad(lambda values: jnp.sum(weights * function(values)))(values)
        return jax.jvp(function, (values,), (direction,))[1], slopes

    for name, value in values.items():
        direction = jax.tree.map(jnp.zeros_like, values) | {
            name: RANDOM.normal(size=value.shape) * np.abs(value)
        }
        ahead, behind = (
            plain(values | {name: value + step * direction[name]})
            for step in (1e-7, -1e-7)
        )
        expected, (forward, reverse) = (ahead - behind) / 2e-7, both(direction)
        assert np.abs(expected).max() > 1e-2, name
        np.testing.assert_allclose(
            forward, expected, rtol=1e-5, atol=1e-4, err_msg=name
        )
        np.testing.assert_allclose(
            np.sum(reverse[name] * direction[name]),
            np.sum(weights * expected),
            1e-5,
            1e-3,
        )


@pytest.mark.parametrize("values", [SHARED, SHARED | FOR_LINES], ids=["links", "lines"])
def test_scalars_and_times(backend, float64, values):
    check(lambda values: outcomes(values, backend), values)


@pytest.mark.parametrize("fixed", [SHARED, SHARED | FOR_LINES], ids=["links", "lines"])
def test_values_for_each_pair(backend, float64, fixed):
    check(lambda values: outcomes(fixed | values, backend), FOR_EACH_PAIR)


def test_the_piecewise_logit_and_times_alone(float64):
    check(
        lambda values: outcomes(SHARED | FOR_LINES | values, "cpu", rt.PiecewiseLogit),
        SHARED,
    )
    check(
        lambda values: outcomes(SHARED | values, "auto"), {"link_time": CITY.link_time}
    )


def test_second_derivatives(backend, float64):
    def slopes(point):
        return jax.grad(
            lambda p: outcomes(SHARED | {"alpha": p[0], "beta": p[1]}, backend)[0].sum()
        )(point)

    point, first = jnp.array([0.3, 0.8]), jax.jit(slopes)
    expected = [
        (first(point + step) - first(point - step)) / 2e-6 for step in 1e-6 * np.eye(2)
    ]
    np.testing.assert_allclose(jax.jit(jax.jacfwd(slopes))(point), expected, rtol=1e-6)


def test_loads_have_derivatives(float64):
    def loads(values):
        plans = rt.Lines(random_plans(CITY, 2))
        scores = rt.evaluate(
            CITY,
            plans,
            choice=rt.Logit(**values),
            loads=True,
            pairs=True,
            backend="cpu",
        )
        return jnp.concatenate([scores.link_flow.ravel(), scores.shares.ravel()])

    check(loads, {"alpha": 0.3, "beta": 0.8})


@pytest.mark.parametrize("lines", [False, True])
def test_time_derivatives_are_the_flows_even_at_ties(backend, lines):
    city = random_city(5).replace(alt_time=1e3)
    design = (
        rt.Lines(random_plans(city, 1, lines=8)[0])
        if lines
        else rt.Links(random_links(city, 4)[2])
    )

    def minutes(time):
        scores = rt.evaluate(
            city.replace(link_time=time), design, choice=rt.Threshold(), backend=backend
        )
        return scores.served_time * scores.ridership

    flow = rt.evaluate(
        city, design, choice=rt.Threshold(), loads=True, backend=backend
    ).link_flow
    np.testing.assert_allclose(
        jax.jit(jax.grad(minutes))(city.link_time), flow, rtol=1e-4, atol=1e-2
    )


def test_no_nan_for_unreachable_pairs_empty_designs_or_extreme_beta(backend):
    city = random_city(14, 14, 9, existing=0)
    stops = random_plans(city, 2)
    stops[0] = -1

    @jax.jit
    @jax.grad
    def slopes(values):
        shared = {
            "choice": rt.Logit(*values[:2]),
            "economics": rt.Economics(),
            "backend": backend,
        }
        designs = rt.Links(random_links(city, 2)), rt.Lines(stops, values[3])
        both = [
            rt.evaluate(city.replace(link_time=values[2]), design, **shared)
            for design in designs
        ]
        return sum(
            (scores.profit + scores.system_time + scores.mean_time).sum()
            for scores in both
        )

    for alpha, beta in [(0.0, 0.0), (0.0, 1e6), (-300.0, 1e-9), (1e4, 50.0)]:
        found = slopes((alpha, beta, city.link_time, np.array([0.0, 3, 4, 5, 6])))
        assert all(np.isfinite(slope).all() for slope in found)


def test_reverse_mode_stores_no_matrix_for_each_step():
    city = rt.generate("grid", 120)
    built = rt.Links(np.ones((8, len(city.links)), bool))
    slopes = jax.grad(
        lambda time: rt.evaluate(
            city.replace(link_time=time), built, backend="xla"
        ).ridership.sum()
    )
    matrices = jax.jit(slopes).lower(
        city.link_time
    ).compile().memory_analysis().temp_size_in_bytes / (8 * 4 * 120**2)
    assert matrices < 30
