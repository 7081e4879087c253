"""A new user's slips in Python get an InputError that says what to do."""

import numpy as np
import pytest

import rtnd_jax as rt

CITY, SMALL = rt.load("marin9"), rt.generate("grid", 4)
LINKS, PLAN = (
    rt.Links(np.ones(15, bool)),
    rt.Lines.from_ids(CITY, [[1, 3, 5], [2, 3, 4]]),
)


def solve_for(function):
    return rt.solve(rt.LinkProblem(CITY, objective=function))


MISTAKES = [
    (lambda: LINKS.to_ids(SMALL), "one column for each row"),
    (lambda: PLAN.to_ids(SMALL), "the instance that it was made for"),
    (lambda: rt.Links.from_ids("marin9", []), "Expected an Instance"),
    (lambda: rt.Lines.stack([LINKS]), "all must be Lines"),
    (lambda: rt.Links.stack([]), "one or more designs"),
    (lambda: rt.save("marin9", "city"), "Expected an Instance"),
    (lambda: rt.load_designs("marin9", "plan.txt"), "Expected an Instance"),
    (lambda: rt.save_result(CITY, LINKS, "run"), "use save_design"),
    (lambda: rt.plot_map(CITY, [[1, 3]]), "wrap it in Links"),
    (lambda: rt.save_report(CITY, rt.Lines([[0, 6]]), "run"), "no candidate link 1-7"),
    (lambda: rt.LinkProblem(CITY, economics=5), "give Economics"),
    (lambda: rt.LinkProblem(CITY, choice="logit"), "give Logit"),
    (lambda: rt.Objective("ridership"), "a score's name as it is"),
    (lambda: solve_for(lambda scores: scores.profit), "For money, give economics"),
    (lambda: solve_for(lambda scores: scores.link_flow.max()), "loads=True"),
]


@pytest.mark.parametrize(("mistake", "remedy"), MISTAKES)
def test_a_mistake_names_its_remedy(mistake, remedy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(rt.InputError, match=remedy):
        mistake()
    assert not list(tmp_path.iterdir())
