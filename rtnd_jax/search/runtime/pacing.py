"""How many iterations the device runs before the host looks again, and when a search ends."""

import math

import numpy as np

from rtnd_jax.model.arrays import as_real
from rtnd_jax.search.runtime.loop import MIGRATION, Schedule
from rtnd_jax.search.stopping import Stop

# How long the device runs before the host looks at the clock and at signals.
TURN_SECONDS = 0.15
_NEVER = 2**31 - 1


class Pacer:
    """Turns a stopping rule into schedules for the compiled loop."""

    def __init__(
        self,
        stop: Stop,
        length: int | None,
        sign: int,
        seed: int,
        islands: int,
        closing: float,
    ) -> None:
        """`closing` is about the seconds that rescoring the best designs will take."""
        self.stop = stop
        self.islands = islands
        self.key = np.random.SeedSequence(seed).generate_state(2)
        self.most_iterations = min(stop.iterations or _NEVER, length or _NEVER)
        self.target = math.inf
        if stop.target is not None:
            self.target = sign * stop.target - 1e-6 * abs(stop.target)
        self.deadline = math.inf
        if stop.seconds is not None:
            self.deadline = stop.seconds - max(
                min(0.1, 0.02 * stop.seconds), min(closing, 0.1 * stop.seconds)
            )
        self.now = 0.0
        self.cooling_starts = 0.0
        self.seconds_a_step = 0.0
        self.steps_run = 0
        # The first turn is empty, and only compiles.
        self.steps = 0

    def schedule(self, iteration: int) -> Schedule:
        end = min(iteration + self.steps, self.most_iterations)
        if self.islands > 1:
            next_migration = (iteration // MIGRATION + 1) * MIGRATION
            end = min(end, next_migration)
        time_share = -1.0
        time_share_a_step = 0.0
        if self.stop.seconds is not None:
            cooling_seconds = max(self.deadline - self.cooling_starts, 1e-3)
            time_share = (self.now - self.cooling_starts) / cooling_seconds
            time_share_a_step = self.seconds_a_step / cooling_seconds
        return Schedule(
            seed=self.key,
            first=np.array(iteration, np.int32),
            end=np.array(end, np.int32),
            limit=np.array(self.most_iterations % _NEVER, np.int32),
            time_share=as_real(time_share),
            time_share_a_step=as_real(time_share_a_step),
            patience=np.array(self.stop.patience or _NEVER, np.int32),
            target=as_real(self.target),
        )

    def observe(self, now: float, seconds: float, steps: int, iteration: int) -> None:
        """Takes in a turn of `steps` iterations, and sizes the next."""
        self.now = now
        self.steps_run += steps
        if iteration == 0:
            # A fresh run cools over the time that is left after compiling.
            self.cooling_starts = now
        if steps:
            self.seconds_a_step = seconds / steps
        available = min(TURN_SECONDS, self.deadline - now)
        fitting = available / max(self.seconds_a_step, 1e-9)
        self.steps = int(max(1, min(4 * self.steps, fitting)))

    def share_done(self, iteration: int) -> float:
        return min(1.0, max(self.now / self.deadline, iteration / self.most_iterations))

    def is_over(
        self, iteration: int, merit: float, improved_at: int, interrupted: bool
    ) -> bool:
        if iteration >= self.most_iterations:
            return True
        if iteration == 0:
            return False
        out_of_time = self.now + self.seconds_a_step / 2 >= self.deadline
        stalled = iteration - improved_at >= (self.stop.patience or math.inf)
        good_enough = merit >= as_real(self.target)
        # Islands are only in step at a migration.
        in_step = self.islands == 1 or iteration % MIGRATION == 0
        return interrupted or out_of_time or bool(in_step and (stalled or good_enough))
