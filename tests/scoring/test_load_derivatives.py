"""Derivatives of loads and tables from the kernel, beside finite differences and xla."""

import jax
import jax.extend.core
import jax.numpy as jnp
import numpy as np
import pytest
from cases import assert_scores, random_timetable, random_town, without_ties

import rtnd_jax as rt
from rtnd_jax.model.arrays import changed
from rtnd_jax.paths.implementations import JOBS
from rtnd_jax.paths.transit import TransitPlans

pytestmark = pytest.mark.usefixtures("float64")
both_assignments = pytest.mark.parametrize("assignment", ["quickest", "strategies"])
LOADS = ["line_load", "line_boardings", "boardings", "transfers"]


@pytest.fixture(scope="module")
def town():
    city, _ = random_town(3, stations=20, zones=37, links=50)
    return city, without_ties(random_timetable(city, 0, lines=9), 0)


def model(town, assignment, backend="cpu", only=LOADS):
    """Some scores as one vector, of several inputs; and the inputs' values."""
    city, plan = town

    def scores(demand, alpha, beta, frequency, penalty):
        options = {
            "choice": rt.Logit(alpha, beta),
            "transfer_penalty": penalty,
            "assignment": assignment,
        }
        score = rt.Scorer(
            city.replace(demand=demand), only=only, backend=backend, **options
        )
        found = score(changed(plan, frequency=frequency))
        return jnp.concatenate(
            [jnp.nan_to_num(getattr(found, name), posinf=0).ravel() for name in only]
        )

    values = (city.demand, np.full(city.demand.shape, 0.2), 0.07, plan.frequency, 3.1)
    return scores, tuple(jnp.asarray(value, float) for value in values)


def direction_for(values, seed=0):
    random = np.random.default_rng(seed)
    return tuple(value * random.uniform(-1, 1, value.shape) for value in values)


def difference(function, values, direction, step=1e-7):
    def at(sign):
        return function(
            *(value + sign * step * along for value, along in zip(values, direction))
        )

    return jax.tree.map(lambda more, less: (more - less) / (2 * step), at(1), at(-1))


@both_assignments
@pytest.mark.parametrize(
    "backend",
    ["cpu", "emulated", pytest.param("cuda", marks=pytest.mark.gpu)],
    indirect=True,
)
def test_both_modes_equal_finite_differences_without_xla(
    town, assignment, backend, monkeypatch
):
    scores, values = model(
        town, assignment, backend, only=[*LOADS, "times", "ridership", "system_time"]
    )
    monkeypatch.setitem(JOBS, TransitPlans, JOBS[TransitPlans]._replace(on_xla=None))
    direction = direction_for(values)
    expected = difference(jax.jit(scores), values, direction)
    found = jax.jit(lambda: jax.jvp(scores, values, direction)[1])()
    np.testing.assert_allclose(
        found, expected, rtol=1e-5, atol=1e-6 * np.median(np.abs(expected)) + 1e-5
    )

    weights = np.random.default_rng(1).normal(size=found.shape)
    gradient = jax.jit(jax.grad(lambda *given: weights @ scores(*given), range(5)))(
        *values
    )
    along = sum(jnp.vdot(slope, change) for slope, change in zip(gradient, direction))
    assert float(along) == pytest.approx(float(weights @ found), rel=1e-9)


def test_jacobians_in_frequencies_agree(town):
    scores, (demand, alpha, beta, frequency, penalty) = model(
        town, "strategies", only=["line_boardings"]
    )

    def boardings(frequency):
        return scores(demand, alpha, beta, frequency, penalty)

    forward = jax.jit(jax.jacfwd(boardings))(frequency)
    np.testing.assert_allclose(
        jax.jit(jax.jacrev(boardings))(frequency), forward, rtol=1e-8, atol=1e-10
    )
    assert (np.diag(forward) > 0).any()
    assert (forward < 0).any(), "lines compete"


@pytest.mark.slow
def test_second_derivatives_equal_finite_differences(town):
    scores, values = model(town, "strategies", only=["line_boardings"])
    gradient = jax.jit(jax.grad(lambda *given: (scores(*given) ** 2).sum(), (0, 2, 3)))
    direction = direction_for(values)
    found = jax.jvp(gradient, values, direction)[1]
    for own, expected in zip(found, difference(gradient, values, direction)):
        np.testing.assert_allclose(
            own, expected, rtol=1e-4, atol=1e-6 * np.abs(expected).max()
        )


@pytest.mark.slow
@both_assignments
def test_the_same_jobs_on_xla_give_the_same_derivatives(town, assignment, monkeypatch):
    """A program that is lowered for another platform runs these."""
    scores, values = model(town, assignment)
    direction = direction_for(values)

    def both_modes():
        jax.clear_caches()
        tangent = jax.jit(lambda: jax.jvp(scores, values, direction)[1])()
        return tangent, *jax.jit(
            jax.grad(lambda *given: jnp.sin(scores(*given)).sum(), (0, 3))
        )(*values)

    expected = both_modes()
    job = JOBS[TransitPlans]
    monkeypatch.setitem(JOBS, TransitPlans, job._replace(on_kernel=job.on_xla))
    for own, wanted in zip(both_modes(), expected):
        np.testing.assert_allclose(own, wanted, rtol=1e-6, atol=1e-8)
    jax.clear_caches()


@both_assignments
def test_draws_of_the_choice_share_one_routing(town, assignment):
    city, plan = town

    def scores(alpha, beta):
        return rt.evaluate(
            city,
            plan,
            choice=rt.Logit(alpha, beta),
            assignment=assignment,
            backend="cpu",
        )

    alphas, betas = jnp.array([0.0, 0.4, -0.3]), jnp.array([0.05, 0.1, 0.2])
    mapped = jax.jit(jax.vmap(scores))
    assert_scores(mapped(alphas, betas)[2], scores(-0.3, 0.2).to_dict(), rtol=1e-10)
    slopes = jax.vmap(jax.grad(lambda *point: scores(*point).ridership, 1))(
        alphas, betas
    )
    assert float(slopes[1]) == pytest.approx(
        float(difference(lambda *point: scores(*point).ridership, (0.4, 0.1), (0, 1))),
        rel=1e-5,
    )

    def kernel_calls(program, in_loop=False):
        for step in program.eqns:
            if step.primitive.name == "ffi_call":
                yield in_loop
            for inner in jax.extend.core.jaxprs_in_params(step.params):
                yield from kernel_calls(inner, in_loop or step.primitive.name == "scan")

    assert list(kernel_calls(mapped.trace(alphas, betas).jaxpr.jaxpr)) == [False]
