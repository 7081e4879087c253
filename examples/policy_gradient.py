"""A policy builds lines stop by stop, and learns which hops pay by a policy gradient."""

import jax
import jax.numpy as jnp
import optax

import rtnd_jax as rt

BATCH, LINES, STOPS, STATIONS = 128, 2, 5, 15
city = rt.generate("delaunay", STATIONS)
space = rt.DesignSpace(rt.LineProblem(city, max_lines=LINES, max_stops=STOPS))
optimiser = optax.adam(0.2)


def built(logits: jax.Array, key: jax.Array) -> tuple[rt.Lines, jax.Array]:
    """Plans, and the logarithm of each one's chance. `logits` is (lines, last stop or none, next stop)."""

    def add_a_stop(stops: jax.Array, place: jax.Array) -> tuple[jax.Array, jax.Array]:
        allowed = space.next_stops(rt.Lines(stops))
        own = logits[jnp.arange(LINES)[None], stops[..., place - 1]]
        chances = jax.nn.log_softmax(jnp.where(allowed, own, -1e9))
        stop = jax.random.categorical(jax.random.fold_in(key, place), chances)
        chance = jnp.take_along_axis(chances, stop[..., None], axis=2)[..., 0]
        goes_on = allowed.any(axis=2)
        stops = stops.at[..., place].set(jnp.where(goes_on, stop, -1))
        return stops, jnp.where(goes_on, chance, 0).sum(axis=1)

    empty = jnp.full((BATCH, LINES, STOPS), -1)
    stops, chances = jax.lax.scan(add_a_stop, empty, jnp.arange(STOPS))
    return rt.Lines(stops), chances.sum(axis=0)


def loss(logits: jax.Array, key: jax.Array) -> tuple[jax.Array, jax.Array]:
    plans, chance = built(logits, key)
    riders, violation = space.judge(plans)
    reward = jnp.where(violation == 0, riders, 0)
    advantage = (reward - reward.mean()) / (reward.std() + 1)
    return -(advantage * chance).mean(), reward.mean()


def learn(state: tuple, key: jax.Array) -> tuple[tuple, jax.Array]:
    logits, moments = state
    slope, riders = jax.grad(loss, has_aux=True)(logits, key)
    update, moments = optimiser.update(slope, moments)
    return (logits + update, moments), riders


logits = jnp.zeros((LINES, STATIONS + 1, STATIONS))
keys = jax.random.split(jax.random.key(0), 60)
_, riders = jax.lax.scan(learn, (logits, optimiser.init(logits)), keys)
print(f"The policy's riders rise from {riders[0]:,.0f} to {riders[-1]:,.0f}")
