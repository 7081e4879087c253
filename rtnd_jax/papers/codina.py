"""Codina, Marín and Cadarso (2014), section 5."""

import warnings
from collections.abc import Iterator

import numpy as np

from rtnd_jax.io.load import load
from rtnd_jax.model.choice import Threshold
from rtnd_jax.model.robust import Disruptions, Train
from rtnd_jax.papers.findings import Finding
from rtnd_jax.scoring.robust.disruptions import failure_probability
from rtnd_jax.search.problems import LinkProblem
from rtnd_jax.search.solve import solve

# Table 1, by failure rate: the objective, the build cost and the chance of no disruption.
DESIGNS = {
    1e-3: (210.95, 77.51, 0.772),
    1e-4: (206.77, 77.51, 0.972),
    1e-5: (206.24, 77.51, 0.997),
}
# Table 2: the chances of no disruption, and of one on a link with 29 services and with 58.
CHANCES = {1e-3: (0.772, 0.0227, 0.0461), 1e-4: (0.971, 0.00282, 0.00565)}
SERVICES = np.array([[29]] * 8 + [[58]])
# The riders of a train, at which the busiest link needs about as many services as in table 2.
CAPACITY = 4


def experiments(quick: bool) -> Iterator[Finding]:
    rows: list[list[object]] = []
    for rate, published in CHANCES.items():
        chance = failure_probability(SERVICES, np.array([[rate]]))
        ours = (1 - chance.sum(), chance[0], chance[-1])
        rows += [
            [rate, *row]
            for row in zip(("none", "29 services", "58 services"), published, ours)
        ]
    columns = ["failure rate", "disrupted", "paper", "ours"]
    yield Finding(
        "Table 2: chances of disruption",
        columns,
        rows,
        "The services are inferred from the table.",
    )

    city = load("marin9")
    city = city.replace(alt_time=city.alt_time + 1)
    rows = []
    for rate, published in list(DESIGNS.items())[: 1 if quick else None]:
        model = Disruptions(
            [Train(failure_rate=rate, capacity=CAPACITY)], stopping="cost"
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            result = solve(LinkProblem(city, choice=Threshold(), robust=model))
        assert result.protection is not None
        ours = (
            result.objective,
            result.scores.build_cost,
            result.protection.robust.details["no_disruption"],
        )
        rows += [
            [rate, *row]
            for row in zip(
                ("objective", "build cost", "no disruption"), published, ours
            )
        ]
    yield Finding(
        "Table 1: designs by failure rate",
        ["failure rate", "", "paper", "ours"],
        rows,
        "The paper's build costs, lines and train capacity are lost, so only the trends can agree.",
    )
