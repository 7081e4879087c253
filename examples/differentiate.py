"""Derivatives of ridership in the logit's parameters and in every link's time."""

import jax
import numpy as np

import rtnd_jax as rt

city, plan = rt.generate_layout("8x3")
service = rt.Lines(plan.stops, frequency=[12, 10, 6])


def ridership(choice: rt.Logit, link_time: jax.Array) -> jax.Array:
    return rt.evaluate(
        city.replace(link_time=link_time), service, choice=choice
    ).ridership


by_choice, by_time = jax.jit(jax.grad(ridership, (0, 1)))(
    rt.Logit(0.0, 0.5), city.link_time
)
print(
    f"A unit of alpha: {by_choice.alpha:.0f} riders. A unit of beta: {by_choice.beta:.0f}."
)
tail, head = city.links[np.argmin(by_time.sum(axis=1))]
print(
    f"A minute counts most on link {city.station_ids[tail]}-{city.station_ids[head]}."
)
