"""How fish move of themselves: the paper's search, a choosier one, a random walk and diffusion."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import erf, erfinv

from ibm.arrays import Scalar, gather, pytree, static
from ibm.habitat import NEIGHBOURS, Fields, Habitat, is_reachable, neighbour_view
from ibm.model import Stride
from ibm.senses import SeenFish

_TURN_BITS = 12


@pytree
class AreaSearch:
    """The paper's area-restricted search swims toward the richest cell around, with an error in the heading."""

    speed_lengths_per_s: Scalar
    half_turn_tangent: Array
    """This is `tan(turn / 2)` for 4,096 equally likely turns.

    One look-up and a division then replace a normal deviate, a sine and a cosine.
    """

    @classmethod
    def build(cls, speed_lengths_per_s: float, turn_sd_deg: float, turn_limit_deg: float) -> "AreaSearch":
        """Make the search, with turns from a normal distribution that is truncated at the limit either way."""
        quantile = (np.arange(2**_TURN_BITS) + 0.5) / 2 ** (_TURN_BITS - 1) - 1
        scale_deg = np.sqrt(2) * turn_sd_deg
        turn_deg = scale_deg * erfinv(quantile * erf(turn_limit_deg / scale_deg)) if scale_deg else 0 * quantile
        return cls(speed_lengths_per_s, jnp.asarray(np.tan(np.radians(turn_deg) / 2), dtype=jnp.float32))

    def survey(self, today: Fields, habitat: Habitat) -> Array:
        """Find, for each cell, the one with most prey among itself and its eight neighbours."""
        return best_neighbour(jnp.asarray(today.prey), habitat)

    def displacement_m(self, here: Array, fish: SeenFish, stride: Stride) -> tuple[Array, Array]:
        """Swim toward the centre of the chosen cell, but turned aside by a random angle.

        Vasbinder et al. (2024), section 2.3, give the rule in words:

            heading  = direction to that centre + turn        turn is normal, within 45 degrees either way
            distance = min(speed * length * dt, distance to that centre)

        The speed, the sd of the turn and the stop at the centre are ours.
        """
        rows, columns = neighbour_offset(here)
        east_m, north_m = stride.spacing.to_metres(
            rows.astype(jnp.float32) - fish.position.row_offset,
            columns.astype(jnp.float32) - fish.position.column_offset,
        )
        reach_m = _reach_m(fish, self.speed_lengths_per_s, stride)
        share = jnp.sqrt(jnp.minimum(reach_m**2 / (east_m**2 + north_m**2 + 1e-12), 1.0))
        # The barrier keeps the hash out of the look-up's loop, which has no vector instructions.
        tangent = gather(self.half_turn_tangent, lax.optimization_barrier(stride.draws.bits() >> (32 - _TURN_BITS)))
        scale, cos, sin = share / (1 + tangent**2), 1 - tangent**2, 2 * tangent
        return scale * (east_m * cos - north_m * sin), scale * (east_m * sin + north_m * cos)


@pytree
class ScoredSearch:
    """This search makes the same swim, toward a cell that each fish picks for itself. It is ours.

    Each of the nine cells that it can reach has a gain, which is its prey or the fish's growth there:

        score = (gain - gain at home) / mean(abs(gain)) - avoidance * risk

    The risk is the rate of exposure there, summed over the predators with `ibm.scenarios.avoidance_weights`.
    """

    search: AreaSearch
    by_growth: bool = static()
    avoidance: Scalar
    softness: Scalar | None
    """A cell's chance goes with exp(score / softness). With None, the best is taken."""

    def survey(self, today: Fields, habitat: Habitat) -> Array:
        return jnp.asarray(today.prey)

    def displacement_m(self, here: Array, fish: SeenFish, stride: Stride) -> tuple[Array, Array]:
        """Choose a cell by its score, and swim toward it. The first of `NEIGHBOURS` wins a tie."""
        scores = self._scores(fish, stride)
        best = reduce(jnp.maximum, scores)
        if self.softness is None:
            is_taken = [score == best for score in scores]
        else:
            # In units of the best cell's chance, so that nothing overflows.
            chances = [jnp.exp((score - best) / self.softness) for score in scores]
            totals = [sum(chances[: place + 1]) for place in range(len(chances))]
            drawn = stride.draws.uniform(1) * totals[-1]
            is_taken = [(total >= drawn) & (chance > 0) for total, chance in zip(totals, chances, strict=True)]
        chosen = jnp.full(best.shape, _pack(0, 0), dtype=jnp.int32)
        for offset, taken in reversed(list(zip(NEIGHBOURS, is_taken, strict=True))):
            chosen = jnp.where(taken, _pack(*offset), chosen)
        return self.search.displacement_m(chosen, fish, stride)

    def _scores(self, fish: SeenFish, stride: Stride) -> list[Array]:
        """Score each of `NEIGHBOURS` for each fish. A cell that it cannot reach scores minus infinity."""
        day, own = stride.day, fish.position.cell
        around = gather(day.habitat.open_water, own)
        reachable = [is_reachable(around, *offset) for offset in NEIGHBOURS]
        cells = [day.habitat.in_layer(day.habitat.beside(own, *offset), fish.layer) for offset in NEIGHBOURS]

        def gain(cell: Array) -> Array:
            if self.by_growth:
                return day.model.growth_cm_per_day(gather(day.survey.for_growth, cell), fish)
            return jnp.asarray(gather(day.survey.movements[stride.draws.stream], cell))

        def risk(cell: Array) -> Scalar:
            if not day.avoidance_weights:
                return 0.0
            rates = day.model.exposures_per_day(gather(day.survey.predators, cell), fish)
            return sum(jax.tree.leaves(jax.tree.map(jnp.multiply, rates, day.avoidance_weights)))

        gains = [jnp.where(can_reach, gain(cell), 0.0) for can_reach, cell in zip(reachable, cells, strict=True)]
        mean_gain = sum(map(jnp.abs, gains)) / sum(can_reach.astype(jnp.float32) for can_reach in reachable)
        per_gain = jnp.where(mean_gain > 1e-30, 1 / mean_gain, 0.0)
        # Less the gain at home, so that rounding makes no ties.
        return [
            jnp.where(can_reach, (there - gains[0]) * per_gain - self.avoidance * risk(cell), -jnp.inf)
            for can_reach, there, cell in zip(reachable, gains, cells, strict=True)
        ]


@pytree
class RandomWalk:
    """A random walk is the null behaviour: full speed, in a new direction at each step."""

    speed_lengths_per_s: Scalar

    def survey(self, today: Fields, habitat: Habitat) -> None:
        return None

    def displacement_m(self, here: None, fish: SeenFish, stride: Stride) -> tuple[Array, Array]:
        reach_m, heading = _reach_m(fish, self.speed_lengths_per_s, stride), 2 * np.pi * stride.draws.uniform()
        return reach_m * jnp.cos(heading), reach_m * jnp.sin(heading)


@pytree
class Diffusion:
    """Diffusion stands for the eddies that the grid leaves out. It is ours.

    With diffusivity `K`, each coordinate's variance grows as `2 * K * t`:

        move east, move north = sqrt(2 * K * dt) * a normal deviate each
    """

    diffusivity_m2_per_s: Scalar

    def survey(self, today: Fields, habitat: Habitat) -> None:
        return None

    def displacement_m(self, here: None, fish: SeenFish, stride: Stride) -> tuple[Array, Array]:
        sd_m = jnp.sqrt(2 * self.diffusivity_m2_per_s * stride.seconds)
        return sd_m * stride.draws.normal(0), sd_m * stride.draws.normal(1)


def best_neighbour(score: Array, habitat: Habitat) -> Array:
    """Find, for each cell, the reachable cell around it with the highest score. Read it with `neighbour_offset`."""
    ringed = jnp.pad(score, 1)
    best_score, best = score, jnp.full(score.shape, _pack(0, 0), dtype=jnp.int32)
    for rows, columns in NEIGHBOURS[1:]:
        candidate = neighbour_view(ringed, rows, columns)
        better = is_reachable(habitat.open_water, rows, columns) & (candidate > best_score)
        best_score, best = jnp.where(better, candidate, best_score), jnp.where(better, _pack(rows, columns), best)
    return best


def neighbour_offset(packed: Array) -> tuple[Array, Array]:
    """Unpack a chosen neighbour into the rows and columns that lead to it."""
    return (packed >> 2) - 1, (packed & 3) - 1


def _pack(rows: int, columns: int) -> int:
    return 4 * (rows + 1) + columns + 1


def _reach_m(fish: SeenFish, speed_lengths_per_s: Scalar, stride: Stride) -> Array:
    """Give the distance that each fish can swim in this step."""
    return fish.length_mm * (speed_lengths_per_s * stride.seconds / 1000)
