"""The way from a fish's exposure to predators to its hazard, and from there to the cohort's survival.

Unless the fish avoid it, predation alters neither paths nor growth. So all this is arithmetic on the exposures of a
single run of the fish. It works on NumPy and JAX arrays alike.
"""

from collections.abc import Sequence

from ibm.arrays import Numbers, Scalar, array_module, pytree, static
from ibm.fish import Body, Exposure
from ibm.scenarios import Scenario


@pytree
class Risks:
    """All the risk that each fish has run since its release, apart from background mortality."""

    exposures: tuple[Exposure, ...]
    further_hazard: Numbers | None = None
    """The summed hazard of hunger, heat, the transit and a user's own causes, if the study has any."""

    @classmethod
    def run_by(cls, body: Body) -> "Risks":
        return cls(body.exposures, body.further_hazard)

    def added_to(self, hazard: Numbers) -> Numbers:
        """Add the further hazard, if there is one, to another."""
        return hazard if self.further_hazard is None else hazard + self.further_hazard


@pytree
class CohortLosses:
    """A cohort's losses in one scenario. Survival is kept as its logarithm, which has a gradient where none survive."""

    log_survival: Numbers
    predation_mortality: Numbers
    predation_mortality_90d: Numbers
    further_mortality: Numbers
    """What the further causes take from the logarithm of the worth that there would be without predators."""


@pytree
class Mortality:
    """The strength of every cause of death in one year."""

    scenarios: tuple[Scenario, ...] = static()
    weights: Numbers
    """Alpha times pressure in 1/day, as (scenario, predator).

    Vasbinder et al. (2024), Eq. 3, gives the daily rate of encounter:

        lambda = f * alpha

    Here `f` is the predator's abundance and diet. Its map, which the paper also counts in `f`, is in the exposure.
    """
    background_per_day: Scalar

    def predation_hazard(self, scenario: Scenario, exposures: Sequence[Exposure]) -> Numbers:
        """Sum each fish's predation mortality over the days and the predators.

        Vasbinder et al. (2024), Eq. 1, gives the rate for fish `i` at step `t`:

            mu[i, t] = lambda * (1 - Phi(x[i, t])) / Phi(m / s)

        The fraction is `GapeLimited.vulnerability`, and an exposure is its sum over the steps. So the sum of `mu * dt`
        is `weights` times the exposure. The paper has one predator; adding the hazards of several is ours.
        """
        return weighted_exposure(scenario, exposures, list(self.weights[self.scenarios.index(scenario)]))

    def background_hazard(self, days_at_sea: Numbers, share: Numbers) -> Numbers:
        """Give the hazard of background mortality, with each fish's worth at entry as part of it."""
        return self.background_per_day * days_at_sea - array_module(share).log(share)

    def share_alive(self, scenario: Scenario, risks: Risks, days_at_sea: Numbers) -> Numbers:
        """Give each super-individual's worth over its worth at release.

        Vasbinder et al. (2024), sections 2.3.2 and 2.5, with the constant natural mortality `M`:

            exp(-sum((M + mu) * dt))

        The hazards of any further causes add to those.
        """
        hazard = risks.added_to(
            self.predation_hazard(scenario, risks.exposures) + self.background_per_day * days_at_sea
        )
        return array_module(hazard).exp(-hazard)

    def cohort_losses(
        self,
        scenario: Scenario,
        end: Risks,
        day90: Risks,
        days_at_sea: Numbers,
        share: Numbers,
    ) -> CohortLosses:
        """Sum the worth of a cohort's fish, each of which entered with its `share` of the whole.

        Vasbinder et al. (2024), section 2.5, take both from the fall in worth:

            survival            = worth at the end / worth at entry
            predation mortality = -ln(worth at the end / worth at the end without predators)

        The paper counts only the fish on the shelf. We count them all, so that no worth goes missing.
        """
        at_end = self.predation_hazard(scenario, end.exposures)
        at_day90 = self.predation_hazard(scenario, day90.exposures)
        xp = array_module(at_end)
        at_entry = xp.broadcast_to(-xp.log(share), at_end.shape)
        background = xp.broadcast_to(self.background_hazard(days_at_sea, share), at_end.shape)
        unhunted, unhunted_day90 = end.added_to(background), day90.added_to(at_entry)
        log_worth_at_end, log_worth_unhunted = log_worth(unhunted + at_end), log_worth(unhunted)
        has_further = end.further_hazard is not None
        return CohortLosses(
            log_survival=log_worth_at_end - log_worth(at_entry),
            predation_mortality=log_worth_unhunted - log_worth_at_end,
            predation_mortality_90d=log_worth(unhunted_day90) - log_worth(unhunted_day90 + at_day90),
            further_mortality=log_worth(background) - log_worth_unhunted if has_further else 0 * log_worth_unhunted,
        )


def weighted_exposure(scenario: Scenario, exposures: Sequence[Exposure], weights: Sequence[Scalar]) -> Numbers:
    """Sum each fish's exposures to the predators, of the kind that the scenario uses, each times its weight."""
    first, *rest = (weight * scenario.pick(exposure) for exposure, weight in zip(exposures, weights, strict=True))
    return sum(rest, start=first)


def log_worth(summed_hazard: Numbers) -> Numbers:
    """Give `ln(sum(exp(-hazard)))`, the logarithm of the worth that is left."""
    xp = array_module(summed_hazard)
    least = xp.min(summed_hazard)  # so that no hazard is too great for exp
    return xp.log(xp.sum(xp.exp(least - summed_hazard))) - least
