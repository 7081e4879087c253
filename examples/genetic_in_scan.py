"""A whole genetic algorithm as one compiled program, on the moves and the judge of `solve`."""

import jax
import jax.numpy as jnp

import rtnd_jax as rt

SIZE = 64
city = rt.generate("delaunay", 15)
problem = rt.LineProblem(city, line_count=4, max_stops=8, objective="mean_time")
space = rt.DesignSpace(problem)


def fittest(designs: rt.Lines) -> rt.Lines:
    minutes, violation = space.judge(designs)
    order = jnp.lexsort((minutes, violation))
    return rt.Lines(designs.stops[order[:SIZE]])


def generation(parents: rt.Lines, key: jax.Array) -> tuple[rt.Lines, None]:
    pairing, crossing, mutation = jax.random.split(key, 3)
    fathers = rt.Lines(jax.random.permutation(pairing, parents.stops))
    children = space.mutate(mutation, space.cross(crossing, parents, fathers))
    return fittest(rt.Lines(jnp.concatenate([parents.stops, children.stops]))), None


first = fittest(space.sample(jax.random.key(0), SIZE))
last, _ = jax.lax.scan(generation, first, jax.random.split(jax.random.key(1), 100))

before, after = (space.judge(designs)[0][0] for designs in (first, last))
print(f"The mean journey falls from {before:.1f} to {after:.1f} minutes")
