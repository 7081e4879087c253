import itertools

import jax
import numpy as np
import pytest
import reference

import rtnd_jax as rt
from rtnd_jax.search.spaces.lines import rules_of
from rtnd_jax.search.view.views import view_of

KEY, OTHER = jax.random.split(jax.random.key(0))
slow = pytest.mark.slow


def small_city():
    return rt.generate("delaunay", 9)


def town_lines():
    town = rt.generate("town", 40)
    return rt.LineProblem(
        town, keep=town.plan, max_lines=2, max_length=5, assignment="quickest"
    )


def timetable():
    town = rt.generate("town", 40)
    return rt.ServiceProblem(
        town, lines=town.plan, objective="ridership", max_fleet="today"
    )


def service():
    city, plan = rt.generate_layout("7x3")
    return rt.ServiceProblem(city, lines=plan, economics=rt.Economics(max_carriages=3))


PROBLEMS = {
    "links": lambda: rt.LinkProblem(small_city(), budget="40%"),
    "lines": lambda: rt.LineProblem(
        small_city(), line_count=3, min_stops=3, max_stops=5, objective="mean_time"
    ),
    "pool": lambda: rt.LineProblem(
        small_city(), max_lines=3, pool=rt.line_pool(small_city(), max_stops=4)
    ),
    "network": lambda: rt.NetworkProblem(
        small_city(), max_lines=3, max_stops=5, circular=True
    ),
    "service": service,
    "kept lines": town_lines,
    "timetable": timetable,
}


def as_sets(stops):
    return {
        frozenset(map(frozenset, itertools.pairwise(line)))
        for line in reference.lines_of(stops)
    }


@pytest.mark.parametrize(
    "kind",
    [
        "links",
        "lines",
        *(pytest.param(kind, marks=slow) for kind in list(PROBLEMS)[2:]),
    ],
)
def test_the_judge_agrees_with_solve_on_what_the_moves_make(kind):
    problem = PROBLEMS[kind]()
    space = rt.DesignSpace(problem)
    mothers, fathers = space.sample(KEY, 32), space.sample(OTHER, 32)
    children = space.mutate(KEY, space.cross(KEY, mothers, fathers))
    objective, violation = map(np.asarray, space.judge(children))
    assert len(np.unique(objective)) > 8
    assert space.minimises == (kind == "lines")

    class Stay(rt.Method):
        def step(self, state, step):
            step.neighbours(state, 1)
            return state

    # The rescoring in float64 starts from `solve`'s own reading of the design.
    feasible = np.flatnonzero(violation == 0)
    best = feasible[np.argmax(objective[feasible] * (-1 if space.minimises else 1))]
    result = rt.solve(problem, Stay(), start=children[best], stop=rt.Stop(iterations=1))
    gain = (result.objective - objective[best]) * (-1 if space.minimises else 1)
    assert gain >= -1e-4 * abs(result.objective)
    found = jax.tree.map(np.asarray, result.design)
    batch = (
        rt.Links(found.built[None])
        if kind == "links"
        else rt.Lines(
            **{
                **vars(found),
                "frequency": None if found.frequency is None else found.frequency[None],
                "carriages": None if kind != "service" else found.carriages[None],
                "stops": found.stops
                if kind in ("service", "timetable")
                else found.stops[None],
            }
        )
    )
    again, broken = space.judge(batch)
    assert float(again[0]) == pytest.approx(result.objective, rel=1e-4)
    assert float(broken[0]) == 0


def test_a_child_has_whole_lines_of_both_parents_and_none_twice():
    space = rt.DesignSpace(PROBLEMS["lines"]())
    mothers, fathers = space.sample(KEY, 32), space.sample(OTHER, 32)
    children = space.cross(KEY, mothers, fathers)
    for mother, father, child in zip(
        *(map(as_sets, np.asarray(own.stops)) for own in (mothers, fathers, children))
    ):
        assert len(child) == 3
        assert mother & father <= child <= mother | father
        assert child - mother or father <= mother


def test_a_child_of_link_sets_is_within_the_budget():
    problem = PROBLEMS["links"]()
    space = rt.DesignSpace(problem)
    mothers, fathers = space.sample(KEY, 32), space.sample(OTHER, 32)
    children = np.asarray(space.cross(KEY, mothers, fathers).built)
    assert not (children & ~mothers.built & ~fathers.built).any()
    assert (children & ~mothers.built).any() and (children & ~fathers.built).any()
    assert (
        max(reference.build_cost(problem.city, built) for built in children)
        <= problem.budget + 1e-6
    )


@pytest.mark.parametrize(
    "rules",
    [
        {"min_stops": 3, "max_stops": 4, "max_turn": 100, "max_length": 9},
        pytest.param({"max_stops": 4, "circular": True}, marks=slow),
    ],
)
def test_every_sequence_of_stops_is_judged_and_continued_as_the_rules_say(rules):
    made = small_city()
    city = rt.Instance.from_arrays(
        made.links,
        made.link_time,
        made.demand,
        coordinates=made.coordinates,
        link_length=made.link_length,
        terminal=np.arange(9) % 3 > 0,
    )
    problem = rt.LineProblem(city, max_lines=1, **rules)
    space = rt.DesignSpace(problem)
    on_the_host = rules_of(view_of(problem))
    links = set(map(frozenset, city.links.tolist()))
    walks = [
        line
        for count in range(2, 6)
        for line in itertools.product(range(9), repeat=count)
        if all(frozenset(hop) in links for hop in itertools.pairwise(line[:-1]))
    ]
    allowed = {
        line
        for line in walks
        if frozenset(line[-2:]) in links and not on_the_host.broken_by(line)
    }
    assert 10 < len(allowed) < len(walks) / 10

    def batch(lines):
        return rt.Lines(
            np.array([[[*line, *[-1] * (5 - len(line))]] for line in lines])
        )

    _, violation = space.judge(batch(walks))
    assert {
        line for line, broken in zip(walks, np.asarray(violation)) if broken == 0
    } == allowed

    reached, growing = set(), [()]
    while growing:
        onward = np.asarray(
            space.next_stops(batch(growing + [()] * (len(walks) - len(growing))))
        )[:, 0]
        growing = [
            (*line, int(stop))
            for line, own in zip(growing, onward)
            for stop in np.flatnonzero(own)
        ]
        reached.update(growing)
    assert {line for line in allowed if city.terminal[line[0]]} <= reached
    # What is reached and not allowed is only unfinished.
    unfinished = {
        on_the_host.broken_by(line) for line in reached - allowed if len(line) > 1
    }
    assert unfinished <= {"min_stops", "terminals"}


def test_rules_of_a_whole_plan_are_violations():
    city = small_city()
    first, second = city.links[:2].tolist()
    space = rt.DesignSpace(
        rt.NetworkProblem(city, line_count=2, connected=False, frequencies=[4, 6])
    )
    plans = {
        "sound": ([first, second], [4, 6]),
        "a line twice": ([first, first[::-1]], [4, 6]),
        "a line too few": ([first, [-1, -1]], [4, 6]),
        "an unknown station": ([first, [0, 99]], [4, 6]),
        "another frequency": ([first, second], [4, 5]),
    }
    _, violation = space.judge(rt.Lines(*map(np.array, zip(*plans.values()))))
    assert [name for name, broken in zip(plans, violation) if broken == 0] == ["sound"]


def test_what_it_cannot_take_is_refused_by_name():
    with pytest.raises(rt.InputError, match="cannot take stages"):
        rt.DesignSpace(rt.LinkProblem(small_city(), stages=["20%", "40%"]))
    space = rt.DesignSpace(PROBLEMS["links"]())
    links = rt.Links(np.zeros((2, len(small_city().links)), bool))
    for call, words in [
        (lambda: space.sample(0, 4), "key must be one key"),
        (lambda: space.judge(links[0]), "Give a batch"),
        (
            lambda: space.judge(rt.Lines(np.zeros((1, 1, 2), int))),
            "are Links, not Lines",
        ),
        (lambda: space.judge(rt.Links(links.built[:, :3])), "have 3 links"),
        (lambda: space.cross(KEY, links, links[:1]), "2 mothers and 1 fathers"),
        (lambda: space.next_stops(links), "needs a LineProblem"),
    ]:
        with pytest.raises(rt.InputError, match=words):
            call()
