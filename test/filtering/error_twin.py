"""The error model's arithmetic in plain NumPy, on a whole recording at once."""

import numpy as np
from scipy.special import comb, softmax

ORDERS = (4, 4, 4, 4, 3, 3, 3, 3)
STEPS = (1e3, 10.0, 3.0, 1.0, 0.4, 0.16, 0.06, 0.025, 0.01, 0.004, 0.0016, 6e-4, 2e-4)


def band_filter(band):
    """A difference of block means, which keeps the variance of white noise."""
    order = ORDERS[band]
    taps = (comb(order, np.arange(order + 1)) * (-1.0) ** np.arange(order + 1)).repeat(2**band)
    return taps / np.linalg.norm(taps)


def band_variances(covariance):
    lags = (np.correlate(*[band_filter(band)] * 2, "full") for band in range(len(ORDERS)))
    return np.array([own @ covariance(np.abs(np.arange(len(own)) - len(own) // 2)) for own in lags])


def hypotheses():
    """Rows of band variances, lasting variance, log prior, log odds of motion and steepness."""
    walk, rate = band_variances(lambda lag: -lag / 2), band_variances(lambda lag: lag**3 / 12)
    yield 1.0 + 0.0 * walk, 0.0, 1.0, 0.0, 0.0
    yield from ((1.0 + 4.0**power * rate, 0.0, -3.0, 0.0, 0.0) for power in range(-8, 5))
    yield from ((1.0 + step * walk, 0.0, -1.5, -5.0, 0.0) for step in STEPS)
    for time in 1.5 * 2.0 ** np.arange(6):
        markov = band_variances(lambda lag, time=time: np.exp(-lag / time))
        yield 1.0 + 500.0 * time * markov, 500.0 * time, -time / 22.0, 0.0, 0.5
        for step in (step for step in STEPS[1:8] if step * time >= 0.6):
            size = step * time / 2.0
            yield 1.0 + size * markov, size, min(np.log(step), 0.0) - time / 12.0 - 0.5, 0.0, 2.0


def lasting_variance(values):
    """That of evenly spaced rows on two flat axes: the posterior mean if it is likely, else 0."""
    squares = []
    for band in range(len(ORDERS)):
        if len(values) >= len(taps := band_filter(band)):
            outputs = np.lib.stride_tricks.sliding_window_view(values, len(taps), 0) @ taps
            squares.append(outputs[:: 2**band] ** 2)
    means, filled = np.array([each.mean() for each in squares]), len(squares)
    freedom = 1.0 / (1.0 / np.array([1.2 + 0.8 * len(each) for each in squares]) + 1.0 / 300.0)
    free = -0.5 * (freedom * np.log(means) + np.log1p(10.0 * freedom))
    slopes, scores, sizes = means / 4.0 ** np.arange(filled), [], []
    for shape, size, prior, motion, steepness in hypotheses():
        fewest = np.append(shape > 2.0 * shape[0], True).argmax() + 2 if size else 1
        for cut in range(fewest, filled + 1):
            white = np.average(means[:cut] / shape[:cut], weights=freedom[:cut])
            score = (
                prior - white * size / 0.13**2 - 0.5 * freedom[:cut] @ np.log(white * shape[:cut])
            )
            if cut < filled:
                is_flat = slopes[cut:].max() < 4.0 * slopes[cut - 1]
                score += motion + free[cut:].sum() - steepness * is_flat
            scores.append(score)
            sizes.append(white * size)
    weights = softmax(scores)
    share = weights @ (np.array(sizes) > 0.0)
    return weights @ sizes / share if share > 0.5 else 0.0


def even_steps(stamps):
    """The slope of the line through all stamps so far, from the second on."""
    return np.array([np.polyfit(np.arange(n), stamps[:n], 1)[0] for n in range(2, len(stamps) + 1)])


def joined(first, second):
    """The product of two Gaussians, each as its mean and covariance."""
    gain = first[1] @ np.linalg.inv(first[1] + second[1])
    return first[0] + gain @ (second[0] - first[0]), first[1] - gain @ first[1]
