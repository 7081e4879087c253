"""Scores every set of links in a small city at once, and picks the best within a budget."""

import numpy as np

import rtnd_jax as rt

city = rt.load("marin9")
links = len(city.links)
designs = rt.Links(np.arange(2**links)[:, None] >> np.arange(links) & 1)
scores = rt.evaluate(city, designs, choice=rt.Logit(alpha=0.0, beta=2.0))

best = np.where(scores.build_cost <= 40, scores.ridership, 0).argmax()
print(f"{scores.ridership[best]:.1f} riders on", designs[best].to_ids(city))
