"""Whether, in a forecast, an animal breeds only if one of the other sex is there."""

from demoscape.study.scenarios.model_features import ModelFeatures
from demoscape.study.species import Species, species_of


def _has_one_sex(features: ModelFeatures, species: Species) -> bool:
    spec, name = features.inputs.spec, f"{species.prefix}sex_ratio"
    return (spec.values | spec.fixed).get(name) in (0, 1)


def needs_mates(features: ModelFeatures, asked: str | None, where: str) -> list[bool]:
    """Of each species. `asked` is the forecast's own key, which overrides the study's."""
    inputs, found = features.inputs, []
    has_sexes = features.traits is not None and "sex" in features.traits.names
    for species in [] if features.sites else species_of(inputs.spec):
        mating, breeds = asked or species.spec.mating, species.spec.dynamics == "open"
        if mating == "polygynous" and breeds and not has_sexes:
            own = where if asked else inputs.where(*species.key, "mating")
            inputs.faults.add(own, "the model has no sex", "Add sex = true under [population].")
        by_default = bool(species.spec.breeding.sex) and not _has_one_sex(features, species)
        found.append(breeds and (mating == "polygynous" if mating else by_default))
    if features.sites and asked == "polygynous":
        inputs.faults.add(where, "counts at sites tell no sexes apart", "Remove it.")
    return found or [False] * len(features.species)
