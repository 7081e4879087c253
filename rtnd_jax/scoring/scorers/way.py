"""What a way to score is, and the features of a setting that it may or may not support."""

from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from rtnd_jax.model.choice import is_built_in
from rtnd_jax.scoring.city import City
from rtnd_jax.scoring.options import OPTION_NAMES, QUICKEST, STRATEGIES
from rtnd_jax.scoring.scores import BY_LOADS, OF_CHANGES, OF_LOADS, Scores
from rtnd_jax.scoring.setting import Failure, Setting


class Workload(NamedTuple):
    """What is known of the designs, beside the setting."""

    lines: bool
    calls: int = 0  # lines × longest, of one plan
    sites: int = 0  # the stations that new lines may call at, where those are known
    editing: bool = False  # a search offers the rest of each plan
    estimate: bool = False  # an estimate will do
    repeated: bool = False  # enough designs will come to repay a table that saves only part of the routing
    failing: bool = False  # a link under a kept line may fail


# What every way knows, so that none lists it.
_COMMON = frozenset(
    [
        "choice",
        "transfer_penalty",
        "cost_per_line",
        "backend",
        "walk_weight",
        "wait_weight",
    ]
)
_PLAIN_CITY = frozenset(
    [
        "hop_arc",
        "sorted_arcs",
        "graph",
        "one_way",
        "link_upkeep",
        "station_upkeep",
        "modes_today",
        "interchanges",
        "driving",
        "egress",
    ]
)
PARTS_OF_A_DAY = "periods and segments"
_CITY_WORDS = {"access": "zones", "walks": "walks", "day": PARTS_OF_A_DAY}
STRATEGIES_USED = f"the assignment {STRATEGIES}"
QUICKEST_USED = f"the assignment {QUICKEST}"
OWN_CHOICE = "a choice of your own"
CHOICE_BY_PAIR = "a choice for each pair"
LOADS = "loads"
PAIRS = "pairs"
CROWDING = "capped trains"
PRICED_LOADS = "trains sized by their loads"
CHANGES_BY_STRATEGIES = f"counts of changes under {STRATEGIES}"
FAILING = "failures under kept lines"


def features_of(setting: Setting, workload: Workload) -> list[str]:
    """In words. Options and the city's optional arrays are listed as they come, so a way declines a new one unasked."""
    options = setting.options
    given = [name for name in OPTION_NAMES if _is_set(getattr(options, name))]
    features = [name for name in given if name not in (*_COMMON, "assignment")]
    features.append(f"the assignment {options.assignment}")
    optional = [name for name in City._field_defaults if name not in _PLAIN_CITY]
    features += [
        _CITY_WORDS.get(name, name)
        for name in optional
        if getattr(setting.city, name) is not None
    ]

    is_own = not is_built_in(setting.choice)
    prices = options.economics
    holds = {
        OWN_CHOICE: is_own,
        CHOICE_BY_PAIR: not is_own
        and any(map(np.ndim, jax.tree.leaves(setting.choice))),
        LOADS: setting.loads or (setting.only is not None and setting.wants(*OF_LOADS)),
        PAIRS: setting.pairs,
        CROWDING: prices is not None and prices.max_carriages is not None,
        PRICED_LOADS: prices is not None and setting.wants(*BY_LOADS),
        CHANGES_BY_STRATEGIES: setting.strategies
        and setting.only is not None
        and setting.wants(*OF_CHANGES),
        FAILING: workload.failing,
    }
    return features + [feature for feature, is_so in holds.items() if is_so]


def _is_set(value: object) -> bool:
    return value is not None and value is not False


class Way:
    """A way to score designs, as a pytree that owns its tables."""

    name: ClassVar[str]
    does: ClassVar[str]  # the rest of "Scoring ..."
    # The features that it scores exactly; None for all. And those that it only estimates.
    supports: ClassVar[frozenset[str] | None] = None
    estimates: ClassVar[frozenset[str]] = frozenset()

    @classmethod
    def applies(cls, setting: Setting, workload: Workload) -> bool:
        """Whether it is meant for designs of this kind at all."""
        raise NotImplementedError

    @classmethod
    def limit_passed(cls, setting: Setting, workload: Workload) -> str | None:
        """Any reason to decline that is not a feature."""
        return None

    @classmethod
    def declines(cls, setting: Setting, workload: Workload) -> str | None:
        """Why it cannot score these designs, if it cannot."""
        if cls.supports is None:
            return None
        lacking = [
            feature
            for feature in features_of(setting, workload)
            if feature not in cls.supports
        ]
        beyond = [feature for feature in lacking if feature not in cls.estimates]
        if beyond:
            return f"it does not support {' or '.join(beyond)}"
        if lacking and not workload.estimate:
            return f"it only estimates {' and '.join(lacking)} (see estimate=True)"
        return cls.limit_passed(setting, workload)

    @classmethod
    def job(cls, setting: Setting, design: Any) -> type:
        """The kind of network that it gives the back ends."""
        raise NotImplementedError

    def with_demand(self, setting: Setting) -> "Way":
        """For a setting that differs from its own only in demand."""
        return self

    def calls_beside(self, setting: Setting) -> int:
        """How many calls of kept lines it lays out with each design."""
        return 0

    def score(
        self, setting: Setting, design: Any, failure: Failure | None, batch: int
    ) -> Scores:
        raise NotImplementedError
