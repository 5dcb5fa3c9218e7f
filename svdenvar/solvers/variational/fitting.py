"""Fitting the variances of B's terms to the innovations, by maximum likelihood with a prior (Dee 1995).

The innovations' covariance is R plus the sum of factor[t] H B_t H'. Terms of several lengths compete, so their factors
fit the lengths too. The likelihood is taken over blocks of a few hundred observations, as if those were independent.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from svdenvar.solvers.variational.observed import Sites
from svdenvar.solvers.variational.terms import Term

BLOCK_PER_KIND = 100  # observations: each variable needs pairs of its own
BLOCK_LIMITS = 200, 480
FITTED_BLOCKS = 6
POOL = 50_000  # observations that the blocks are drawn from
STEPS = 8
LARGEST_STEP = 1.0  # in the logarithm of a factor
LARGEST_INNOVATION = 30.0  # errors: past this, one observation would decide the fit


class Belief(NamedTuple):
    """How far a term's variance may be from its default, as standard deviations of its logarithm."""

    family: str
    shared: float  # with the other terms of its family
    own: float


UNRESOLVED = 0.03  # of R: the variance that is expected at scales which no term holds
UNRESOLVED_DOUBT = 1.2


class Fit(NamedTuple):
    factors: np.ndarray  # of each term's variance
    unresolved: np.ndarray  # of R, to be added to it, for each kind of observation
    support: float  # how much the logarithm of the likelihood would fall without the last term


def even_sample(kinds: np.ndarray, most: int) -> np.ndarray:
    """The rising numbers of at most so many observations. The rare kinds are kept whole."""
    if len(kinds) <= most:
        return np.arange(len(kinds))
    counts = np.bincount(kinds)
    rng = np.random.default_rng(0)
    chosen = []
    present = [kind for kind in np.argsort(counts, kind="stable") if counts[kind]]
    for done, kind in enumerate(present):
        size = min(counts[kind], most // (len(present) - done))
        chosen.append(np.flatnonzero(kinds == kind)[rng.choice(counts[kind], size, replace=False)])
        most -= size
    return np.sort(np.concatenate(chosen))


def _pool(kinds: np.ndarray, avoided: np.ndarray | None) -> np.ndarray:
    """The numbers that blocks are drawn from. A variable with too few others keeps even those that are `avoided`."""
    if avoided is None:
        return even_sample(kinds, POOL)
    others = np.bincount(kinds, weights=~avoided)
    numbers = np.flatnonzero(~avoided | (others < BLOCK_PER_KIND)[kinds])
    return numbers[even_sample(kinds[numbers], POOL)]


def choose_blocks(sites: Sites, kinds: np.ndarray, avoided: np.ndarray | None = None) -> list[np.ndarray]:
    """Blocks that share no observation. Each thins out from a centre, so that it has pairs at every distance."""
    left = _pool(kinds, avoided)
    rng = np.random.default_rng(0)
    blocks: list[np.ndarray] = []
    size = np.clip(BLOCK_PER_KIND * len(np.unique(kinds[left])), *BLOCK_LIMITS)
    while len(left) and len(blocks) < FITTED_BLOCKS:
        j, i = sites.j[left], sites.i[left]
        rarity = np.bincount(kinds[left])[kinds[left]] ** -0.5
        centre = rng.choice(len(left), p=rarity / rarity.sum())
        chance = rarity / (np.hypot(j - j[centre], i - i[centre]) + 2.0) ** 1.5
        taken = np.zeros(len(left), bool)
        taken[np.argsort(rng.exponential(size=len(left)) / chance)[:size]] = True
        blocks.append(left[taken])
        left = left[~taken]
    return blocks


def _inverse(covariance: np.ndarray) -> np.ndarray:
    """By Cholesky's factors, which cost a third of what a general inverse does."""
    from scipy.linalg import lapack

    factor, failure = lapack.dpotrf(covariance, lower=True)
    if failure:  # errors so small that rounding outweighs them
        return np.linalg.pinv(covariance, hermitian=True)
    lower, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
    return lower + np.tril(lower, -1).T


class _Block:
    """Some innovations, and the covariance among them of each term that they see: all divided by the errors."""

    def __init__(
        self,
        numbers: np.ndarray,
        terms: Sequence[Term],
        sites: Sites,
        innovation: np.ndarray,
        error: np.ndarray,
        kinds: np.ndarray,
    ) -> None:
        few = sites.only(numbers)
        scale = np.outer(error[numbers], error[numbers])
        matrices = {place: term.among(few, numbers) / scale for place, term in enumerate(terms)}
        for kind in np.unique(kinds[numbers]):
            matrices[len(terms) + int(kind)] = np.diag(UNRESOLVED * (kinds[numbers] == kind))
        self.places = np.array([place for place, matrix in matrices.items() if matrix.any()])
        self._matrices = np.array([matrices[place] for place in self.places])
        self._innovation = np.clip(innovation[numbers] / error[numbers], -LARGEST_INNOVATION, LARGEST_INNOVATION)

    def _covariance(self, factors: np.ndarray) -> np.ndarray:
        return np.tensordot(factors[self.places], self._matrices, 1) + np.eye(len(self._innovation))

    def likelihood(self, factors: np.ndarray) -> float:
        """Its logarithm, but for a constant."""
        covariance = self._covariance(factors)
        return (
            -(np.linalg.slogdet(covariance)[1] + self._innovation @ np.linalg.solve(covariance, self._innovation)) / 2
        )

    def score(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihood's gradient in the logarithms of its terms' factors, and the average information."""
        own = factors[self.places]
        flat = self._matrices.reshape(len(own), -1)
        inverse = _inverse(self._covariance(factors))
        solved = inverse @ self._innovation
        fitted = own[:, None] * (self._matrices @ solved)
        gradient = (fitted @ solved - own * (flat @ inverse.ravel())) / 2
        return gradient, fitted @ inverse @ fitted.T / 2


def _prior_precision(beliefs: Sequence[Belief]) -> np.ndarray:
    families = np.array([belief.family for belief in beliefs])
    shared = np.array([belief.shared for belief in beliefs])
    own = np.array([belief.own for belief in beliefs])
    return np.linalg.inv((families[:, None] == families) * np.outer(shared, shared) + np.diag(own**2))


def fit(
    terms: Sequence[Term],
    beliefs: Sequence[Belief],
    sites: Sites,
    innovation: np.ndarray,
    error: np.ndarray,
    kinds: np.ndarray,
    avoided: np.ndarray | None = None,
) -> Fit:
    """`kinds` numbers the observations' variables. With few observations the factors stay near one.

    `avoided` marks the observations that should not set the variances, if others can.
    """
    chosen = choose_blocks(sites, kinds, avoided)
    blocks = [_Block(numbers, terms, sites, innovation, error, kinds) for numbers in chosen]
    of_kinds = [Belief("unresolved", 0.0, UNRESOLVED_DOUBT)] * (int(kinds.max(initial=0)) + 1)
    precision = _prior_precision([*beliefs, *of_kinds])
    logarithms = np.zeros(len(precision))
    for _ in range(STEPS):
        gradient = -precision @ logarithms
        information = precision.copy()
        for block in blocks:
            own_gradient, own_information = block.score(np.exp(logarithms))
            gradient[block.places] += own_gradient
            information[np.ix_(block.places, block.places)] += own_information
        # The average information is too small for a term that is far too strong, so the step is damped.
        step = np.linalg.solve(information + np.diag(np.abs(gradient) / LARGEST_STEP), gradient)
        logarithms += np.clip(step, -LARGEST_STEP, LARGEST_STEP)
        if np.abs(step).max() < 0.05:
            break
    factors = np.exp(logarithms)
    without_last = np.where(np.arange(len(factors)) == len(terms) - 1, 0, factors)
    support = sum(block.likelihood(factors) - block.likelihood(without_last) for block in blocks)
    return Fit(factors[: len(terms)], UNRESOLVED * factors[len(terms) :], float(support))
