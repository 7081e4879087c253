"""The base of a user's own constraint."""

from typing import Any

from rtnd_jax.model.arrays import Array
from rtnd_jax.model.designs import Design
from rtnd_jax.model.errors import InputError
from rtnd_jax.scoring.scores import Scores


class Constraint:
    """The base of your own constraint. Give instances to a problem as `constraints=[...]`.

    Set `loads` or `pairs` to True on the class if `violation` reads those scores.

    Example:
        >>> class FewLinks(rt.Constraint):
        ...     def violation(self, design, scores):
        ...         return (design.built.sum() - 4) / 4
        >>> problem = rt.LinkProblem(rt.load("marin9"), constraints=[FewLinks()])
        >>> int(rt.solve(problem).design.built.sum())
        4
    """

    loads = False
    pairs = False

    def violation(self, design: Design, scores: Scores) -> Array:
        """A JAX function that says how far one design is from meeting the constraint.

        Args:
            design: one design. A plan's unused rows hold -1.
            scores: its scores.

        Returns:
            One number: 0 or less if the constraint is met, and otherwise about the share by which it is missed.
        """
        raise InputError(
            f"{type(self).__name__} needs a method violation(design, scores)."
        )

    def explain(self, problem: Any, design: Design, scores: Scores) -> str:
        """Words for the error when no design meets the constraints.

        Args:
            problem: the problem that was searched.
            design: the design that came closest.
            scores: its scores.

        Returns:
            The rest of a sentence that starts "The closest".
        """
        return f"breaks the constraint {type(self).__name__}"


def check_constraints(constraints: object) -> tuple[Constraint, ...]:
    listed = (
        tuple(constraints) if isinstance(constraints, list | tuple) else (constraints,)
    )
    for constraint in listed:
        if not isinstance(constraint, Constraint):
            raise InputError(
                f"constraints holds {constraint!r}; give instances of a subclass of Constraint."
            )
    return listed
