"""Whether a stored fingerprint, of any version, is that of a model.

Version 1 was written by release 0.1.0, and has no prefix. It hashed the text of Python objects.
That text is spelt out here, so that it no longer follows the classes.
"""

import hashlib
import re
from collections.abc import Iterable
from typing import Any, Literal

from numpy.typing import NDArray

from demoscape.model.individuals.model import IndividualModel
from demoscape.model.loading import AnyModel
from demoscape.model.sites.model import SiteModel
from demoscape.observation.data.records import EAST
from demoscape.study.formulas.parameters import Parameter
from demoscape.study.schema.section import Section

Scope = Literal["data", "model", "work"]

_LIFE = (
    "dynamics density survival juvenile_survival recruitment fecundity parentage immigration "
    "movement natal_dispersal local_density pool arrival persistence"
)
_KERNEL = "kernel scale gradient drift preference decay emigration"
_SURVEY = "occasions merge_repeats"
# The keys that each table had, in their order then: by its own key, or by a survey's kind.
_KEYS = {
    "population": f"{_LIFE} sex groups age covariates unrecorded",
    "species": f"{_LIFE} inhibition",
    "recruitment": "formula link sex min_age from",
    "fecundity": "formula link sex min_age",
    "movement": _KERNEL,
    "natal_dispersal": _KERNEL,
    "local_density": "radius",
    "inhibition": "by",
    "age": "oldest initial",
    "covariates": "levels mean sd",
    "traps": f"{_SURVEY} ignore_species detection baseline sigma shape kind detector competition "
    "deaths",
    "unmarked-traps": f"{_SURVEY} species ignore_species detection baseline sigma shape kind "
    "detector binary",
    "plot-recaptures": f"{_SURVEY} ignore_species probability kind located",
    "plot-counts": f"{_SURVEY} species probability kind",
    "point-counts": f"{_SURVEY} species kind of distance_breaks intervals detection sigma shape "
    "availability home_range",
    "transects": f"{_SURVEY} ignore_species kind truncation detection baseline sigma shape "
    "home_range preference",
}
_SURVEY_RATES = {"baseline", "sigma", "shape", "probability", "availability", "home_range"}
_KEYS |= dict.fromkeys([*_SURVEY_RATES, "preference"], "formula link same_as")


def _keys(name: str, value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _keys(name, inner) for key, inner in value.items()}
    if not isinstance(value, Section):
        return value
    fields = type(value).model_fields.items()
    given = {field.alias or own: getattr(value, own) for own, field in fields}
    listed = _KEYS.get(given.get("kind", name), "formula link").split()
    return {"source" if key == "from" else key: _keys(key, given[key]) for key in listed}


def _parameter(p: Parameter) -> str:
    prior = p.prior and f"Prior(family={p.prior.family!r}, a={p.prior.a!r}, b={p.prior.b!r})"
    unit = re.sub(r"^(recruits|offspring) per .*", r"\1 per animal", p.unit)  # whoever bred
    return (
        f"Parameter(name={p.name!r}, rate={p.rate!r}, meaning={p.meaning!r}, prior={prior}, "
        f"link={int(p.link)}, limits={p.limits!r}, unit={unit!r}, step={p.step!r}, "
        f"intercept={p.intercept!r}, centre={p.centre!r}, spread_at={p.spread_at!r}, "
        f"default_prior={p.default_prior!r}, fixed={p.fixed!r})"
    )


def _parameters(model: AnyModel) -> str:
    return f"[{', '.join(map(_parameter, model.parameters))}]"


def _hash(parts: Iterable[str | NDArray]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.encode() if isinstance(part, str) else part.tobytes())
    return digest.hexdigest()


def _of_individuals(model: IndividualModel) -> dict[Scope, str]:
    seen, setting, spec = model.observations, model.setting, model.spec
    parts: list[Any] = [repr((setting.labels, seen.names))]
    for survey, records in zip(model.surveys, seen.records, strict=True):
        noted = records if records[:, EAST:].any() else records[:, :EAST]
        parts += [repr(survey.names), noted, survey.effort, survey.points()]
    parts += [*seen.counts.values(), seen.removed, seen.parents, seen.offspring]
    if (releases := seen.releases) and releases.placed:
        parts += [releases.period.astype(float), releases.x, releases.y]
    data = _hash(part for part in parts if part is not None)
    tables = "intervals", "population", "species", "surveys"
    keys = {name: _keys(name, getattr(spec, name)) for name in tables}
    bounds, rule = setting.habitat.grid.bounds, model.rule and model.rule.identity
    parts = [f"({keys!r}, {_parameters(model)}, {bounds!r}, {rule!r})", data]
    parts += [setting.habitat.mask, seen.levels, seen.measures]
    parts += [layer.images for layer in setting.layers.values()]
    whole = _hash([*parts, *(design.matrix for design in model.designs.values())])
    regions = [(name, cells.nonzero()[0].tolist()) for name, cells in model.regions.items()]
    return {"data": data, "model": whole, "work": _hash([whole, repr(regions)])}


def _of_sites(model: SiteModel) -> dict[Scope, str]:
    layout, process, noise = model.setting, model.process, model.process.noise
    parts: list[Any] = [repr((layout.labels, layout.sites))]
    for survey in model.surveys:
        bins, visits = survey.bins, survey.visits
        parts += [f"Bins(breaks={bins.breaks!r}, lengths={bins.lengths!r})"]
        parts += [visits.site, visits.period, visits.made, visits.counts]
        parts += [part for part in (visits.gaps, visits.fraction) if part is not None]
    data = _hash(parts)
    choices = map(int, (process.dynamics, process.start, process.failing))
    about = *choices, process.generations, model.area
    rest = [(survey.function, survey.radius) for survey in model.surveys], model.parameters.means
    parts = [f"({about!r}, {rest!r}, {_parameters(model)})", data, process.at]
    parts += [survey.row for survey in model.surveys]
    parts += [one.design.matrix for one in model.predictors if one.design]
    if noise and noise.distances is not None:
        parts.append(noise.distances)
    whole = _hash(parts)
    return {"data": data, "model": whole, "work": _hash([whole, repr(layout.community.guilds)])}


def is_fingerprint_of(model: AnyModel, scope: Scope, stored: str) -> bool:
    """`scope` is that of `data_fingerprint`, `fingerprint` or `work_fingerprint`."""
    if ":" not in stored:
        found = _of_sites(model) if isinstance(model, SiteModel) else _of_individuals(model)
        return found[scope] == stored
    methods = {"data": model.data_fingerprint, "model": model.fingerprint}
    return methods.get(scope, model.work_fingerprint)() == stored
