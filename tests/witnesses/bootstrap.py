"""The bootstrap particle filter as in any textbook."""

import numpy as np


def resample(particles, weights, places):
    """On a line they are drawn between the old ones, or a map without noise would leave one."""
    if len(particles) > 1:
        return particles[:, np.searchsorted(weights.cumsum()[:-1], places)]
    order = np.argsort(particles[0])
    below = weights[order].cumsum() - weights[order] / 2
    return np.interp(places, below, particles[0, order])[None]


def bootstrap_filter(particles, move, log_likelihood, outputs, random):
    """The posterior's mean and standard deviation, each [time, row] for `particles[row, particle]`.

    `move(particles, t)` goes from sample `t` to the next, noise included.
    """
    count = particles.shape[1]
    log_weights, means, stds = np.zeros(count), [], []
    for t, y in enumerate(outputs):
        if t:
            particles = move(particles, t - 1)
        log_weights += log_likelihood(particles, y)
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        means.append(particles @ weights)
        stds.append(np.sqrt((particles - means[-1][:, None]) ** 2 @ weights))
        if weights @ weights > 2 / count:
            places = (np.arange(count) + random.random()) / count
            particles = resample(particles, weights, places)
            log_weights[:] = 0.0
    return np.array(means), np.array(stds)
