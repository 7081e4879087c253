"""Factors on zones that bring the model to the counts.

Each step moves a zone by the mean error of the counts that its riders are in, so zones that share their stations
move together. Solving for the factors outright meets the counts more closely, and spoils forecasts for others.
"""

import numpy as np
from scipy.sparse import csr_array

from rtnd_jax.analysis.forecast.expected import Expected
from rtnd_jax.analysis.forecast.likelihood import FLOOR

_STEPS = 15
LARGEST_FACTOR = 4.0


class Pivoter:
    """`totals` adds counts up into those that are to be met: (totals, counts)."""

    def __init__(self, expected: Expected, totals: csr_array, zones: int) -> None:
        self.expected = expected
        self.totals = totals
        self.zones = zones
        rows = expected.rows
        # Trips from outside are counts themselves, and keep their size.
        self._is_inside = (rows.origin < zones) & (rows.destination < zones)
        self._ends = [
            np.minimum(end, zones - 1) for end in (rows.origin, rows.destination)
        ]

    def pivoted(self, riders: np.ndarray, factors: np.ndarray) -> np.ndarray:
        origin, destination = self._ends
        return riders * np.where(
            self._is_inside, factors[origin] * factors[destination], 1
        )

    def _by_zone(self, amounts: np.ndarray) -> np.ndarray:
        leaving, arriving = (
            np.bincount(end, amounts * self._is_inside, self.zones)
            for end in self._ends
        )
        return leaving + arriving

    def factors(
        self, riders: np.ndarray, observed: np.ndarray, used: np.ndarray
    ) -> np.ndarray:
        """From the counts that are `used`."""
        totals = csr_array(self.totals * used)
        counted = totals @ self.expected.counted
        wanted = totals @ observed
        floor = FLOOR * wanted.mean()
        # Riders who are in no count hold their zone back.
        times_counted = np.maximum(counted.sum(axis=0), 1)
        logarithms = np.zeros(self.zones)
        limit = np.log(LARGEST_FACTOR)
        for _ in range(_STEPS):
            now = self.pivoted(riders, np.exp(logarithms))
            errors = np.log((wanted + floor) / (counted @ now + floor))
            weight = self._by_zone(now * times_counted)
            step = self._by_zone(now * (errors @ counted)) / np.where(
                weight > 0, weight, 1
            )
            logarithms = (logarithms + 0.8 * step).clip(-limit, limit)
        return np.exp(logarithms)
