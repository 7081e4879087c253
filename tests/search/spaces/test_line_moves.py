"""Each kind of change to a line plan, against the rules in plain Python."""

from collections import Counter
from functools import partial
from itertools import pairwise

import jax
import numpy as np
import pytest
import reference

import rtnd_jax as rt
from rtnd_jax.search.parts import take
from rtnd_jax.search.spaces import line_moves as edits
from rtnd_jax.search.spaces.lines import LineSpace
from rtnd_jax.search.spaces.moves import Cut, Then, as_columns
from rtnd_jax.search.view.views import view_of


def hops(*lines):
    return Counter(frozenset(hop) for line in lines for hop in pairwise(line))


@pytest.mark.parametrize("circular", [False, True])
def test_every_change_gives_a_new_plan_of_allowed_lines(circular):
    made, random = rt.generate("delaunay", 40), np.random.default_rng(0)
    terminal = np.arange(40) % 5 > 0 if circular else np.ones(40, bool)
    city = rt.Instance.from_arrays(
        made.links, made.link_time, made.demand, terminal=terminal
    )
    problem = rt.LineProblem(
        city, max_lines=7, min_stops=3, max_stops=9, circular=circular
    )
    space, links = LineSpace.of(view_of(problem)), set(hops(*city.links.tolist()))
    moves = jax.device_get(as_columns(list(space._move_weights())))
    plan = space.initial(view_of(problem), random).stops
    kinds, seen, circles = np.arange(128) % len(moves.cut), set(), 0

    @jax.jit
    @partial(jax.vmap, in_axes=(None, None, 0, 0))
    def change(plan, editor, move, draws):
        edited = editor.edit(plan, move, draws)
        return edits.applied(plan, edited), edited.allowed

    for _ in range(40):
        plans, real = jax.device_get(
            change(
                plan,
                space.editor,
                take(moves, kinds),
                random.random((128, edits.DRAWS)),
            )
        )
        assert (plans[~real] == -1).all()
        before = reference.lines_of(plan)
        for kind, stops in zip(kinds[real], plans[real]):
            lines = [line for line in reference.lines_of(stops) if line]
            new = [line for line in lines if line not in before]
            assert not any(hops(line) == hops(old) for line in new for old in before)
            assert new or moves.cut[kind] == Cut.CLEAR
            for line in new:
                closed = circular and line[0] == line[-1]
                assert 3 <= len(set(line)) == len(line) - closed <= 9
                assert terminal[[line[0], line[-1]]].all()
                assert set(hops(line)) <= links
                circles += closed
            if moves.then[kind] == Then.SWAP:
                assert len(new) == 2
                assert hops(*lines) <= hops(*before)
            seen.add(kind)
        plan = plans[random.choice(np.flatnonzero(real))]
    assert seen == set(kinds)
    assert bool(circles) == circular
