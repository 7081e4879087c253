"""The options that say how riders choose, what runs beside a design, and what people should reach."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import rtnd_jax as rt
from rtnd_jax.cli.options import Backend, TransferPenalty, option
from rtnd_jax.cli.output import say
from rtnd_jax.model.errors import InputError, check_amount, check_option

if TYPE_CHECKING:
    from rtnd_jax.model.designs import Design, Lines
    from rtnd_jax.model.instance import Instance

Frequency = Annotated[
    float | None,
    option("Vehicles an hour on lines that have none of their own.", "Lines"),
]


@dataclass
class Journeys:
    """How riders find their way."""

    transfer_penalty: TransferPenalty = None
    assignment: Annotated[
        str | None,
        option(
            "quickest: wait for one line; strategies: take any useful one. Default: the instance's.",
            "Riders",
        ),
    ] = None
    walk_weight: Annotated[
        float | None, option("What a minute on foot counts as. Default 1.", "Riders")
    ] = None
    wait_weight: Annotated[
        float | None, option("What a minute of waiting counts as. Default 1.", "Riders")
    ] = None
    backend: Backend = "auto"

    def journeys(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Journeys.__annotations__}


@dataclass
class Riders(Journeys):
    """And how they choose between transit and the competing mode."""

    choice: Annotated[
        str | None, option("logit (the default), piecewise or threshold.", "Riders")
    ] = None
    alpha: Annotated[
        float | None, option("The logit's bias against transit. Default 0.", "Riders")
    ] = None
    beta: Annotated[
        float | None,
        option(
            "The logit's weight on a minute. Default: the instance's, or 0.5.", "Riders"
        ),
    ] = None
    mu: Annotated[
        float | None, option("The threshold: ride if t ≤ mu × u. Default 1.", "Riders")
    ] = None
    strict: Annotated[
        bool, option("The threshold is t < mu × u.", "Riders", "--strict")
    ] = False
    choice_file: Annotated[
        Path | None, option("Alpha and beta, from rtnd calibrate.", "Riders")
    ] = None
    share: Annotated[
        str | None,
        option(
            "Fit alpha so that today's lines have this share of trips: 25%.", "Riders"
        ),
    ] = None

    @property
    def chosen(self) -> bool:
        """Whether any option speaks of the mode choice."""
        given = (
            self.choice,
            self.alpha,
            self.beta,
            self.mu,
            self.choice_file,
            self.share,
        )
        return self.strict or any(value is not None for value in given)

    def _choice(self, city: "Instance") -> Any:
        from rtnd_jax.scoring.options import ScoringOptions, checked_options

        utility = {
            name: value
            for name in ("alpha", "beta")
            if (value := getattr(self, name)) is not None
        }
        threshold = self.mu is not None or self.strict
        kind = self.choice or ("threshold" if threshold else "logit")
        check_option("choice", kind, ["logit", "piecewise", "threshold"])
        if kind == "threshold":
            if utility or self.choice_file or self.share:
                raise InputError(
                    "--alpha, --beta, --share and --choice-file set a logit. Drop them, or the threshold."
                )
            return rt.Threshold(1.0 if self.mu is None else self.mu, self.strict)
        if threshold:
            raise InputError(
                "--mu and --strict set a threshold. Drop them, or use --choice threshold."
            )
        usual = (
            rt.load_choice(self.choice_file)
            if self.choice_file
            else checked_options(ScoringOptions(), city).choice
        )
        logit = rt.Logit if kind == "logit" else rt.PiecewiseLogit
        if isinstance(usual, dict):
            return {
                segment: logit(**vars(own) | utility) for segment, own in usual.items()
            }
        return logit(**vars(usual) | utility)

    def _share(self) -> float:
        assert self.share is not None
        if self.alpha is not None:
            raise InputError("--share fits alpha. Drop it, or --alpha.")
        try:
            share = float(self.share.removesuffix("%")) / (
                100 if self.share.endswith("%") else 1
            )
        except ValueError:
            share = -1
        if not 0 < share < 1:
            raise InputError(
                f"--share is {self.share}; give a share of trips, such as 25%."
            )
        return share

    def arguments(
        self, city: "Instance", running: "Design | None" = None
    ) -> dict[str, Any]:
        """`running` stands for today's network, where the instance has no plan of its own."""
        arguments = self.journeys() | {"choice": self._choice(city)}
        if self.share is None:
            return arguments
        from rtnd_jax.model.parameters import parameters_of

        share = self._share()
        today = running if city.plan is None else city.plan
        if today is None:
            raise InputError(
                "--share needs the network that runs today. Give a timetable, --keep or --start."
            )
        fitted = rt.fit_share(city, today, share, **arguments)
        alpha = float(parameters_of(fitted)["alpha"])
        say(f"Note: alpha {alpha:.4f} gives today's network {share:.1%} of trips.")
        return arguments | {"choice": fitted}


def with_frequency(design: "Design", frequency: float | None) -> Any:
    import numpy as np

    from rtnd_jax.model.arrays import changed

    check_amount("--frequency", frequency)
    if (
        frequency is None
        or not isinstance(design, rt.Lines)
        or design.frequency is not None
    ):
        return design
    return changed(design, frequency=np.full(design.stops.shape[-2], frequency))


@dataclass
class Keeping:
    keep: Annotated[
        Path | None,
        option(
            "Lines that run beside the design: a file, or today.",
            "Lines",
            metavar="DESIGN",
        ),
    ] = None
    frequency: Frequency = None

    @property
    def files(self) -> list[Path]:
        return [] if self.keep is None else [self.keep]

    def note_if_alone(self, city: "Instance", designs: list[Path]) -> None:
        from rtnd_jax.io.designs import is_drawn

        if self.keep is None and city.plan is not None:
            for path in filter(is_drawn, designs):
                say(
                    f"Note: {path} is scored by itself. To add it to today's lines, give --keep today."
                )

    def kept(self, city: "Instance") -> "Lines | None":
        from rtnd_jax.io.designs import load_design

        if self.keep is None:
            return None
        plan = load_design(city, self.keep)
        if not isinstance(plan, rt.Lines):
            raise InputError(
                f"{self.keep} holds links, and --keep takes lines. Mark links as existing instead."
            )
        return with_frequency(plan, self.frequency)


@dataclass
class Reach:
    opportunities: Annotated[
        str | None, option("The zones' column to reach. Default jobs.", "Accessibility")
    ] = None
    within: Annotated[
        float | None, option("The limit in minutes. Default 45.", "Accessibility")
    ] = None
    decay: Annotated[
        float | None,
        option("Soften the limit over about so many minutes.", "Accessibility"),
    ] = None
    people: Annotated[
        str | None,
        option("The column of people who count. Default population.", "Accessibility"),
    ] = None
    groups: Annotated[
        str | None,
        option("More columns of people, to report on: a,b.", "Accessibility"),
    ] = None

    def asked(self, city: "Instance") -> Any:
        """What the options ask for; without any, the usual accessibility if the zones allow it."""
        from rtnd_jax.analysis.comparison import usual_accessibility

        given = {name: value for name, value in vars(self).items() if value is not None}
        if self.groups is not None:
            given["groups"] = [name.strip() for name in self.groups.split(",")]
        return rt.Accessibility(**given) if given else usual_accessibility(city)

    @property
    def given(self) -> bool:
        return any(value is not None for value in vars(self).values())
