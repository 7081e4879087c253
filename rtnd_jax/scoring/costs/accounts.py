"""Revenue, costs and profit (De-Los-Santos, chapters 2 to 4)."""

import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.economics import Economics, paid_years, time_in_service
from rtnd_jax.scoring.scores import Scores


def vehicle_costs(
    prices: Economics, fleet: Array, carriages: Array
) -> tuple[Array, Array, Array]:
    """Each line's costs of crews, running and purchase."""
    years = paid_years(prices)
    km = years * prices.hours * prices.speed / time_in_service(prices, 1)
    return (
        fleet * (years * prices.crews * prices.crew_wage),
        fleet * km * (prices.locomotive_cost + prices.carriage_cost * carriages),
        fleet * (prices.locomotive_price + prices.carriage_price * carriages),
    )


def with_accounts(
    scores: Scores, prices: Economics, upkeep: Array, beside: Scores | None = None
) -> Scores:
    """Adds the money, given the scores' ridership, build cost and, if there are trains, fleet and carriages.

    `beside` holds the scores of other lines, whose vehicles count too and come first.
    """
    years = paid_years(prices)
    crew = running = purchase = jnp.zeros_like(scores.ridership)
    if scores.fleet is not None:
        crew, running, purchase = (
            cost.sum(axis=1)
            for cost in vehicle_costs(prices, scores.fleet, scores.carriages)
        )
    if beside is not None:
        crew += beside.crew_cost
        running += beside.running_cost
        purchase += beside.purchase_cost
        fleet, carriages = (
            jnp.concatenate(
                [
                    getattr(beside, name).repeat(len(crew), axis=0),
                    getattr(scores, name),
                ],
                axis=1,
            )
            for name in ("fleet", "carriages")
        )
        scores = changed(scores, fleet=fleet, carriages=carriages)
    costs = changed(
        scores,
        upkeep_cost=years * upkeep,
        crew_cost=crew,
        running_cost=running,
        purchase_cost=purchase,
    )
    return with_revenue(costs, prices)


def with_revenue(scores: Scores, prices: Economics) -> Scores:
    """Adds revenue and profits, given the scores' ridership and costs."""
    revenue = prices.fare * prices.hours * paid_years(prices) * scores.ridership
    operating_profit = revenue - (
        scores.crew_cost + scores.running_cost + scores.purchase_cost
    )
    profit = operating_profit - scores.build_cost - scores.upkeep_cost
    return changed(
        scores, revenue=revenue, operating_profit=operating_profit, profit=profit
    )
