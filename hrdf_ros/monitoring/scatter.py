"""A sensor's outliers and noise, from its own values alone.

Innovations show that these are not as stated, but not their size: a filter with the wrong levels
is thrown about by the one, and takes the other for outliers.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hrdf_ros.monitoring.trace import Trace
from hrdf_ros.sphere.geometry import normalize

_NEIGHBOURS = -4, -3, -2, -1, 1, 2, 3, 4
_FAR = 5.0  # times the distance that a quarter of the values keep within


class Scatter(NamedTuple):
    """What the recent values show.

    Attributes:
        outliers: Their share, if they may fall anywhere.
        variance: That of the rest, per axis.
        error: Its standard error.
    """

    outliers: float
    variance: float
    error: float


def scatter(trace: Trace, freedom: int) -> Scatter:
    """An outlier is far from nearly all of its neighbours. Noise makes steps lead back."""
    values = normalize(trace.rows.values + 1e-300)
    is_turn = values.shape[1] == 4
    scale, has_sign = 2.0 if is_turn else 1.0, not is_turn and trace.state != "axis"
    cosines = np.array([(values * np.roll(values, k, axis=0)).sum(axis=1) for k in _NEIGHBOURS])
    angles = scale * np.arccos((cosines if has_sign else np.abs(cosines)).clip(-1.0, 1.0))
    apart = np.sort(angles, axis=0)[1]
    far = min(_FAR * float(np.quantile(apart, 0.25)), 0.25 * math.pi)
    is_kept = apart <= far
    # Some outliers fall near the others by chance.
    near = (far / math.pi, 0.5 - 0.5 * math.cos(far), (far - math.sin(far)) / math.pi)[freedom - 1]
    share = min(float(1.0 - is_kept.mean()) / (1.0 - near), 0.9)
    kept = values[is_kept]
    if len(kept) < 6:
        return Scatter(share, 0.0, math.inf)
    if not has_sign:
        kept[1:] *= np.sign((kept[1:] * kept[:-1]).sum(axis=1) + 1e-300).cumprod()[:, None]
    steps = scale * np.diff(kept, axis=0)
    terms = -(steps[1:] * steps[:-1]).sum(axis=1) / freedom
    return Scatter(share, float(terms.mean()), float(terms.std()) / math.sqrt(len(terms)))
