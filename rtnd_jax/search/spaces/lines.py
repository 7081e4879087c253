"""Free line plans, with or without frequencies, and the mix of moves that annealing makes on them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, IfAsked, pytree, static
from rtnd_jax.model.designs import Lines, batch_size
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.id_lists import padded
from rtnd_jax.model.line_sets import lines_of
from rtnd_jax.search.draws import another, below, uniform
from rtnd_jax.search.interfaces import first_true, take
from rtnd_jax.search.levels import Levels, nudged, service_genes, with_service
from rtnd_jax.search.problems import LineProblem
from rtnd_jax.search.spaces import crossing, line_moves as edits, moves
from rtnd_jax.search.spaces.covering import serving_all
from rtnd_jax.search.spaces.line_moves import Editor
from rtnd_jax.search.spaces.line_pool import Line, Rules, canonical
from rtnd_jax.search.spaces.moves import Move
from rtnd_jax.search.spaces.through import line_through_places
from rtnd_jax.search.view.views import View

# About half of all edits are not allowed. Making spare ones is cheaper than scoring gaps.
SPARES = 3
# Under a limit on turns, most are not.
ALIGNED_SPARES = 24
# How often a proposal only changes frequencies, and how often an edited line gets a new one.
RETIME = 0.2
RETIME_EDITED = 0.3
# How often a change of frequency takes in a second line.
SECOND_LINE = 0.3
# Under a budget, how often a second line gives up its last stop to pay for a move.
SHORTEN_ANOTHER = 0.25


class Plan(NamedTuple):
    stops: Array  # (lines, longest)
    level: IfAsked  # (lines,): positions in the list of frequencies, or None
    extra: IfAsked = None  # (lines,): carriages above the least, where they are capped


def rules_of(view: View[LineProblem]) -> Rules:
    # A pool's circular lines were put there on purpose.
    circular = view.problem.circular or view.pool is not None
    return Rules(
        view.graph,
        *view.stop_limits,
        circular,
        None,
        (view.problem.min_length, view.problem.max_length),
        view.problem.max_turn,
    )


def start_lines(view: View[LineProblem], design: Lines) -> list[Line]:
    """The lines of a starting design, checked against the problem's rules."""
    if not isinstance(design, Lines) or batch_size(design) is not None:
        raise InputError(
            "The start must be one line plan; use Lines.from_ids(city, [...])."
        )
    lines = lines_of(design)
    rules = rules_of(view)
    if len(lines) > view.slots or len(lines) < (view.problem.line_count or 0):
        raise InputError(
            f"The start has {len(lines)} lines, and the problem asks for {view.slots}. Match them."
        )
    for index, line in enumerate(lines):
        rule = (
            "no line twice"
            if canonical(line) in map(canonical, lines[:index])
            else rules.broken_by(line)
        )
        if rule:
            label = view.graph.topology.label(line)
            raise InputError(
                f"The start's line {label} breaks the rule '{rule}'. Change the line or the rule."
            )
    return lines


@pytree
class LineSpace:
    editor: Editor
    levels: Levels | None
    budgeted: bool = static()

    @classmethod
    def of(cls, view: View[LineProblem]) -> "LineSpace":
        return cls(
            Editor.of(view), Levels.of(view.problem), view.problem.budget is not None
        )

    def decode(self, genes: Plan) -> Lines:
        return with_service(genes.stops, self.levels, genes.level, genes.extra)

    def _genes(
        self, view: View[LineProblem], lines: list[Line], start: Lines | None
    ) -> Plan:
        stops = padded([*lines, *[()] * (view.slots - len(lines))], self.editor.longest)
        return Plan(stops, *service_genes(self.levels, start, view.slots))

    def encode(self, view: View[LineProblem], design: Lines) -> Plan:
        return self._genes(view, start_lines(view, design), design)

    def initial(self, view: View[LineProblem], random: np.random.Generator) -> Plan:
        rules = rules_of(view)
        needed = view.problem.line_count or 1
        small = (
            self.budgeted
            or view.problem.connected
            or view.problem.max_lines_per_link is not None
        )
        if view.problem.serve_all:
            lines = serving_all(rules, view.ways_round, view.slots, small, random)
        else:
            lines = rules.sample(needed if small else view.slots, random, short=small)
        if len(lines) < needed:
            lines = (rules.every_line(20_000) or lines)[:needed]
        if len(lines) < needed:
            raise rules.too_few(len(lines), needed)
        first = line_through_places(view, random) if view.problem.through else None
        if (
            first is not None
            and not rules.broken_by(first)
            and canonical(first) not in map(canonical, lines)
        ):
            lines = [first, *lines[1:]]
        return self._genes(view, lines, None)

    def inherited(self, key: Array, mother: Plan, father: Plan) -> Array:
        same = (
            self.editor.code(mother.stops)[:, None]
            == self.editor.code(father.stops)[None]
        )
        stations = len(self.editor.degree)
        return crossing.inherited_rows(key, mother.stops, father.stops, same, stations)

    def cross(self, key: Array, mother: Plan, father: Plan) -> Plan:
        return crossing.with_rows(self.inherited(key, mother, father), mother, father)

    def _move_weights(self) -> dict[Move, float]:
        weights: dict[Move, float] = {
            moves.EXTEND_BY_ONE: 6,
            moves.EXTEND_BY_A_FEW: 2,
            moves.SHORTEN_BY_ONE: 3,
            moves.SHORTEN_BY_A_FEW: 1,
            moves.SLIDE_BY_ONE: 12,
            moves.SLIDE_BY_TWO: 3,
            moves.REGROW_AN_END: 12,
            moves.INSERT_OR_REPLACE_A_STOP: 14,
            moves.DETOUR: 8,
            moves.SHORTCUT: 6,
            moves.REROUTE_THE_TAIL: 6,
            moves.REPLACE_THE_LINE: 2,
            moves.SWAP_TAILS: 14,
        }
        if self.editor.circular:
            weights[moves.CLOSE_THE_LOOP] = 4
        if self.editor.may_clear:
            weights |= {
                moves.ADD_A_LINE: 4,
                moves.ADD_A_SHORT_LINE: 2,
                moves.REMOVE_THE_LINE: 1,
            }
        return weights

    def neighbours(
        self, key: Array, genes: Plan, count: int, swapping: Array | None = None
    ) -> tuple[Plan, Array]:
        """`swapping` is the chance of a swap of tails, in place of that move's usual weight."""
        spares = SPARES if self.editor.alignment is None else ALIGNED_SPARES
        draws = uniform(key, spares * count, edits.DRAWS + 6)
        weights = self._move_weights()
        columns = moves.as_columns(list(weights))
        shorten_another = SHORTEN_ANOTHER if self.budgeted else 0.0

        def edit(draws: Array) -> edits.Edited:
            kind = moves.drawn(weights, draws[-1])
            if swapping is not None:
                on_one_line = moves.drawn(weights | {moves.SWAP_TAILS: 0}, draws[-1])
                kind = jnp.where(
                    draws[-2] < swapping,
                    list(weights).index(moves.SWAP_TAILS),
                    on_one_line,
                )
            move = take(columns, kind)
            return self.editor.edit(
                genes.stops, move, draws[: edits.DRAWS], shorten_another
            )

        edited = jax.vmap(edit)(draws)
        edited = take(edited, first_true(edited.allowed, count))
        stops = jax.vmap(edits.applied, (None, 0))(genes.stops, edited)
        if self.levels is None:
            return Plan(stops, None), edited.allowed

        level, extra, retimed = self._retimed(
            genes, edited, draws[:count, edits.DRAWS :].T
        )
        stops = jnp.where(retimed[:, None, None], genes.stops[None], stops)
        has_lines = jnp.any(genes.stops[:, 0] >= 0)
        return Plan(stops, level, extra), ~retimed | has_lines

    def _retimed(
        self, genes: Plan, edited: edits.Edited, draws: Array
    ) -> tuple[Array, Array | None, Array]:
        """Each proposal's levels and extra carriages, and whether it changes nothing else."""
        assert self.levels is not None
        kind_draw, line_draw, more_draw, level_draw, second_draw, _ = draws
        row = jnp.arange(len(genes.stops))[None]
        used = genes.stops[:, 0] >= 0
        only_service = (kind_draw < RETIME) | ~edited.allowed

        any_line = first_true(used, len(used))[below(line_draw, used.sum())]
        edited_line = jnp.where(more_draw < RETIME_EDITED, edited.rows[:, 0], -1)
        first = row == jnp.where(only_service, any_line, edited_line)[:, None]
        two_lines = only_service & (more_draw < SECOND_LINE)
        second = two_lines[:, None] & (row == below(second_draw, len(used))[:, None])
        step_draw = jnp.where(
            first, level_draw[:, None], another(level_draw, 64)[:, None]
        )

        retimed = first | second
        extra = None
        if genes.extra is not None:
            # Frequency and length trade against each other, so they also change together.
            what = another(kind_draw, 64)[:, None]
            size_draw = another(line_draw, 1024)[:, None]
            extra = self.levels.resized(
                genes.extra[None], retimed & (what > 0.4), size_draw
            )
            retimed &= what < 0.7
        level = jnp.where(
            retimed,
            nudged(genes.level[None], step_draw, self.levels.count),
            genes.level[None],
        )
        return level, extra, only_service
