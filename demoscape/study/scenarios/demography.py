"""The keys of a forecast that describe the animals: mates, inbreeding, a ceiling and extinction."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from demoscape.study.life_tables.checks import check_capacity
from demoscape.study.scenarios.model_features import ModelFeatures
from demoscape.study.schema.life_tables import InbreedingSpec
from demoscape.study.schema.scenarios import ForecastSpec
from demoscape.study.species import Species, species_of
from demoscape.study.subpopulations import capacity_layers, subpopulations_of

_OF_INDIVIDUALS = ("mate_radius", "capacity", "inbreeding", "sweep")
_OF_A_MAP = ("mate_radius", "zones", "along", "occupancy_cell")
Where = Callable[[str], str]  # of a key under [forecast]


@dataclass(frozen=True)
class Breeding:
    mating: list[str]  # of each species
    radius: float | None
    inbreeding: InbreedingSpec | None


def _is_of_one_sex(features: ModelFeatures, species: Species) -> bool:
    study, table = features.inputs.spec, species.spec.life_table
    given = study.values | study.fixed
    return given.get(f"{species.prefix}sex_ratio", table and table.sex_ratio) in (0, 1)


def _mating_of(features: ModelFeatures, species: Species, asked: str | None, where: Where) -> str:
    """`asked` is the forecast's own key, which overrides the study's."""
    inputs, mating, spec = features.inputs, asked or species.spec.mating, species.spec
    if spec.dynamics != "open":
        return "none"
    if mating not in (None, "none") and not features.has_sexes:
        own = where("mating") if asked else inputs.where(*species.key, "mating")
        inputs.faults.add(own, "the model has no sex", "Add sex = true under [population].")
    one_sex_breeds = spec.breeding.sex or spec.life_table
    return mating or (
        "polygynous" if one_sex_breeds and not _is_of_one_sex(features, species) else "none"
    )


def breeding_of(features: ModelFeatures, options: ForecastSpec, where: Where) -> Breeding:
    inputs, study = features.inputs, features.inputs.spec
    if features.sites:
        return Breeding(["none"] * len(features.species), None, None)
    mating = [_mating_of(features, one, options.mating, where) for one in species_of(study)]
    radius = options.mate_radius or study.population.mate_radius
    inbreeding = options.inbreeding or study.population.inbreeding

    def place(key: str) -> str:
        return where(key) if getattr(options, key) else inputs.where("population", key)

    if radius and set(mating) == {"none"} and options.mating != "none":
        cause, remedy = (
            "no animal needs a mate",
            'Add mating = "polygynous", in a model with sexes.',
        )
        inputs.faults.add(place("mate_radius"), cause, remedy)
    if inbreeding and all(one.spec.dynamics != "open" for one in species_of(study)):
        inputs.faults.add(place("inbreeding"), "no animal has parents", 'Use dynamics = "open".')
    if inbreeding and any(_is_of_one_sex(features, one) for one in species_of(study)):
        cause, remedy = "only one sex is born, so no father is known", "Model both sexes."
        inputs.faults.add(place("inbreeding"), cause, remedy)
    return Breeding(mating, radius if set(mating) != {"none"} else None, inbreeding)


def check_demography(features: ModelFeatures, options: ForecastSpec, where: Where) -> None:
    inputs, faults = features.inputs, features.inputs.faults
    for key in _OF_INDIVIDUALS if features.sites else ():
        if getattr(options, key):
            faults.add(where(key), "it is for studies of individuals", "Remove it.")
    if features.sites and options.mating not in (None, "none"):
        faults.add(where("mating"), "counts at sites tell no sexes apart", "Remove it.")
    if options.extinct_when == "one-sex" and not features.has_sexes:
        faults.add(where("extinct_when"), "the model has no sex", "Remove it.")
    for key in _OF_A_MAP if inputs.spec.is_well_mixed else ():
        if getattr(options, key):
            cause = "with no [landscape] the animals are well mixed"
            faults.add(where(key), cause, "Remove it, or add a map.")
    if options.capacity and not features.sites:
        layers = features.layers | features.other_layers
        check_capacity(inputs, options.capacity, layers, where("capacity"))
        if len(features.species) > 1 or inputs.spec.subpopulations:
            cause = "it could be of each species or subpopulation, or of them all"
            faults.add(where("capacity"), cause, "Give each its own, in the study.")


def with_ceilings(features: ModelFeatures, options: ForecastSpec) -> ModelFeatures:
    """So that scenarios can scale them, and change the layers that set them."""
    if features.sites:
        return features
    study = features.inputs.spec
    named = capacity_layers(study, options.capacity) & features.other_layers.keys()
    rates = [
        own | {"capacity"}
        if options.capacity or any(one.capacity for one in subpopulations_of(study, species.spec))
        else own - {"capacity"}
        for own, species in zip(features.rates, species_of(study), strict=True)
    ]
    return replace(
        features,
        rates=rates,
        layers=features.layers | {name: features.other_layers[name] for name in sorted(named)},
        other_layers={k: layer for k, layer in features.other_layers.items() if k not in named},
    )
