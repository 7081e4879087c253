"""The ways that a table of times marks a pair without a path."""

import numpy as np

from rtnd_jax.model.completion import LARGEST

# No real time is this large, and also this many times the usual one.
_HUGE = 9999
_TIMES_THE_MEDIAN = 50


def without_huge_times(
    times: np.ma.MaskedArray, source: object
) -> tuple[np.ma.MaskedArray, list[str]]:
    """Masks numbers such as 99999 and 1e20, with a note."""
    values = times.filled(0)
    usual = values[(values > 0) & (values < _HUGE)]
    median = np.median(usual) if usual.size else LARGEST
    digits = np.log10(np.floor(values.clip(1, LARGEST)) + 1)
    all_nines = (digits == np.round(digits)) & (values == values.max())
    huge = (values >= _HUGE) & (
        (values > _TIMES_THE_MEDIAN * median) | all_nines | (values > LARGEST)
    )
    if not huge.any():
        return times, []
    note = f"{source}: {huge.sum():,} times of {values[huge].min():g} or more are taken to mean no path."
    return np.ma.array(values, mask=np.ma.getmaskarray(times) | huge), [note]
