import json
import os
import signal
import time

import numpy as np
import pytest

import rtnd_jax as rt
from rtnd_jax.search.runtime import checkpoints
from rtnd_jax.search.spaces.links import LinkSpace

CITY = rt.generate("grid", 30)
PROBLEM = rt.LinkProblem(CITY, budget="35%")
SMALL = rt.Annealing(chains=2, proposals=4)


def run(
    seed=0,
    problem=PROBLEM,
    progress=None,
    checkpoint=None,
    resume=False,
    start=None,
    **stop,
):
    options = {
        "progress": progress,
        "checkpoint": checkpoint,
        "resume": resume,
        "start": start,
    }
    return rt.solve(problem, SMALL, stop=rt.Stop(**stop), seed=seed, **options)


def test_a_seed_and_an_iteration_count_fix_the_result():
    first, again, other = (
        run(iterations=200),
        run(iterations=200),
        run(1, iterations=200),
    )
    np.testing.assert_array_equal(first.design.built, again.design.built)
    assert first.evaluations == again.evaluations
    assert first.objective != other.objective
    assert (first.settings["seed"], first.settings["rtnd_jax"]) == (0, rt.__version__)
    assert [step.objective for step in first.progress] == sorted(
        step.objective for step in first.progress
    )


def test_stopping_rules():
    long = run(iterations=600)
    reached = run(iterations=600, target=0.9 * long.objective)
    assert reached.iterations < 600
    assert reached.objective >= 0.9 * long.objective
    assert run(patience=5).iterations < run(patience=100).iterations
    assert run(seconds=0.2).iterations > 0


def test_the_result_is_no_worse_than_the_start():
    good = run(iterations=600)
    assert (
        run(1, start=good.design, iterations=1).objective
        >= good.objective
        > run(1, iterations=1).objective
    )
    everything = rt.Links(np.ones(len(CITY.links), bool))
    assert run(start=everything, iterations=200).scores.build_cost <= PROBLEM.budget


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_resumes_to_the_same_result(tmp_path, number):
    def interrupt(state):
        if state.iterations and not sent:
            sent.append(os.kill(os.getpid(), number))

    path, sent, before = tmp_path / "state.npz", [], signal.getsignal(number)
    with pytest.raises(rt.Interrupted) as caught:
        run(iterations=300, checkpoint=path, progress=interrupt)
    assert signal.getsignal(number) is before
    assert 0 < caught.value.result.iterations < 300
    assert caught.value.result.scores.build_cost <= PROBLEM.budget
    resumed, whole = (
        run(iterations=300, checkpoint=path, resume=True),
        run(iterations=300),
    )
    assert (resumed.objective, resumed.evaluations) == (
        whole.objective,
        whole.evaluations,
    )


def test_other_checkpoints_are_refused(tmp_path):
    path = tmp_path / "state.npz"
    with pytest.raises(rt.InputError, match="nothing to resume"):
        run(iterations=5, checkpoint=path, resume=True)
    run(iterations=5, checkpoint=path)
    others = {
        "budget": rt.LinkProblem(CITY, budget="36%"),
        "instance": rt.LinkProblem(CITY.replace(demand=CITY.demand + 1), budget="35%"),
    }
    for name, problem in others.items():
        with pytest.raises(rt.InputError, match=f"another problem: its {name} is"):
            run(problem=problem, iterations=9, checkpoint=path, resume=True)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(rt.InputError, match="not a whole checkpoint"):
        run(iterations=9, checkpoint=path, resume=True)


def change_layout(path):
    with np.load(path) as stored:
        arrays = dict(stored)
    np.savez(
        path,
        **arrays
        | {"header": json.dumps(json.loads(str(arrays["header"])) | {"layout": 0})},
    )


def test_a_checkpoint_with_another_layout_goes_on_from_its_best_design(tmp_path):
    path = tmp_path / "state.npz"
    first = run(iterations=400, checkpoint=path)
    change_layout(path)
    with pytest.warns(UserWarning, match="going on from its best design"):
        assert (
            run(iterations=1, checkpoint=path, resume=True).objective >= first.objective
        )


def test_a_checkpoint_knows_the_users_own_objective(tmp_path):
    def problem(price):
        return rt.LinkProblem(
            CITY, objective=lambda scores: scores.ridership - price * scores.build_cost
        )

    path, own = tmp_path / "state.npz", problem(1e-3)
    run(problem=own, iterations=5, checkpoint=path)
    assert run(problem=own, iterations=9, checkpoint=path, resume=True).iterations == 9
    with pytest.raises(rt.InputError, match="another problem: its objective gave"):
        run(problem=problem(2e-3), iterations=12, checkpoint=path, resume=True)
    change_layout(path)
    with pytest.warns(UserWarning, match="going on from its best design"):
        assert (
            run(problem=own, iterations=1, checkpoint=path, resume=True).iterations == 1
        )


def test_damage_anywhere_in_a_checkpoint_gets_a_remedy(tmp_path):
    path = tmp_path / "state.npz"
    settings = run(iterations=5, checkpoint=path).settings
    whole, refused = path.read_bytes(), 0
    for start in range(0, len(whole) - 40, 23):
        path.write_bytes(whole[:start] + b"\xa5" * 40 + whole[start + 40 :])
        try:
            checkpoints.load(path, settings)
        except rt.InputError as error:
            refused += "not a whole checkpoint" in str(error)
    assert refused > len(whole) // 23 * 0.9


def test_a_checkpoint_replaces_only_checkpoints(tmp_path):
    mine = {
        name: tmp_path / name
        for name in ("metro.round_trips.csv", "metro.round1.csv", "data.npz")
    }
    for path in mine.values():
        path.write_text("mine")
    robust = rt.LinkProblem(CITY, budget="35%", robust=rt.Failures())
    run(iterations=2, checkpoint=tmp_path / "metro.round2.npz")
    run(problem=robust, iterations=2, checkpoint=tmp_path / "metro.npz")
    with pytest.raises(rt.InputError, match="would be overwritten"):
        run(iterations=2, checkpoint=mine["data.npz"])
    assert {path.name for path in tmp_path.iterdir()} == {
        *mine,
        "metro.npz",
        "metro.nominal.npz",
    }
    assert {path.read_text() for path in mine.values()} == {"mine"}


def test_a_signal_ends_a_search_that_is_still_being_set_up(monkeypatch):
    monkeypatch.setattr(
        LinkSpace,
        "initial",
        lambda *_: os.kill(os.getpid(), signal.SIGTERM) or time.sleep(30),
    )
    with pytest.raises(rt.Interrupted) as caught:
        run(iterations=5)
    assert caught.value.result is None
