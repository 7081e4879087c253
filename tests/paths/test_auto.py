"""What `auto` does on a machine with a card, and what commands say of a card that they cannot use."""

import emulation
import jax
import numpy as np
import pytest
from cases import random_city, random_links

import rtnd_jax as rt
from rtnd_jax.cli import cards
from rtnd_jax.paths import backends, race
from rtnd_jax.paths.implementations import JOBS
from rtnd_jax.search.runtime import driver, loop


@pytest.fixture
def card(monkeypatch, builds):
    """The emulated kernels as a card beside the processor. It gives their count of launches."""
    emulation.install(monkeypatch, builds)
    monkeypatch.setattr(
        backends,
        "platform",
        lambda: "gpu" if backends.chosen_device() is None else "cpu",
    )
    monkeypatch.setattr(backends, "automatic", backends.native_for)
    launches = backends.kernel("cuda").library.rtnd_emulated_launches
    return lambda: launches(False) + launches(True)


def test_a_small_batch_goes_to_the_processor_and_a_large_one_to_the_card(
    card, monkeypatch
):
    monkeypatch.setattr(
        race,
        "rates_of",
        lambda *_: race.Rates(host=1e-8, one_piece=1e-8, full_card=1e-10),
    )
    city = random_city(1)
    designs = rt.Links(random_links(city, 64))
    score = rt.Scorer(city)
    before = card()
    few = jax.device_get(score(designs[:2]))
    assert card() == before
    assert "cpu back end" in score.explain(designs[:2])
    assert "The processor is chosen, since auto expects" in score.explain(designs[:2])

    many = jax.device_get(score(designs))
    assert card() == before + 1
    assert "cuda back end" in score.explain(designs)
    assert "The card is chosen" in score.explain(designs)
    np.testing.assert_allclose(few.ridership, many.ridership[:2], rtol=1e-5)

    jax.block_until_ready(rt.evaluate(city, designs[:2], backend="cuda"))
    assert card() == before + 2, "a back end that was asked for is used"


@pytest.mark.slow
@pytest.mark.parametrize("kind", JOBS, ids=lambda kind: kind.__name__)
def test_the_rates_are_timed_on_every_kind_of_job(card, monkeypatch, kind):
    monkeypatch.setattr(race, "_FULL_CARD", 2)
    before = card()
    rates = race.rates_of.__wrapped__(kind, "cuda", "gpu")
    assert card() == before + 8
    assert all(0 < rate < np.inf for rate in rates)


def test_a_search_on_a_card_rescores_on_the_processor(card, marin9, monkeypatch):
    monkeypatch.setattr(
        driver, "compiled_loop", lambda *_: loop.compiled_loop("cpu", False)
    )
    rescore = driver.Rescorer.rescore
    used = []

    def counting(*arguments):
        before = card()
        rescored = rescore(*arguments)
        used.append(card() - before)
        return rescored

    monkeypatch.setattr(driver.Rescorer, "rescore", counting)
    result = rt.solve(
        rt.LinkProblem(marin9, budget=40),
        rt.Annealing(chains=2, proposals=4),
        stop=rt.Stop(iterations=3),
    )
    assert result.scoring["backend"] == "cuda"
    assert used == [0]


def test_a_built_kernel_lowers_without_a_card_but_does_not_run(monkeypatch, builds):
    emulation.install(monkeypatch, builds)
    present = backends.kernel
    built = present("cuda")._replace(
        runs=False, detail="it is built, but JAX has no cuda device"
    )
    monkeypatch.setattr(
        backends, "kernel", lambda name: built if name == "cuda" else present(name)
    )
    town = rt.generate("town", 25)
    shuttles = rt.Lines(town.links[~town.existing][:4, None], frequency=[12])
    score = rt.Scorer(town, keep=town.plan, estimate=True, backend="cuda")
    text = (
        jax.jit(lambda: score(shuttles).ridership)
        .trace()
        .lower(lowering_platforms=("cuda",))
        .as_text()
    )
    assert "rtnd_cuda_kept" in text
    assert "rtnd_cpu" not in text
    with pytest.raises(rt.InputError, match="JAX has no cuda device"):
        score(shuttles)
    with pytest.raises(rt.InputError, match="JAX has no cuda device"):
        rt.solve(rt.LineProblem(town, keep=town.plan, max_lines=1, backend="cuda"))


@pytest.mark.parametrize(
    ("version", "remedy"),
    [
        ("580.65.06", 'RTND_CUDA=ON pip install ".[cuda]"'),
        ("535.104.05", '".[cuda12]"'),
        ("470.82.01", "too old"),
    ],
)
def test_commands_say_why_a_card_is_not_used(
    rtnd, tmp_path, monkeypatch, version, remedy
):
    if jax.default_backend() == "gpu":
        pytest.skip("this machine's card is used")
    driver_file = tmp_path / "version"
    driver_file.write_text(
        f"NVRM version: NVIDIA UNIX x86_64 Kernel Module  {version}  Sun Jul 27 2025\nGCC 12.3.0"
    )
    monkeypatch.setattr(cards, "DRIVER_FILE", driver_file)
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    rtnd("info marin9")
    assert f"NVIDIA driver, {version}, but JAX sees no card" in rtnd.notes
    assert remedy in rtnd.notes
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    rtnd("info marin9")
    assert "NVIDIA" not in rtnd.notes
