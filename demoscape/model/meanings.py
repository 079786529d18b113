"""Whether two models mean the same by a name."""

from collections.abc import Iterator

import numpy as np

from demoscape.model.base import Model
from demoscape.model.individuals.model import IndividualModel


def other_meanings(first: Model, second: Model) -> Iterator[str]:
    """The rates that have one name in the two models, and do not measure the same thing."""
    if type(first) is not type(second):
        return
    theirs = {p.name: p for p in first.parameters}
    for p in second.parameters:
        own, has_terms = theirs.get(p.name), any(n.startswith(f"{p.rate}[") for n in theirs)
        names = {p.rate, f"{p.rate}.ceiling"}
        if own and p.name == p.rate:
            meanings = {one.meaning.removesuffix(", for a mean species") for one in (own, p)}
            has_terms |= any(n.startswith(f"{p.rate}[") for n in second.parameters.names)
            if len(meanings) > 1 or (own.link != p.link and has_terms):
                yield p.rate
        elif not own and p.name in names and names & theirs.keys():
            yield p.rate  # only one has the logistic link
    for name, survey in second.spec.surveys.items():
        functions = (
            getattr(one, "detection", None) for one in (survey, first.spec.surveys.get(name))
        )
        if len({str(one).removeprefix("hazard-") for one in functions}) > 1:
            yield from (f"{name}.sigma", f"{name}.shape")


def has_same_places(one: Model, other: Model) -> bool:
    """Whether their totals are of the same thing."""
    if not (isinstance(one, IndividualModel) and isinstance(other, IndividualModel)):
        # Occupied sites cannot be pooled with animals.
        return all(
            getattr(one, key, None) == getattr(other, key, None) for key in ("area", "counted")
        )
    a, b = one.setting.habitat, other.setting.habitat
    return (
        a.grid.bounds == b.grid.bounds
        and np.array_equal(a.mask, b.mask)
        and all(np.array_equal(own, other.regions.get(n, own)) for n, own in one.regions.items())
    )
