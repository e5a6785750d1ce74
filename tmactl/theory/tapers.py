"""Amplitude tapers along one axis."""

import math
import warnings

import numpy as np
from scipy.signal import windows

from tmactl.theory.types import Reals


def taper(name: str, count: int, sidelobe_db: float) -> Reals:
    """Amplitudes with a peak of 1 for "chebyshev" or "taylor" at a negative `sidelobe_db`."""
    if name == "chebyshev":
        with warnings.catch_warnings():
            # SciPy's warning concerns spectral analysis, not arrays.
            warnings.filterwarnings("ignore", "This window is not suitable")
            values = windows.chebwin(count, -sidelobe_db)
    else:
        # The fewest near-in sidelobes for which Taylor's pattern reaches its design level.
        a = math.acosh(10 ** (-sidelobe_db / 20)) / math.pi
        nbar = max(2, math.ceil(2 * a * a + 0.5))
        values = windows.taylor(count, nbar, -sidelobe_db)  # type: ignore[call-overload]
    amplitudes = np.abs(np.asarray(values, dtype=np.float64))
    return amplitudes / float(amplitudes.max())
