"""Whether a model's lives can be summed out and, if they cannot, what stands in the way."""

from collections.abc import Iterator
from dataclasses import dataclass

from demoscape.ibm.processes.dispersal import Dispersal, DispersalKernel
from demoscape.ibm.processes.population import Dynamics, Population, RecruitsFrom
from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.data.counts import CountForm
from demoscape.study.formulas.rates import Link

_MOST_MEASURES = 3  # each multiplies the work by the order of a Gauss-Hermite rule


@dataclass(frozen=True)
class Obstacle:
    cause: str  # a clause that follows "because"
    change: str  # to the study, that gives the nearest model without it
    is_correctable: bool = False  # MCMC can correct for it: see `pseudo_marginal`


def lives_last(population: Population) -> bool:
    """Whether an animal can be alive in more than one period."""
    return population.dynamics != Dynamics.INDEPENDENT and len(population.trend) > 1


def has_recruits(population: Population) -> bool:
    return population.dynamics == Dynamics.OPEN and lives_last(population)


def has_realised_parents(population: Population) -> bool:
    return has_recruits(population) and population.source != RecruitsFrom.EXPECTED


def dispersal_of(population: Population, group: int) -> Dispersal:
    """As `kernel_of`, which only kernels can call."""
    takes_natal = population.nestling[group] and population.natal.kind
    return population.natal if takes_natal else population.movement


def varies_in_space(dispersal: Dispersal) -> bool:
    return bool(len(dispersal.gradient) or dispersal.scale.patch_stride)


def marking_surveys(model: IndividualModel) -> list[int]:
    """The numbers of those that identify animals."""
    return [n for n, survey in enumerate(model.surveys) if not isinstance(survey, CountSurvey)]


def _can_leave_range(population: Population) -> bool:
    """Whether its links could make a rate impossible at the assumed numbers alone."""
    survival, recruitment = population.survival.link, population.recruitment.link
    can_pass_one = survival == Link.LOG and bool(population.follows_abundance)
    return can_pass_one or Link.IDENTITY in (survival, recruitment)


def _couplings(population: Population) -> Iterator[Obstacle]:
    """The ways in which one animal's life depends on another's."""
    is_correctable = has_realised_parents(population) and not _can_leave_range(population)
    if has_realised_parents(population):
        nearby = population.natal.kind >= DispersalKernel.NORMAL
        cause = f"recruits {'settle near' if nearby else 'come from'} the realised parents"
        yield Obstacle(cause, 'take recruitment from = "expected"', is_correctable and not nearby)
    if lives_last(population) and (population.follows_abundance or population.neighbourhood.radius):
        change = "leave N and local_density out of the formulas"
        by_place = population.neighbourhood.radius or population.movement.emigration
        yield Obstacle(
            "a rate depends on the other animals", change, is_correctable and not by_place
        )
    if population.inhibition.by >= 0:
        yield Obstacle("one species inhibits another", "leave out the inhibition")
    if population.removals.any():
        yield Obstacle("known removals are a sample of all the animals", "leave out the removals")
    if population.family.rule or population.family.splits:
        change = "leave out parentage and fecundity"
        yield Obstacle("family records tie animals to each other", change)


def obstacles(model: IndividualModel) -> list[Obstacle]:
    found = [one for member in model.community.members for one in _couplings(member)]
    for survey in model.surveys:
        change = f"leave out {survey.name}"
        counts, kernels = isinstance(survey, CountSurvey), survey.kernels
        if isinstance(survey, CountSurvey) and survey.form != CountForm.EXPECTED:
            found.append(Obstacle(f"{survey.name} counts the realised animals together", change))
        elif not (counts or kernels.on_nodes) or (
            kernels.log_shared and not kernels.add_shared_gradient
        ):
            cause = f'a survey of kind "{survey.spec.kind}" has no marginal likelihood'
            found.append(Obstacle(cause, change))
    if len(names := list(model.setting.traits.measures)) > _MOST_MEASURES:
        cause = f"there are over {_MOST_MEASURES} numeric individual covariates to integrate over"
        found.append(Obstacle(cause, f"leave out {names[-1]}"))
    return list(dict.fromkeys(found))


def obstacles_to_sampling(model: IndividualModel) -> list[Obstacle]:
    return [one for one in obstacles(model) if not one.is_correctable]
