"""What a forecast of individuals assumes, and what it warns of, in plain words."""

from demoscape.ibm.build.life_tables import SHARED_YEARS
from demoscape.ibm.processes.population import RecruitsFrom
from demoscape.model.individuals.model import IndividualModel
from demoscape.scenarios.forecasts.base import Trajectories
from demoscape.scenarios.forecasts.individuals.inbreeding import LOCI
from demoscape.scenarios.forecasts.wording import joined
from demoscape.study.scenarios.request import ForecastRequest
from demoscape.study.schema.uncertain import in_words
from demoscape.study.subpopulations import Subpopulation, subpopulations_of

_OFTEN = 0.05  # of the trajectories


def of_start(model: IndividualModel, method: str | None, has_uncertain_inputs: bool) -> list[str]:
    source = (
        "the study's life table" if model.spec.population.life_table else "the study's [values]"
    )
    if method:
        first = (
            "Each simulated future starts from one population, and one set of rates, that could "
            "have given the data. So the intervals hold both what is unknown and what is chance."
        )
    elif has_uncertain_inputs:
        first = f"Each simulated future starts from a population drawn with {source}."
    elif model.spec.population.life_table:
        first = "The life table is taken as known, so the intervals show chance alone."
    else:
        first = (
            f"Each simulated future starts from a population drawn with {source}, "
            "which are taken as known. The intervals show chance alone."
        )
    said = [first]
    if has_uncertain_inputs:
        said.append(
            "An input that is given as a distribution is drawn once for each future, apart from "
            "the others; those from one fit are drawn together. Plain numbers are taken as known."
        )
    if method == "abc":
        said.append(
            "A draw of ABC is a particle, and its animals are those of the simulation that is "
            "most like it. They match the data in their summaries, not animal by animal."
        )
    return [*said, f"The animals follow the rules of {model.rule.name}."] if model.rule else said


def of_intervals(model: IndividualModel, step_length: float) -> list[str]:
    interval = model.setting.mean_interval
    if interval == 1 or not model.has_dynamics("open"):
        return []
    said = f"The study's periods were {interval:.3g} units of time apart, on average. "
    said += "The forecast's counts, horizon and actions are one unit apart. "
    if step_length != 1:
        said += "Between its counts the animals breed and age in steps of the fitted length"
        return [
            said + (", so only actions change their number in between." if interval > 1.5 else ".")
        ]
    said += "It keeps the fitted survival, and recruits at the rate that gives the fitted growth."
    kernels = [k for one in model.community.members for k in (one.movement, one.natal)]
    if any(kernel.emigration for kernel in kernels):
        said += " That growth is before emigration, which is drawn once in each unit of time."
    return [said]


def _of_mates(model: IndividualModel, request: ForecastRequest) -> list[str]:
    said, radius = [], request.breeding.radius
    place = "anywhere in the habitat" if not model.spec.is_well_mixed else "in the population"
    place = "in the same subpopulation" if model.spec.subpopulations else place
    place = f"within {radius:,.0f} m of each other" if radius else place
    for one, mating in zip(model.setting.species, request.breeding.mating, strict=True):
        who = one.name or "animals"
        if mating == "polygynous":
            said.append(
                f"The {who} breed only while both sexes have an animal of breeding age, "
                f"{place}. One male is enough for any number of females."
            )
        elif mating == "monogamous":
            said.append(
                f"The {who} breed in pairs, which form at random in each {request.features.unit} "
                f"among those of breeding age {place}. The rest do not breed."
            )
        elif one.spec.dynamics == "open" and request.features.has_sexes:
            said.append(
                f"The {who} breed however few mates are left. To change that, add "
                'mating = "polygynous" under [forecast].'
            )
    return said


def _of_life_table(model: IndividualModel, request: ForecastRequest) -> list[str]:
    study, everyone = model.spec, subpopulations_of(model.spec)
    said = ["The animals are counted just before they breed, so no count holds the newborn."]
    deviations = "survival_sd", "male_survival_sd", "breeding_sd"
    if not any(one.rate(name) for one in everyone for name in deviations):
        said.append(
            "Survival and breeding have no good and bad years, unless a scenario adds them. Real "
            "populations do, so the risks may be too low: add survival_sd to the life table."
        )
    if not request.breeding.inbreeding:
        said.append("Inbreeding is left out. To allow for it, add inbreeding under [population].")
    if study.subpopulations:
        given = study.metapopulation.correlation
        shared = f"{SHARED_YEARS}, by default" if given is None else in_words(given)
        said.append(f"The correlation of good and bad years between subpopulations is {shared}.")
    if request.options.threshold or any(one.of_kind("release") for one in request.scenarios):
        said.append(
            "If the population starts empty or below the threshold, a risk over time is that it "
            "never rises above that, or falls back once it has."
        )
    if study.population.movement and not study.population.natal_dispersal:
        said.append("The young settle in their mother's cell, as there is no natal_dispersal.")
    return said


def _of_inbreeding(model: IndividualModel, request: ForecastRequest) -> list[str]:
    if not request.breeding.inbreeding:
        return []
    studbook = model.built.studbook
    start = "The starting animals are unrelated"
    if studbook and len(studbook.parents):
        start = "The founders of the pedigree are unrelated"
    unknown = ", or fathers a litter when no mate is left" * ("none" in request.breeding.mating)
    return [
        f"{start}, and so is any animal that is released or arrives{unknown}. Inbreeding "
        f"lowers survival of the first {request.features.unit} alone. Kinship is followed by gene "
        f"dropping at {LOCI} unlinked loci, which is unbiased, and gives one animal's F with a "
        "standard error of at most 0.045."
    ]


def crowding(model: IndividualModel, prefix: str) -> set[str]:
    designs = [one for name, one in model.built.designs.items() if name.startswith(prefix)]
    return {name for design in designs for name in design.formula.names} & {"N", "local_density"}


def of_population(
    model: IndividualModel, request: ForecastRequest, method: str | None
) -> list[str]:
    said, unit = _of_mates(model, request), request.features.unit
    said += _of_life_table(model, request) if request.features.life_table else []
    said += _of_inbreeding(model, request)
    if request.options.extinct_when == "one-sex":
        said.append("A population counts as extinct when it has animals of only one sex, or none.")
    if method is None and (model.observations.removed >= 0).any():
        said.append("The listed removals are of animals of the sex and age that they give.")
    if any(one.source == RecruitsFrom.EXPECTED for one in model.community.members):
        said.append(
            "The fit drew recruits from the expected density, which could never die out. The "
            "forecast draws them from the animals that are there, at the same rates."
        )
    for one in model.setting.species:
        if "capacity" in request.features.rates[one.number]:
            said.append(f"{(one.name or 'animals').capitalize()} above the ceiling die, at random.")
        elif one.spec.dynamics != "independent" and not (model.rule or crowding(model, one.prefix)):
            said.append(
                f"Nothing in the model limits growth{f' of {one.name}' * bool(one.name)}: no "
                "rate depends on how many there are."
            )
        if one.spec.dynamics == "independent":
            said.append(
                f"The {one.name or 'animals'} are drawn afresh in each {unit}, so those taken "
                "out are soon replaced."
            )
    return said


def _lacking_mates(request: ForecastRequest, own: Trajectories) -> list[str]:
    """One sex may be rare only because the study paid it no heed."""
    breeding = request.breeding
    return [
        f"In {own.unmated[:, n].mean():.0%} of the baseline's trajectories the "
        f"{species or 'animals'} fail to breed for want of a mate. If the study is of "
        'one sex only, add mating = "none" under [forecast].'
        for n, species in enumerate(request.features.species)
        if own.unmated[:, n].mean() > _OFTEN
        and breeding.mating[n] == "polygynous"
        and not (breeding.radius or request.features.life_table)
    ]


def _changes_between_steps(request: ForecastRequest) -> list[str]:
    """A step of several periods sees the layers only at its two ends."""
    said, periods = [], range(request.options.horizon + 1)
    for scenario in request.scenarios:
        for change in scenario.changes:
            acting = [ahead for ahead in periods if change.timing.acts(ahead)]
            lasts = change.spec.add is None and change.spec.value is None
            if acting and not lasts and all(request.step_start(at) < at for at in acting):
                said.append(
                    f"In scenario {scenario.name}, a change to {change.name} falls between the "
                    f"model's steps, which are {request.step_length:.3g} units of time long, "
                    "and so is not felt. Start it earlier, or scale a rate instead."
                )
    return list(dict.fromkeys(said))


def _of_ceilings(model: IndividualModel, request: ForecastRequest) -> list[str]:
    said, everyone = [], subpopulations_of(model.spec)
    reshaped = any(one.alters_habitat for one in request.scenarios)
    if reshaped and "N" in crowding(model, ""):
        said.append(
            "Crowding in this model depends on the total number of animals, and not on the "
            "area that they share. So a change in habitat does not change how many the "
            "landscape can hold. For that, fit local_density in place of N."
        )
    specs = [request.options.capacity or one.capacity for one in everyone]
    if reshaped and not model.spec.is_well_mixed and any(s and s.density is None for s in specs):
        said.append(
            "The ceiling is a number of animals, so a change in habitat does not change it. For "
            "that, give capacity a density in place of a ceiling."
        )
    if any(s and s.density is not None for s in specs) and any(
        one.of_kind("restore") for one in request.scenarios
    ):
        said.append(
            "A ceiling by density is one total for all the habitat of a population or "
            "subpopulation. So restored habitat raises it even if no animal gets there: see the "
            "maps. To prevent that, make the patch a subpopulation of its own."
        )
    held: list[Subpopulation] = [one for one in everyone if one.name in request.regions]
    if any(specs) and (free := [one.name for one in held if not one.capacity]):
        said.append(f"There is no ceiling in {joined(free)}, so nothing limits growth there.")
    return said


def cautions(
    model: IndividualModel,
    request: ForecastRequest,
    outcomes: list[Trajectories],
    method: str | None,
) -> list[str]:
    inputs = model.setting.inputs
    # With no fit, nothing else would show what was noted as the study was read.
    noted = inputs.notes if not method and (request.features.life_table or inputs.fitted) else []
    said = _lacking_mates(request, outcomes[request.baseline]) + _changes_between_steps(request)
    return [*noted, *said, *_of_ceilings(model, request)]
