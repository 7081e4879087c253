"""Which of three timetables is the most profitable, and how sure that is."""

import numpy as np

import rtnd_jax as rt

city, plan = rt.generate_layout("8x3")
services = rt.Lines(plan.stops, frequency=[[4, 4, 3], [10, 10, 3], [20, 20, 6]])

study = rt.sensitivity(city, services, economics=rt.Economics())
print("Elasticity of profit in beta:", study.elasticities["profit"]["beta"].round(2))

grid = rt.sweep(
    city, services, np.linspace(-1, 4, 21), np.linspace(0.1, 1, 10), objective="profit"
)
print(
    "Largest regret:",
    grid.regret.max(axis=(1, 2)),
    "and the first switch:",
    grid.switches[0],
)

spread = rt.intervals(city, services, covariance=np.diag([0.2, 0.05]) ** 2)
print("95% intervals of ridership:", spread.sampled.round().tolist())
