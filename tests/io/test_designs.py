import numpy as np
import pytest

import rtnd_jax as rt
from rtnd_jax.storage.files import replacing

LINKS, LINES = [[1, 2], [2, 3]], [[1, 2, 3], [3, 5]]


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.csv", "from,to\n2,1\n2,3\n", LINKS),
        ("a.txt", "1-2\n3-2\n", LINKS),
        ("a.txt", "1 2\n2,3\n", LINKS),
        ("a.json", '{"links": [[1, 2], [2, 3]]}', LINKS),
        ("a.txt", "1-2-3\n3-5\n", LINES),
        ("a.txt", "A plan\r\n2\r\n1-2-3\r\n3-5\r\n6\r\n7.5\r\n", LINES),
        (
            "a.json",
            '{"version": 1, "design": {"links": [], "lines": [[1, 2, 3], [3, 5]]}}',
            LINES,
        ),
    ],
)
def test_text_formats(marin9, tmp_path, name, text, expected):
    (tmp_path / name).write_text(text)
    names, designs = rt.load_designs(marin9, tmp_path / name)
    assert len(names) == 1
    assert designs[0].to_ids(marin9) == expected


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.txt", "Plan\n1\n1-2-77\n", "a.txt, row 3: unknown station '77'"),
        ("a.txt", "Plan\n1\n1-2-5\n", "row 3: there is no candidate link 2-5"),
        ("a.txt", "Plan\n3\n1-2\n", "row 2: 3 lines are promised"),
        ("a.txt", "Plan\n1\n1-2\n2-3\n", "row 4: expected a title"),
        ("a.txt", "Plan\n1\n1-2\n-4\n", "row 4: frequency is '-4'"),
        ("a.txt", "Plan\n2\n1-2\n2-3\n4\n", "1 frequencies for 2 lines"),
        ("a.txt", "\n", "holds no design"),
        ("a.csv", "from,to\n1,5\n", "row 2: there is no candidate link 1-5"),
        ("a.json", '{"version": 99}', "format version 99"),
        ("a.json", '{"design": ', "row 1"),
        ("a.npy", "text", "cannot be read"),
    ],
)
def test_bad_files(marin9, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(rt.InputError, match=message):
        rt.load_designs(marin9, tmp_path / name)


def test_numpy_batches(marin9, tmp_path):
    built = np.random.default_rng(0).random((4, 15)) < 0.5
    np.save(tmp_path / "links.npy", built.astype(int))
    np.testing.assert_array_equal(
        rt.load_designs(marin9, tmp_path / "links.npy")[1].built, built
    )
    np.savez(tmp_path / "plans.npz", stops=[[0, 1, 2]], frequency=[[3], [4]])
    assert rt.load_designs(marin9, tmp_path / "plans.npz")[0] == ["0", "1"]
    np.save(tmp_path / "narrow.npy", built[:, 1:])
    np.savez(tmp_path / "misspelt.npz", stops=[[0, 1]], frequence=[3])
    np.save(tmp_path / "pickled.npy", np.array([{}]))
    for name, message in [
        ("narrow.npy", r"\(batch, 15\)"),
        ("misspelt.npz", "'frequency'"),
        ("pickled.npy", "cannot be read"),
    ]:
        with pytest.raises(rt.InputError, match=message):
            rt.load_designs(marin9, tmp_path / name)


def test_economics_files(tmp_path):
    path = tmp_path / "prices.toml"
    path.write_text("fare = 3\nmax_carriages = 4\n")
    assert (rt.load_economics(path).fare, rt.load_economics(path).max_carriages) == (
        3,
        4,
    )
    for text, message in [
        ("years = 1\nfair = 3", "row 2: unknown key 'fair'. Did you mean 'fare'"),
        ("fare = -1", "fare is -1"),
    ]:
        path.write_text(text)
        with pytest.raises(rt.InputError, match=message):
            rt.load_economics(path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "kept").write_text("old")
    with pytest.raises(KeyError), replacing(tmp_path / "kept") as draft:
        draft.write_text("half")
        raise KeyError
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("kept", "old")
    ]
