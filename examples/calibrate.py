"""Recovers alpha and beta from noisy counts on links."""

import numpy as np

import rtnd_jax as rt

city, plan = rt.generate_layout("15x5")
today = rt.Lines(plan.stops, frequency=[6, 10, 12, 15, 20])
flows = rt.evaluate(city, today, choice=rt.Logit(0.6, 0.25), loads=True).link_flow
counts = np.random.default_rng(0).poisson(flows)

fit = rt.calibrate(city, today, link_counts=counts)
print(
    f"alpha {fit.alpha:.3f} and beta {fit.beta:.3f}, with standard errors {fit.standard_errors.round(4)}"
)
print(
    f"The fit gives {rt.evaluate(city, today, choice=fit.choice).ridership:.0f} riders."
)
