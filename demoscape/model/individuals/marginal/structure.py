"""Whether a model's lives can be summed out and, if they cannot, what stands in the way."""

from collections.abc import Iterator
from dataclasses import dataclass

from demoscape.ibm.processes.dispersal import DispersalKernel
from demoscape.ibm.processes.population import Dynamics, Population, RecruitsFrom
from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.counts.survey import CountSurvey


@dataclass(frozen=True)
class Obstacle:
    cause: str  # a clause that follows "because"
    change: str | None = None  # to the study, that gives the nearest model without it


def lives_last(population: Population) -> bool:
    """Whether an animal can be alive in more than one period."""
    return population.dynamics == Dynamics.OPEN and len(population.trend) > 1


def _couplings(population: Population) -> Iterator[Obstacle]:
    """The ways in which one animal's life bears on another's."""
    if lives_last(population):
        if population.source != RecruitsFrom.EXPECTED:
            change = 'take recruitment from = "expected"'
            yield Obstacle("recruits come from the realised parents", change)
        if population.follows_abundance or population.neighbourhood.radius:
            change = "leave N and local_density out of the formulas"
            yield Obstacle("a rate depends on the other animals", change)
    if population.inhibition.by >= 0:
        yield Obstacle("one species inhibits another", "leave out the inhibition")
    if population.removals.any():
        yield Obstacle("known removals are a sample of all the animals", "leave out the removals")
    if population.family.rule or population.family.splits:
        change = "leave out parentage and fecundity"
        yield Obstacle("family records tie animals to each other", change)


def _not_covered(model: IndividualModel) -> Iterator[Obstacle]:
    """Features of independent lives for which only the augmented engine has the mathematics."""

    def lacking(what: str, change: str | None = None) -> Obstacle:
        return Obstacle(f"the marginal likelihood does not cover {what}", change)

    population = model.community.members[0]
    if len(model.community.members) > 1:
        yield lacking("several species in one study", "fit each species alone")
    if model.has_dynamics("cjs", "pool"):
        yield lacking(f'dynamics = "{model.setting.species[0].spec.dynamics}"')
    if names := list(model.setting.traits.measures):
        yield lacking("numeric individual covariates", f"divide {names[0]} into classes")
    for dispersal in (population.movement, population.natal) if lives_last(population) else ():
        if dispersal.kind == DispersalKernel.INDEPENDENT:
            yield lacking("the independent kernel", 'use kernel = "selection"')
        elif len(dispersal.gradient) or dispersal.scale.patch_stride:
            change = 'use kernel = "selection" with a preference'
            yield lacking("a kernel whose drift or scale varies in space", change)
    for survey in model.surveys:
        if not survey.kernels.on_nodes or isinstance(survey, CountSurvey):
            yield lacking(f'a survey of kind "{survey.spec.kind}"', f"leave out {survey.name}")


def obstacles(model: IndividualModel) -> list[Obstacle]:
    found = [one for member in model.community.members for one in _couplings(member)]
    return list(dict.fromkeys([*found, *_not_covered(model)]))
