"""The parameters that a fit may move, and the weak prior that holds each near its default."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from rtnd_jax.model.arrays import Array
from rtnd_jax.model.choice import Threshold
from rtnd_jax.model.errors import InputError, check_option
from rtnd_jax.model.instance import Instance, assumptions_in, has_zones
from rtnd_jax.model.parameters import parameters_of
from rtnd_jax.model.segments import is_placed
from rtnd_jax.model.travel import Travel, made_of
from rtnd_jax.scoring.options import ScoringOptions

ALL = "all"
POSITIVE, SHARE, ANY = "positive", "share", "any"
WEIGHTS = ("walk_weight", "wait_weight", "transfer_penalty")


class Unknown(NamedTuple):
    kind: str
    spread: float  # of the prior, in the value's logarithm or log-odds, or in itself
    centre: float = 1.0  # a positive one whose default is 0 starts from this

    def at(self, deviations: Any, library: Any = np) -> Any:
        step = self.spread * deviations
        if self.kind == POSITIVE:
            return self.centre * library.exp(step)
        if self.kind == SHARE:
            return 1 / (1 + library.exp(-special.logit(self.centre) - step))
        return self.centre + step


_PRIORS = {
    "trip_rate": Unknown(POSITIVE, 0.3),
    "trip_factor": Unknown(POSITIVE, 1.0),
    "trip_distance": Unknown(POSITIVE, 0.7),
    "trip_power": Unknown(POSITIVE, 1.0, 0.2),
    "home_pull": Unknown(POSITIVE, 1.0, 0.05),
    "job_trips": Unknown(POSITIVE, 1.0, 0.1),
    "centre_pull": Unknown(POSITIVE, 0.5),
    "car_speed": Unknown(POSITIVE, 0.5),
    "parking": Unknown(POSITIVE, 1.0, 8.0),
    "ticket_km": Unknown(POSITIVE, 1.0, 0.05),
    "short_trip": Unknown(POSITIVE, 1.0, 20.0),
    "short_drive": Unknown(POSITIVE, 1.0, 20.0),
    "drive_start": Unknown(POSITIVE, 0.7, 5.0),
    "drive_weight": Unknown(POSITIVE, 0.7),
    "car_share": Unknown(SHARE, 1.0),
    "car_density": Unknown(POSITIVE, 0.7, 1.0),
    "no_car": Unknown(POSITIVE, 0.7, 15.0),
    "walk_weight": Unknown(POSITIVE, 0.5),
    "wait_weight": Unknown(POSITIVE, 0.5),
    "transfer_penalty": Unknown(POSITIVE, 0.7, 2.0),
}


class Unknowns(NamedTuple):
    """A point is each one's deviation from its centre, in spreads."""

    priors: Mapping[str, Unknown]
    held: Mapping[str, float]  # the other assumptions and weights

    def values_at(self, point: Array, library: Any = np) -> dict[str, Any]:
        moved = {
            name: prior.at(deviation, library)
            for (name, prior), deviation in zip(self.priors.items(), point)
        }
        return dict(self.held) | moved


def _on_offer(hourly: Instance, travel: Travel, is_timed: bool) -> list[str]:
    """Those of the instance's assumptions and weights that its riders depend on."""
    assumed = assumptions_in(hourly.defaults)
    made = made_of(hourly)
    has_people = (
        is_placed(hourly) and {"population", "jobs"} <= hourly.zone_columns.keys()
    )
    has_usual_segments = not travel.segments and bool(
        assumed.drive_access or assumed.no_car
    )
    gravity = "demand" in made and travel.period_demand is None
    conditions = {
        (
            "trip_rate",
            "trip_distance",
            "trip_power",
            "home_pull",
            "job_trips",
            "centre_pull",
        ): gravity,
        ("trip_factor",): not gravity,
        ("car_speed",): "alt_time" in made,
        ("parking",): has_people,
        ("ticket_km", "short_trip"): is_placed(hourly),
        ("drive_start", "drive_weight", "short_drive"): assumed.drive_access > 0,
        ("car_share", "no_car"): has_usual_segments and is_placed(hourly),
        ("car_density",): has_usual_segments and has_people,
        ("walk_weight",): has_zones(hourly),
        ("wait_weight",): is_timed,
        ("transfer_penalty",): True,
    }
    return [name for names, holds in conditions.items() if holds for name in names]


def _prior_of_field(name: str, value: float) -> Unknown:
    field = name.rpartition(".")[2]
    if field == "beta" and value > 0:
        return Unknown(POSITIVE, 0.7, value)
    if field == "alpha":
        return Unknown(ANY, 1.5, value)
    return Unknown(ANY, max(abs(value), 0.1) if value else 1.0, value)


def names_in(fit: str | Sequence[str]) -> list[str]:
    return [name.strip() for name in (fit.split(",") if isinstance(fit, str) else fit)]


def unknowns_for(
    hourly: Instance,
    travel: Travel,
    options: ScoringOptions,
    is_timed: bool,
    fit: str | Sequence[str],
) -> Unknowns:
    """`options` have nothing left to a default."""
    choices = (
        options.choice.values()
        if isinstance(options.choice, dict)
        else [options.choice]
    )
    if any(type(choice) is Threshold for choice in choices):
        raise InputError(
            "A threshold's derivatives are 0, so it cannot be fitted. Use the logit."
        )
    held = vars(assumptions_in(hourly.defaults)).copy()
    for name in WEIGHTS:
        weight = getattr(options, name)
        held[name] = 1.0 if weight is None else float(weight)
    priors = {}
    for name in _on_offer(hourly, travel, is_timed):
        centre = held[name] or _PRIORS[name].centre
        priors[name] = _PRIORS[name]._replace(
            centre=min(centre, 0.99) if name == "car_share" else centre
        )
    for name, value in parameters_of(options.choice).items():
        priors[f"choice.{name}"] = _prior_of_field(name, float(value))

    names = [name for name in names_in(fit) if not name.startswith("-")]
    if names == [ALL]:
        # A segment's own fields are fitted one by one, or by name.
        is_segmented = isinstance(options.choice, dict)
        wanted = [
            name for name in priors if not (is_segmented and name.count(".") == 1)
        ]
    else:
        offered = {name.removeprefix("choice."): name for name in priors}
        for name in names:
            check_option(
                "parameter to fit on this instance:", name.replace("-", "_"), offered
            )
        wanted = [offered[name.replace("-", "_")] for name in names]
    held_back = {name[1:] for name in names_in(fit) if name.startswith("-")}
    wanted = [name for name in wanted if name.rpartition(".")[2] not in held_back]
    if not wanted:
        raise InputError(
            "There is nothing to fit. Give 'all', or names such as alpha and beta."
        )
    return Unknowns({name: priors[name] for name in wanted}, held)


def fields_in(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the choice."""
    return {
        name.removeprefix("choice."): value
        for name, value in values.items()
        if name.startswith("choice.")
    }
