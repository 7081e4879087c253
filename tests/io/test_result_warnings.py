"""Warnings about a result."""

import rtnd_jax as rt
from rtnd_jax.io.outputs.result_warnings import warnings_about


def test_an_overloaded_line_has_the_name_that_tables_give_it():
    content = {"scores": {"overload": 1.0, "load_factor": [0.5, 0.2, 2.0]}}
    kept = rt.Lines([[0, 1], [1, 2]], names=["Red", "Blue"])
    new = rt.Lines([[-1, -1], [2, 3]])
    assert "line New 1 has" in warnings_about(content, None, new, kept)[0]
    assert (
        "line Blue has"
        in warnings_about(
            content, None, rt.Lines([[0, 1]] * 3, names=["Red", "Red", "Blue"])
        )[0]
    )
    assert "line 3 of 3 has" in warnings_about(content, None, rt.Lines([[0, 1]] * 3))[0]
