import numpy as np
import pytest
import reference
import statsmodels.api as sm

import rtnd_jax as rt

CITY, PLAN = rt.generate_layout("15x5", 2)
SERVICE = rt.Lines(PLAN.stops, [6, 10, 12, 15, 20])
TRUE = np.array([0.6, 0.25])
TRUTH = reference.score_lines(CITY, PLAN.stops, rt.Logit(*TRUE), SERVICE.frequency)


def link_flows(riders):
    flows = np.zeros(CITY.demand.shape)
    for pair, (_, _, ridden, _) in JOURNEYS.items():
        for line, hop, back in ridden:
            flows[*PLAN.stops[line, hop : hop + 2][:: 1 - 2 * back]] += riders[pair]
    return flows[CITY.links, CITY.links[:, ::-1]]


JOURNEYS = reference.journeys(CITY, reference.lines_of(PLAN.stops), SERVICE.frequency)
EXPECTED_FLOWS = link_flows(CITY.demand * TRUTH["shares"])


def draw_riders(random):
    return random.binomial(CITY.demand.astype(int), TRUTH["shares"])


def test_pairs_agree_with_a_binomial_regression():
    riders = draw_riders(np.random.default_rng(0))
    fit, pairs = rt.calibrate(CITY, SERVICE, pair_counts=riders), CITY.demand > 0
    gain = (CITY.alt_time - TRUTH["times"])[pairs]
    outcomes = np.column_stack([riders[pairs], (CITY.demand - riders)[pairs]])
    other = sm.GLM(
        outcomes, np.column_stack([-np.ones_like(gain), gain]), sm.families.Binomial()
    ).fit(tol=1e-12)
    assert fit.converged
    np.testing.assert_allclose([fit.alpha, fit.beta], other.params, rtol=1e-6)
    np.testing.assert_allclose(fit.covariance, other.cov_params(), rtol=1e-4)
    np.testing.assert_allclose(
        [fit.log_likelihood, fit.deviance], [other.llf, other.deviance], rtol=1e-6
    )


@pytest.mark.filterwarnings("ignore:The observations scatter")
@pytest.mark.parametrize(
    "simulate",
    [
        lambda random: {"pair_counts": draw_riders(random)},
        lambda random: {"link_counts": random.poisson(EXPECTED_FLOWS)},
        lambda random: {
            "link_counts": link_flows(draw_riders(random)),
            "same_riders": True,
        },
        lambda random: {"line_counts": random.poisson(TRUTH["line_boardings"])},
    ],
    ids=["pair_counts", "link_counts", "links in one period", "line_counts"],
)
@pytest.mark.slow
def test_intervals_cover_the_truth_95_times_in_100(simulate):
    random = np.random.default_rng(1)
    fits = [rt.calibrate(CITY, SERVICE, **simulate(random)) for _ in range(200)]
    assert all(fit.converged for fit in fits)
    ends = np.array([fit.interval() for fit in fits])
    covered = np.mean((ends[..., 0] <= TRUE) & (ends[..., 1] >= TRUE), axis=0)
    # 200 replications measure 0.95 to within 0.04, 99 times in 100.
    np.testing.assert_allclose(covered, 0.95, atol=0.04)
    np.testing.assert_allclose(ends.mean(axis=(0, 2)), TRUE, rtol=0.05)


def test_a_links_design_and_a_fixed_parameter(marin9, float64):
    design = rt.Links([True] * 15)
    flows = rt.evaluate(marin9, design, choice=rt.Logit(0.4, 1.5), loads=True).link_flow
    assert rt.calibrate(marin9, design, link_counts=flows).interval().mean(
        axis=1
    ) == pytest.approx([0.4, 1.5], rel=1e-5)
    fit = rt.calibrate(marin9, design, link_counts=flows, alpha=0.4)
    assert (fit.alpha, fit.beta, fit.standard_errors[0]) == (0.4, pytest.approx(1.5), 0)


def test_data_that_cannot_identify_a_parameter():
    one = np.full(CITY.demand.shape, np.nan)
    one[0, 2] = 50
    for observed in (one, 0 * CITY.demand):
        with pytest.warns(UserWarning, match="cannot identify alpha and beta"):
            assert np.isinf(
                rt.calibrate(CITY, SERVICE, pair_counts=observed).standard_errors
            ).all()
    assert rt.calibrate(CITY, SERVICE, pair_counts=one, beta=0.25).unidentified == ()


@pytest.mark.slow
def test_the_covariance_allows_for_scatter_that_the_model_does_not_explain(marin9):
    plan = rt.Lines.from_ids(marin9, [[1, 3, 5, 6, 7], [9, 3, 2, 4, 8]])
    city = marin9.replace(demand=100 * marin9.demand)
    flow = np.asarray(rt.evaluate(city, plan, loads=True).link_flow, float)
    flow[flow == 0] = np.nan
    exact = rt.calibrate(city, plan, link_counts=flow, beta=0.5)
    noise = np.random.default_rng(0).uniform(0.8, 1.2, flow.shape)
    with pytest.warns(UserWarning, match="allow for that"):
        scattered = rt.calibrate(city, plan, link_counts=flow * noise, beta=0.5)
    assert scattered.dispersion > 20
    assert scattered.covariance[0, 0] == pytest.approx(
        exact.covariance[0, 0] * scattered.dispersion, rel=0.1
    )
