"""Fit the glitch population to LISA Pathfinder's catalogue, and print the constants of its module.

    python -m benchmarks.fit_pathfinder FOLDER

FOLDER holds the two files *parameters_ordinary.txt and *intervals_ordinary.txt of Baghi et al. (2022),
which come with LISA Glitch's repository and with the package jaxglitches. Both fits are by expectation
maximisation, and keep the likeliest of some seeded starts.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import special, stats

#: Of five to eight kinds, the Bayesian information criterion prefers seven. The number of states is assumed.
STATES, KINDS, STARTS, ROUNDS = 5, 7, 6, 80
#: The catalogue's own fits that failed: at the bound of the decay in s, or with no amplitude in m/s.
LONGEST_DECAY, LEAST_VELOCITY = 4.9e4, 1e-16
#: In decades squared. A fifth of the decays lie on the catalogue's lower bound, with no spread at all.
VARIANCE_FLOOR = 1e-3


def load(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The intervals in s, and (decay, velocity) of the events that are kept."""
    intervals, events = (
        np.loadtxt(next(folder.glob(f"*{name}_ordinary.txt"))) for name in ("intervals", "parameters")
    )
    return intervals[:, 0], events[(events[:, 0] < LONGEST_DECAY) & (abs(events[:, 1]) > LEAST_VELOCITY), :2]


def fit_intervals(intervals: np.ndarray, seed: int) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """A hidden Markov chain with a gamma law in each state: log likelihood, means, shapes, transitions."""
    mean = np.quantile(intervals, (np.arange(STATES) + np.random.default_rng(seed).random(STATES)) / STATES)
    shape, moves = np.full(STATES, 3.0), 0.7 * np.eye(STATES) + 0.3 / STATES
    for _ in range(ROUNDS):
        density = stats.gamma.pdf(intervals[:, None], shape, scale=mean / shape)
        ahead, behind, norms = density / STATES, np.ones_like(density), np.empty(len(intervals))
        for i in range(len(intervals)):
            if i:
                ahead[i] = ahead[i - 1] @ moves * density[i]
            norms[i] = ahead[i].sum()
            ahead[i] /= norms[i]
        for i in range(len(intervals) - 1, 0, -1):
            behind[i - 1] = moves @ (density[i] * behind[i]) / norms[i]
        moves = moves * (ahead[:-1].T @ (density * behind / norms[:, None])[1:])
        # Closed into a ring, the chain spends as long in each state as the catalogue did, and keeps its rate.
        moves += np.outer(ahead[-1], ahead[0] * behind[0])
        moves /= moves.sum(axis=1, keepdims=True)
        share = ahead * behind / (ahead * behind).sum(axis=0)
        mean = intervals @ share
        gap = np.maximum(np.log(mean) - np.log(intervals) @ share, 1e-4)
        shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)  # Minka 2002, within 1.5%
    order = np.argsort(mean)
    return np.log(norms).sum(), mean[order], shape[order], moves[np.ix_(order, order)]


def fit_shapes(events: np.ndarray, seed: int) -> tuple[float, np.ndarray]:
    """A Gaussian mixture in log10 of decay and speed: log likelihood, and a row for each component."""
    points = np.log10(abs(events))
    share, mean = np.full(KINDS, 1 / KINDS), np.random.default_rng(seed).choice(points, KINDS, replace=False)
    spread = np.array([np.cov(points.T) / 4] * KINDS)
    for _ in range(ROUNDS):
        logs = (
            np.log(share)
            + np.array([stats.multivariate_normal.logpdf(points, *p) for p in zip(mean, spread)]).T
        )
        weight = special.softmax(logs, axis=1)
        share, mean = weight.mean(axis=0), weight.T @ points / weight.sum(axis=0)[:, None]
        spread = np.array([np.cov(points.T, aweights=w, ddof=0) for w in weight.T]) + VARIANCE_FLOOR * np.eye(
            2
        )
    sigma = np.sqrt(spread[:, [0, 1], [0, 1]])
    rows = np.column_stack([share, mean, sigma, spread[:, 0, 1] / sigma.prod(axis=1)])
    return special.logsumexp(logs, axis=1).sum(), rows[np.argsort(mean[:, 0])]


def fit(folder: Path) -> dict[str, np.ndarray]:
    intervals, events = load(folder)
    _, mean, shape, moves = max((fit_intervals(intervals, s) for s in range(STARTS)), key=lambda f: f[0])
    _, kinds = max((fit_shapes(events, s) for s in range(STARTS)), key=lambda f: f[0])
    return {
        "MEAN_INTERVAL": mean,
        "GAMMA_SHAPE": shape,
        "TRANSITIONS": moves.round(4),
        "KINDS": kinds,
        "EXTREMES": np.array([abs(events).min(axis=0), abs(events).max(axis=0)]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    for name, values in fit(parser.parse_args().folder).items():
        print(f"{name} = np.array({np.vectorize(lambda v: float(f'{v:.4g}'))(values).tolist()})")


if __name__ == "__main__":
    main()
