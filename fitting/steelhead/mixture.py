"""Age classes are fitted here as a normal mixture of lengths, for many samples at once.

The method is EM from many starts, sped up by SQUAREM (Varadhan and Roland 2008). Each distinct length is counted once,
so more fish of the same lengths cost nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray
from scipy.special import softmax

from fitting.core import selection
from fitting.core.device import Device, Mapper
from forcing.grid import Floats, Mask

FISH_PER_CLASS = 5

_DRAWN_STARTS, _GROWN_STARTS, _FINALISTS = 40, 24, 6
_FIRST_CYCLES, _MAX_CYCLES, _SAME_LOG_LIKELIHOOD = 10, 1000, 1e-9
_SAMPLES_AT_ONCE, _LEAST_PADDED_SIZE = 8, 128
_ABSENT = -600.0
"""The log weight of a component that a smaller mixture lacks."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """Holds one sample's age classes, in order of length: the paper's `alpha_k`, `mu_k` and `sigma_k`."""

    shares: Floats
    means_mm: Floats
    sds_mm: Floats
    log_likelihood: float
    fish: int
    converged: bool = True

    @property
    def bic(self) -> float:
        """The BIC counts a share, a mean and an sd for each class, less one because the shares sum to 1."""
        return selection.bic(-self.log_likelihood, 3 * self.shares.size - 1, self.fish)

    def log_densities(self, lengths_mm: Floats) -> Floats:
        """Give the log of each class's term in the density of lengths, as (length, class).

        Lopez Arriaza et al. (2017), Eq. 1, for the length `L` of a fish at one site in one year:

            L ~ sum over the age classes k of alpha_k * N(mu_k, sigma_k)
        """
        scores = (lengths_mm[:, None] - self.means_mm) / self.sds_mm
        return np.log(np.maximum(self.shares, 1e-300) / self.sds_mm) - (scores**2 + math.log(2 * math.pi)) / 2

    def memberships(self, lengths_mm: Floats) -> Floats:
        """Give the chance that a fish of each length is in each class, as (length, class)."""
        return softmax(self.log_densities(lengths_mm), axis=1)


def fit_mixtures(
    samples: Sequence[Floats], most_classes: int, least_sd_mm: float, seed: int, device: Device, mapper: Mapper = map
) -> list[list[Mixture]]:
    """Fit Eq. 1 to each sample, with each number of classes that it has the fish for.

    No sample's fit depends on the others. The floor on the sds, the many starts and the need for five fish a class are
    ours.
    """
    rng, tallies = np.random.default_rng(seed), [np.unique(lengths, return_counts=True) for lengths in samples]
    draws = rng.uniform(size=(max(most_classes - 1, 0), 2, _DRAWN_STARTS, most_classes))
    # Samples of a like size share a compiled shape.
    padded_sizes = np.array([max(_LEAST_PADDED_SIZE, 1 << (lengths.size - 1).bit_length()) for lengths, _ in tallies])
    groups = [np.flatnonzero(padded_sizes == size) for size in np.unique(padded_sizes)]
    batches = [
        group[first : first + _SAMPLES_AT_ONCE] for group in groups for first in range(0, group.size, _SAMPLES_AT_ONCE)
    ]
    compiled = device.program(lambda tallies, draws: lax.map(partial(_fit_sample, draws, least_sd_mm), tallies))

    def fit(batch: NDArray[np.intp]) -> list[list[Mixture]]:
        padded = np.zeros((2, _SAMPLES_AT_ONCE, padded_sizes[batch[0]]))
        for row, sample in enumerate(np.resize(batch, _SAMPLES_AT_ONCE)):
            padded[0, row] = tallies[sample][0][-1]
            padded[:, row, : tallies[sample][0].size] = tallies[sample]
        with device.float64():
            arrays = jax.device_get(compiled(tuple(padded), draws))
        return [_unpack(samples[sample].size, *(part[row] for part in arrays)) for row, sample in enumerate(batch)]

    fitted: dict[int, list[Mixture]] = {}
    for batch, mixtures in zip(batches, mapper(fit, batches), strict=True):
        fitted.update(zip(batch.tolist(), mixtures, strict=True))
    return [fitted[sample] for sample in range(len(samples))]


def _unpack(fish: int, parameters: Floats, log_likelihoods: Floats, converged: Mask) -> list[Mixture]:
    """Turn one sample's arrays into its mixtures, with at most one class for each five fish."""
    mixtures = []
    for size in range(1, min(len(parameters), max(fish // FISH_PER_CLASS, 1)) + 1):
        log_shares, means, sds = parameters[size - 1][:, np.argsort(parameters[size - 1][1, :size])]
        mixtures.append(
            Mixture(np.exp(log_shares), means, sds, float(log_likelihoods[size - 1]), fish, bool(converged[size - 1]))
        )
    return mixtures


def _fit_sample(draws: Array, least_sd_mm: float, tally: tuple[Array, Array]) -> tuple[Array, Array, Array]:
    """Fit mixtures of every size to one sample's distinct lengths and their counts.

    It gives each size's (log share | mean | sd, class), its log likelihood and whether it converged. Inside, the
    parameters are (log weight | mean | log sd, class), for lengths as standard scores.
    """
    counts, most = tally[1], draws.shape[-1]
    centre = jnp.average(tally[0], weights=counts)
    scale = jnp.maximum(jnp.sqrt(jnp.average((tally[0] - centre) ** 2, weights=counts)), least_sd_mm)
    lengths, floor, slots = (tally[0] - centre) / scale, jnp.log(least_sd_mm / scale), jnp.arange(most)

    def quantile(share: Floats | Array) -> Array:
        return jnp.interp(share, jnp.cumsum(counts) / counts.sum(), lengths)

    def add_class(smaller: Array, size_and_draws: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array, Array]]:
        """Fit the next larger mixture: a few cycles from every start, then the best few until they settle."""
        size, (where, width) = size_and_draws
        cycle = jax.vmap(partial(_cycle, lengths, counts, floor, slots < size))
        drawn = jnp.stack([jnp.zeros_like(where), quantile(where), jnp.log(0.6) - 2.5 * width], axis=1)
        # The others add one class to the best smaller mixture, so that a larger one never fits worse.
        quantiles = np.linspace(0, 1, _GROWN_STARTS)
        added = jnp.stack(
            [np.full(quantiles.size, -3.0), quantile(quantiles), np.resize([-2.8, -1.5], quantiles.size)], axis=1
        )
        grown = jnp.where(slots == size - 1, added[:, :, None], smaller[None])
        starts = jnp.concatenate([drawn, grown])
        tried, scores = lax.fori_loop(
            0, _FIRST_CYCLES, lambda _, last: cycle(last[0]), (starts, jnp.zeros(len(starts)))
        )
        scores, best = lax.top_k(scores, _FINALISTS)

        def improve(last: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            better, scores = cycle(last[0])
            # One that gains too slowly ever to catch the best need not be waited for.
            enough = jnp.maximum(_SAME_LOG_LIKELIHOOD, (scores.max() - scores) / _MAX_CYCLES)
            return better, scores, scores - last[1] < enough, last[3] + 1

        first = tried[best], scores, jnp.zeros(_FINALISTS, bool), jnp.array(0)
        parameters, scores, is_done, _ = lax.while_loop(
            lambda last: ~last[2].all() & (last[3] < _MAX_CYCLES), improve, first
        )
        winner = scores.argmax()
        return parameters[winner], (parameters[winner], scores.max(), is_done[winner])

    one, score = _cycle(lengths, counts, floor, slots < 1, jnp.zeros((3, most)))
    larger = lax.scan(add_class, one, (jnp.arange(2, most + 1), draws))[1]
    parameters, scores, is_done = (
        jnp.concatenate([first[None], rest]) for first, rest in zip((one, score, jnp.array(True)), larger, strict=True)
    )
    natural = jnp.stack(
        [parameters[:, 0], centre + scale * parameters[:, 1], scale * jnp.exp(parameters[:, 2])], axis=1
    )
    return natural, scores - counts.sum() * jnp.log(scale * math.sqrt(2 * math.pi)), is_done


def _cycle(lengths: Array, counts: Array, floor: Array, is_used: Array, start: Array) -> tuple[Array, Array]:
    """Take one cycle of SQUAREM: two steps of EM, a leap along them, and a third step.

    It also gives the log likelihood before that last step. A leap that lowers it is not taken.
    """

    def allowed(parameters: Array) -> Array:
        """Normalise the weights, hold the sds above their floor, and blank the classes that are not in use."""
        log_weights = jax.nn.log_softmax(jnp.where(is_used, jnp.maximum(parameters[0], _ABSENT), _ABSENT))
        log_sds = jnp.where(is_used, jnp.maximum(parameters[2], floor), 0.0)
        return jnp.stack([log_weights, jnp.where(is_used, parameters[1], 0.0), log_sds])

    def step(parameters: Array) -> tuple[Array, Array]:
        """Take one step of EM, and give the log likelihood before it."""
        log_weights, means, log_sds = parameters[:, :, None]
        logs = log_weights - log_sds - ((lengths[None] - means) * jnp.exp(-log_sds)) ** 2 / 2
        densities = jnp.exp(logs - (top := logs.max(axis=0))[None])
        total = densities.sum(axis=0)
        moments = densities @ ((counts / total)[:, None] * jnp.stack([lengths**0, lengths, lengths**2], axis=1))
        fish = moments[:, 0] + 1e-200
        mean = moments[:, 1] / fish
        variance = jnp.maximum(moments[:, 2] / fish - mean**2, 1e-30)
        return allowed(jnp.stack([jnp.log(fish), mean, jnp.log(variance) / 2])), counts @ (top + jnp.log(total))

    once, _ = step(start := allowed(start))
    twice, score = step(once)
    change, bend = (jnp.where(is_used[None], move, 0.0) for move in (once - start, twice - 2 * once + start))
    reach = jnp.clip(jnp.sqrt(jnp.sum(change**2) / (jnp.sum(bend**2) + 1e-300)), 1, 100)
    leapt, leapt_score = step(allowed(start + 2 * reach * change + reach**2 * bend))
    return jnp.where(leapt_score >= score, leapt, twice), jnp.where(leapt_score >= score, leapt_score, score)
