"""A paragraph that says how one fit was made, for the methods of a paper, with its references."""

import re
from collections.abc import Iterator
from typing import Any

from demoscape.ibm.build.formulas import recruits_from_expected
from demoscape.model.base import Model
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.report.common.abc import is_adjusted
from demoscape.report.common.words import number
from demoscape.report.export.references import REFERENCES
from demoscape.study.formulas.rates import Link
from demoscape.study.schema.study import DispersalSpec
from demoscape.study.species import Species
from demoscape.study.subpopulations import subpopulations_of

_DETECTION = {
    "halfnormal": "a half-normal function",
    "exponential": "an exponential function",
    "hazard-rate": "a hazard-rate function",
    "hazard-halfnormal": "a hazard half-normal function",
    "hazard-exponential": "a hazard exponential function",
}
_DETECTORS = {"multi": "multi-catch traps", "proximity": "binary proximity detectors"}
_DETECTORS |= {"count": "count detectors"}
_SURVEYS = {
    "unmarked-traps": "detections of unmarked animals (Chandler & Royle 2013)",
    "point-counts": "point counts (Chandler et al. 2018)",
    "transects": "line transects of identified animals (Gowan et al. 2021)",
    "plot-recaptures": "searches of plots for marked animals",
    "plot-counts": "counts in plots",
    "area-searches": "area searches with a normal kernel (Royle & Young 2008; Efford 2011)",
    "telemetry": "telemetry, with fixes normal about the activity centre (Royle et al. 2013)",
    "mark-resight": "sightings of marked and unmarked animals (Whittington et al. 2018)",
    "known-marks": "known marks, whose number and places the likelihood was conditioned on",
    "line-counts": "distance sampling along lines (Buckland et al. 2001)",
    "detections": "records of whether any animal was found (Royle & Nichols 2003)",
}
_ROYLE_NICHOLS = "an abundance-induced heterogeneity model (Royle & Nichols 2003)"
_OF_ANY_ANIMAL = "of at least one animal, each being found independently (Royle & Nichols 2003)"
_TERMS = {
    "b": "a lasting response to capture",
    "bk": "a lasting response to capture at the same detector",
    "b_period": "a response to capture earlier in the period",
    "bk_period": "a response to capture at the same detector earlier in the period",
    "b_last": "a response to capture on the occasion before",
    "bk_last": "a response to capture at the same detector on the occasion before",
    "k": "a detector's response to its first capture in the period",
    "h2": "a finite mixture of two latent classes",
    "occasion_trend": "a linear trend over occasions",
}


def _joined(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _moves(kernel: DispersalSpec | None) -> str:
    kind = kernel.kernel if kernel else "none"
    return {"none": "stayed fixed", "independent": "were drawn afresh"}.get(
        kind, f"moved by a {kind} kernel"
    )


def _life(model: IndividualModel, species: Species) -> Iterator[str]:
    spec, unit = species.spec, model.setting.time_unit
    who, several = species.name or "animals", len(model.setting.labels) > 1
    if spec.dynamics == "cjs":
        yield "The model was conditional on each animal's first capture (Schaub & Royle 2014)."
    elif spec.dynamics == "pool":
        size = f"{spec.pool:,}" if spec.pool else "unknown size"
        yield (
            f"The {who} belonged to a pool of {size}, and could arrive, leave and return "
            "(Gowan et al. 2021)."
        )
    elif spec.life_table:
        yield (
            f"The {who} survived and bred by a life table of age and sex, and were counted just "
            "before breeding. Every female was taken to have had a mate."
        )
    else:
        when = f" in {'each' if spec.dynamics == 'independent' else 'the first'} {unit}" * several
        yield f"The activity centres of the {who}{when} followed a Poisson point process."
    if several and model.spec.subpopulations:
        yield f"They lived in the subpopulations {_joined(list(model.spec.subpopulations))}."
    if several and any(one.capacity for one in subpopulations_of(model.spec, spec)):
        yield "Animals in excess of a ceiling died, at random."
    if several and spec.dynamics == "open" and not spec.life_table:
        expected = recruits_from_expected(spec)
        source = "expected density (Chandler et al. 2018)" if expected else "realised parents"
        yield (
            f"From one {unit} to the next, animals survived independently, and the number of "
            f"recruits was Poisson, given the {source}."
        )
    if several and spec.dynamics != "independent":
        yield f"Between {unit}s, activity centres {_moves(spec.movement)}."
    if spec.natal_dispersal and spec.natal_dispersal.kernel in ("normal", "selection"):
        yield f"The young dispersed by a {spec.natal_dispersal.kernel} kernel (Gaya 2023)."
    if species.has_family_records:
        yield "Parentage was part of the model (Gaya 2023)."
    if species.competitor:
        yield f"The {who} were inhibited near the centres of {species.competitor} (Gaya 2023)."


def _of_individuals(model: IndividualModel, software: str) -> Iterator[str]:
    habitat, labels = model.setting.habitat, model.setting.labels
    buffer = model.spec.landscape.buffer
    within = f" within {buffer:,g} m of the surveys" if buffer else ""
    is_open = len(labels) > 1 and model.has_dynamics("open", "cjs", "pool")
    kind = "an open" if is_open else "a closed"
    periods = f" in {len(labels)} {model.setting.time_unit}s" * (len(labels) > 1)
    identified = sum(map(bool, model.observations.names))
    whose = f"{identified:,} identified" if identified else "unidentified"
    yield (
        f"We fitted {kind}-population spatial capture-recapture model (Efford 2004; Borchers & "
        f"Efford 2008) to records of {whose} "
        f"animals{periods}, with {software}. The state space was {number(habitat.area)} km² of "
        f"habitat{within}, in cells of {habitat.grid.width:g} m."
    )
    for species in model.setting.species:
        yield from _life(model, species)
    for survey in model.surveys:
        spec = survey.spec
        what = _SURVEYS.get(spec.kind) or _DETECTORS.get(getattr(spec, "detector", ""), spec.kind)
        said = f"The survey '{survey.name}' used {what} ({survey.describe()})"
        given = getattr(spec, "detection", {}) if f"{survey.name}.sigma" in survey.designs else {}
        by_platform = given if isinstance(given, dict) else {"": given}
        shapes = [
            f"{_DETECTION[shape]} of distance" + f" from {platform}" * bool(platform)
            for platform, shape in by_platform.items()
        ]
        yield said + f"; detection was {_joined(shapes)}" * bool(shapes) + "."


def _of_sites(model: SiteModel, software: str) -> Iterator[str]:
    spec, (sites, periods) = model.spec.abundance, model.setting.shape
    first = spec.density or spec.initial
    start = (first.distribution if first else "poisson").replace("poisson", "Poisson")
    start = start.replace("zero-inflated", "zero-inflated Poisson")
    has_counts = any(survey.counts_animals for survey in model.surveys)
    kind = "an N-mixture model (Royle 2004)" if has_counts else _ROYLE_NICHOLS
    if any(survey.bins.breaks for survey in model.surveys):
        kind = "a hierarchical distance-sampling model (Royle et al. 2004)"
    if periods > 1:
        kind = "an open N-mixture model (Dail & Madsen 2011; Hostetler & Chandler 2015)"
    if model.process.is_occupancy:
        kind = "a single-season occupancy model (MacKenzie et al. 2002)"
        kind = "a dynamic occupancy model (MacKenzie et al. 2003)" if periods > 1 else kind
    when = f" in {periods} {model.setting.time_unit}s" * (periods > 1)
    data = "counts" if has_counts else "detections"
    yield f"We fitted {kind} to {data} at {sites:,} sites{when}, with {software}."
    dynamics = spec.dynamics.replace("ricker", "Ricker").replace("gompertz", "Gompertz")
    if not model.process.is_occupancy:
        what = "The number of groups" if model.counted == "groups" else "Abundance"
        later = f" at first, with {dynamics} dynamics" * (periods > 1)
        yield f"{what} at a site was {start}{later}."
    if spec.noise:
        yield f"Growth had environmental noise, by {spec.noise.by}."
    if names := model.setting.community.names:
        yield f"The {len(names)} species' coefficients came from shared distributions (Gaya 2023)."
    for survey in model.surveys:
        ways = []
        if breaks := survey.bins.breaks:
            bands = f"{len(breaks) - 1} bands out to {breaks[-1]:g} m"
            bands = f"in {bands}" if survey.has_bands else f"truncated at {breaks[-1]:g} m"
            place = " along lines" * survey.is_line
            ways += [f"distance sampling{place} {bands}, with {_DETECTION[survey.function]}"]
        ways += ["removal sampling"] * bool(survey.bins.lengths)
        how = f"by {_joined(ways)}" if ways else "binomial"
        if not survey.counts_animals:
            how = "Bernoulli at an occupied site" if model.process.is_occupancy else _OF_ANY_ANIMAL
        yield f"Detection in the survey '{survey.name}' was {how}."
        if survey.has_groups:
            yield "A group's size was one plus a negative binomial number of other animals."


def _of_rates(model: Model, priors: dict[str, str] | None) -> Iterator[str]:
    predictors = {one.name: one for one in model.named_predictors().values()}
    varying = [
        f"{name} {design.formula.text.strip()} ({Link(predictors[name].link).name.lower()} link)"
        for name, design in model.designs.items()
        if design.formula.names
    ]
    constant = [name for name, design in model.designs.items() if not design.formula.names]
    if varying:
        yield f"In R's notation, we modelled {_joined(varying)}."
    built_in = {
        name
        for design in model.designs.values()
        for name in design.formula.names & _TERMS.keys()
        if name == "h2" or design.variables[name].origin in ("behaviour", "detectors", "occasions")
    }
    for name in sorted(built_in):
        yield f"The term {name} is {_TERMS[name]}."
    if constant:
        yield f"We used no covariates for {_joined(constant)}."
    if fixed := [f"{p.name} at {p.fixed:g}" for p in model.parameters if p.fixed is not None]:
        yield f"We fixed {_joined(fixed)}."
    if priors:
        free = [p.name for p in model.parameters if p.prior and p.fixed is None]
        said = [
            f"{priors[name].replace(' (default)', '').replace('(default, ', '(')} for {name}"
            for name in free
        ]
        yield f"The priors were {_joined(said)}."


def _of_integration(model: Model, details: dict[str, Any], engine: str) -> Iterator[str]:
    if isinstance(model, SiteModel):
        what = "Occupancy" if model.process.is_occupancy else "Abundance"
        yield f"{what} was summed out of the likelihood."
    elif quadrature := details.get("quadrature"):
        yield (
            "The animals' lives were integrated out of the likelihood, with activity centres on a "
            f"grid of {number(quadrature['spacing'])} m."
        )
    elif engine == "augmented":
        yield (
            "We sampled the lives of all animals, and added and removed the undetected by "
            "reversible-jump moves (Geyer & Møller 1994; Green 1995)."
        )
    if details.get("pseudo_marginal"):
        yield (
            "That likelihood assumed each period's abundance, and a pseudo-marginal step corrected "
            "it for the realised abundance (Andrieu & Roberts 2009)."
        )


def _of_fitting(model: Model, posterior: Posterior, engine: str) -> Iterator[str]:
    details = posterior.details
    if posterior.method == "abc":
        yield (
            "We approximated the posterior by sequential Monte Carlo approximate Bayesian "
            f"computation (Toni et al. 2009), with {details['particles']:,} particles from "
            f"{details['simulations']:,} simulations."
        )
        if is_adjusted(details):
            yield (
                "Summaries were learnt by regression (Fearnhead & Prangle 2012), and the particles "
                "were adjusted by local regression (Beaumont et al. 2002)."
            )
    else:
        yield from _of_integration(model, details, engine)
    if posterior.method == "ml":
        yield "We maximised the likelihood, and report 95% Wald intervals from the link scale."
        if isinstance(model, IndividualModel) and not model.has_dynamics("cjs"):
            yield "Realised abundance and its variance follow Efford & Fewster (2013)."
    elif posterior.method == "mcmc":
        ess, rhat = posterior.summary["ess"].min(), posterior.summary["rhat"].max()
        yield (
            f"We ran {details['chains']} Markov chains for {details['sweeps']:,} iterations, after "
            f"{details['warm_up']:,} of warm-up. The least bulk effective sample size was "
            f"{ess:,.0f}, and the greatest rank-normalised R-hat {rhat:.3f} (Vehtari et al. 2021)."
        )
    if posterior.method != "ml":
        yield "We report posterior medians with central 95% credible intervals."
    if posterior.shortfall:
        yield f"The fit did not converge. {posterior.shortfall}"


def methods_text(model: Model, posterior: Posterior, record: dict[str, Any]) -> str:
    software = f"demoscape {record['versions']['demoscape']}"
    if isinstance(model, SiteModel):
        said = [*_of_sites(model, software)]
    else:
        assert isinstance(model, IndividualModel)
        said = [*_of_individuals(model, software)]
    if model.rule:
        said.append(f"The animals also followed our own rule, {model.rule.name}.")
    said += _of_rates(model, None if posterior.method == "ml" else record["priors"])
    said += _of_fitting(model, posterior, record.get("engine", "augmented"))
    paragraph = " ".join(said)
    bare = re.sub(r"[()]", "", paragraph)
    cited = [full for short, full in REFERENCES.items() if re.search(rf"(?<!& ){short}", bare)]
    return "\n\n".join([paragraph, "References", *cited]) + "\n"
