"""Scoring, prepared once."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from rtnd_jax.model.arrays import changed, is_traced, real_type
from rtnd_jax.model.designs import Design, Lines, batch_size
from rtnd_jax.model.errors import InputError, check_option
from rtnd_jax.model.instance import Instance, check_instance, topology_of
from rtnd_jax.paths import backends
from rtnd_jax.paths.race import NO_RACE, Race, race_for
from rtnd_jax.scoring.checks import check_shape, require_valid, warn_if_unsettled
from rtnd_jax.scoring.city import may_change, on_device
from rtnd_jax.scoring.dispatch import dispatch
from rtnd_jax.scoring.options import (
    ScoringOptions,
    checked_options,
    takes_options,
    with_options_help,
)
from rtnd_jax.scoring.scorers.choosing import choose_way
from rtnd_jax.scoring.scorers.kept_labels import KeptLabels
from rtnd_jax.scoring.scorers.new_lines import NewLines
from rtnd_jax.scoring.scorers.prepared import Prepared
from rtnd_jax.scoring.scorers.sites import MOST_SITES, sites_of
from rtnd_jax.scoring.scorers.way import Workload
from rtnd_jax.scoring.scores import LOAD_TABLES, PAIR_TABLES, SCORE_NAMES, Scores
from rtnd_jax.scoring.setting import Setting, make_setting, normalised

# Tables for this many sites take little longer than those for a few.
_FEW_SITES = 512
# From so many designs on, `evaluate` first routes the kept lines alone, to start each design from their labels.
_MANY_DESIGNS = 4


class _Asked(NamedTuple):
    loads: bool
    pairs: bool
    invalid: str
    estimate: bool
    only: frozenset[str] | None
    repeated: bool = False  # it will be called many times


class _Kind(NamedTuple):
    """What designs must share to be scored by the same `Prepared`."""

    has_lines: bool
    is_timed: bool
    repeated: bool
    sites: bytes | None
    precision: Any
    device: Any


@jax.tree_util.register_pytree_node_class
class Scorer:
    """Scores designs as `evaluate` does, with the options checked and any kept network routed only once.

    It is a pytree, and can be called eagerly or under `jit`, `vmap`, `scan` and `grad`.

    Args:
        city: the instance.
        loads: adds the riders on each link and line, and at each station.
        pairs: adds each pair's journey time and share.
        invalid: `raise` or `flag`, as in `evaluate`.
        estimate: allows the searches' estimate for new lines beside kept ones. Such scores have `estimated` true.
        only: the names of the scores to compute. The others are None, but for `valid`.
        **options

    Example:
        >>> town = rt.generate("town", 40)
        >>> score = rt.Scorer(town, keep=town.plan, estimate=True, only=["ridership"])
        >>> shuttles = rt.Lines(town.links[~town.existing][:8, None], frequency=[12])
        >>> score(shuttles).ridership.shape
        (8,)
        >>> "new_lines" in score.explain(shuttles)
        True
    """

    @takes_options()
    def __init__(
        self,
        city: Instance,
        *,
        loads: bool = False,
        pairs: bool = False,
        invalid: str = "raise",
        estimate: bool = False,
        only: Iterable[str] | None = None,
        **options: Any,
    ) -> None:
        self._set_up(city, loads, pairs, invalid, estimate, only, options)
        self._asked: _Asked = self._asked._replace(repeated=True)
        keep = self._options.keep
        if keep is not None:
            stations = _usual_sites(city) if self._needs_sites(keep) else None
            # Kept even if it is traced, since this scorer then lives no longer than the trace.
            self._prepared[self._kind_of(keep, stations)] = self._prepared_for(
                keep, stations
            )

    def _set_up(
        self,
        city: Instance,
        loads: bool,
        pairs: bool,
        invalid: str,
        estimate: bool,
        only: Any,
        options: dict[str, Any],
    ) -> None:
        check_instance(city)
        check_option("way to treat an invalid design", invalid, ("raise", "flag"))
        self._city = city
        self._options = checked_options(ScoringOptions(**options), city)
        names = None if only is None else _checked_names(only)
        loads = loads or not LOAD_TABLES.isdisjoint(names or ())
        pairs = pairs or not PAIR_TABLES.isdisjoint(names or ())
        self._asked = _Asked(bool(loads), bool(pairs), invalid, bool(estimate), names)
        self._prepared: dict[_Kind, Prepared] = {}
        self._uses_sites: bool | None = None

    def __call__(self, designs: Design) -> Scores:
        """The `Scores` of one design or a batch."""
        if self._options.backend == "cuda":
            backends.require_a_device("cuda")
        prepared = self._ready_for(designs)
        if self._race(prepared, designs).host_wins:
            with jax.default_device(backends.host()):
                return self(designs)
        scores = dispatch(prepared, normalised(designs))
        if self._asked.invalid == "raise":
            require_valid(self._city, designs, scores.valid)
        for name in sorted(self._asked.only or ()):
            if getattr(scores, name) is None:
                raise InputError(
                    f"only holds {name}, which these designs and options do not give. Drop it."
                )
        warn_if_unsettled(scores)
        return scores

    def explain(self, designs: Design) -> str:
        """A sentence: the way and the back end that score these designs, and why a quicker way does not serve."""
        prepared = self._ready_for(designs)
        race = self._race(prepared, designs)
        if race.host_wins:
            with jax.default_device(backends.host()):
                return f"{self.explain(designs)} {race.words}"
        return f"{prepared.described(normalised(designs))['explanation']} {race.words}".strip()

    def _race(self, prepared: Prepared, design: Design) -> Race:
        """Whether the processor would finish before the card, where `auto` is free to use either."""
        backend = prepared.setting.options.backend
        if (
            self._options.backend != "auto"
            or backend not in ("cuda", "xla")
            or backends.host() is None
        ):
            return NO_RACE
        leaves = jax.tree.leaves((design, self._city, self._options))
        if (
            any(isinstance(leaf, jax.Array) and leaf.committed for leaf in leaves)
            or backends.is_tracing()
        ):
            return NO_RACE
        return race_for(*prepared.job_and_size(normalised(design)), backend)

    def __repr__(self) -> str:
        return f"Scorer({self._city!r})"

    def _ready_for(self, design: Design) -> Prepared:
        check_shape(self._city, design, self._options.economics)
        stations = None
        complete = True
        if isinstance(design, Lines) and self._needs_sites(design):
            stations, complete = self._sites_for(design)
        prepared = self._prepared_for(design, stations)
        if not complete and isinstance(prepared.way, NewLines):
            prepared = prepared.with_each_way(
                lambda way: changed(way, sites=changed(way.sites, complete=False))
            )
        if self._options.backend == "auto" and (self._has_tracers or is_traced(design)):
            # A user's program may be lowered for any platform.
            prepared = prepared.asking(
                options=changed(prepared.setting.options, backend="auto")
            )
        if isinstance(design, Lines) and not isinstance(prepared.way, NewLines):
            setting = prepared.setting.knowing(self._options.keep, design)
            prepared = (
                prepared
                if setting is prepared.setting
                else changed(prepared, setting=setting)
            )
        return prepared

    @cached_property
    def _has_tracers(self) -> bool:
        return is_traced(self._city, self._options)

    def _needs_sites(self, design: Lines) -> bool:
        """Whether these options let new lines be scored over tables, which are made for certain stations."""
        if self._options.keep is None:
            return False
        if self._uses_sites is None:
            workload = Workload(lines=True, sites=1, estimate=self._asked.estimate)
            self._uses_sites = (
                choose_way(self._setting_for(design), workload).way is NewLines
            )
        return self._uses_sites

    def _sites_for(self, design: Lines) -> tuple[np.ndarray, bool]:
        """The stations to make tables for, and whether they are known to hold the designs' stops."""
        usual = _usual_sites(self._city)
        count = len(topology_of(self._city).station_ids)
        if is_traced(design.stops):
            return usual, len(usual) == count
        called_at = np.zeros(count + 1, bool)
        called_at[np.asarray(design.stops).clip(-1, count)] = True
        own = np.flatnonzero(called_at[:count])
        is_worth_it = self._kind_of(design, usual) in self._prepared or len(
            usual
        ) <= max(_FEW_SITES, 2 * len(own))
        return (
            usual if is_worth_it and called_at[usual].sum() == len(own) else own
        ), True

    def _kind_of(self, design: Design, stations: np.ndarray | None) -> _Kind:
        is_large_batch = (
            self._options.keep is not None
            and (batch_size(design) or 1) >= _MANY_DESIGNS
        )
        return _Kind(
            has_lines=isinstance(design, Lines),
            is_timed=getattr(design, "frequency", None) is not None,
            repeated=self._asked.repeated or (is_large_batch and stations is None),
            sites=None if stations is None else stations.tobytes(),
            precision=real_type(),
            device=backends.chosen_device(),
        )

    def _setting_for(self, design: Design) -> Setting:
        kind = self._kind_of(design, None)
        # Tables that are made under a user's trace are part of a program that may be lowered for any platform.
        traces_tables = self._options.keep is not None and is_traced(design)
        setting = make_setting(
            self._city,
            kind.has_lines,
            self._options,
            timed=kind.is_timed,
            loads=self._asked.loads,
            pairs=self._asked.pairs,
            traced=traces_tables or self._options.backend == "cuda",
        )
        return setting.giving(self._asked.only).knowing(self._options.keep)

    def _prepared_for(self, design: Design, stations: np.ndarray | None) -> Prepared:
        key = self._kind_of(design, stations)
        if key in self._prepared:
            return self._prepared[key]
        setting = self._setting_for(design)
        workload = Workload(
            key.has_lines, estimate=self._asked.estimate, repeated=key.repeated
        )
        sites = None
        if stations is not None and 0 < len(stations) <= MOST_SITES:
            sites = sites_of(self._city, stations)
        prepared = Prepared.of(setting, workload, sites)
        if not is_traced(prepared) and not may_change(self._city):
            # Otherwise each call would copy every option to the device again.
            with jax.ensure_compile_time_eval():
                prepared = jax.device_put(prepared)
            self._forget_own_sites()
            self._prepared[key] = prepared
        return prepared

    def _forget_own_sites(self) -> None:
        """Tables are large, so those for a batch's own stations last only until the next are made."""
        if self._options.keep is not None:
            usual = _usual_sites(self._city).tobytes()
            self._prepared = {
                key: own
                for key, own in self._prepared.items()
                if key.sites in (None, usual)
            }

    def tree_flatten(self) -> tuple[tuple, tuple]:
        """For JAX."""
        keys = tuple(
            key
            for key, own in self._prepared.items()
            if isinstance(own.way, NewLines | KeptLabels)
        )[:1]
        tables = [self._prepared[key] for key in keys]
        return (on_device(self._city), self._options, tables), (self._asked, keys)

    @classmethod
    def tree_unflatten(cls, fixed: tuple, children: tuple) -> "Scorer":
        """For JAX."""
        scorer = object.__new__(cls)
        scorer._asked, keys = fixed
        scorer._city, scorer._options, tables = children
        scorer._prepared = dict(zip(keys, tables))
        scorer._uses_sites = None
        return scorer


Scorer.__doc__ = with_options_help(Scorer.__doc__)


def scorer_on_demand(
    city: Instance, loads: bool, pairs: bool, invalid: str, options: dict[str, Any]
) -> Scorer:
    """One that prepares nothing until it sees its designs."""
    scorer = object.__new__(Scorer)
    scorer._set_up(city, loads, pairs, invalid, False, None, options)
    return scorer


def _checked_names(only: Iterable[str]) -> frozenset[str]:
    names = frozenset([only] if isinstance(only, str) else only)
    if not names:
        raise InputError("only is empty; name a score, such as ['ridership'].")
    for name in sorted(names, key=str):
        check_option("score", name, SCORE_NAMES)
    return names


def _usual_sites(city: Instance) -> np.ndarray:
    """All the stations that a new line is likely to call at."""
    topology = topology_of(city)
    if "usual_sites" not in topology.derived:
        stations = np.arange(len(topology.station_ids))
        if topology.candidate is not None or len(stations) > MOST_SITES:
            candidate = (
                ~city.existing if topology.candidate is None else topology.candidate
            )
            stations = np.unique(city.links[candidate]).astype(stations.dtype)
        topology.derived["usual_sites"] = stations
    return topology.derived["usual_sites"]
