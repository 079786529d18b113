"""Composes features into tiny studies. A study is named by its features, joined with "+"."""

import functools
import itertools
import re
from dataclasses import dataclass, replace

import numpy as np
import pytest

from demoscape.model.individuals.loading import load_model
from demoscape.model.individuals.model import IndividualModel
from demoscape.study.distributions import parse_prior
from demoscape.study.schema.study import LifeSpec
from tests.exactness import field
from tests.exactness.features import DESIGNS, FEATURES, MIXTURES, VARIANTS

# Tight enough to keep 10 to 25 animals alive, and of every family. The first match counts.
_PRIORS = {
    r"density": "gamma(40, 4.5)",
    r"(juvenile_)?survival": "beta(8, 4)",
    r"recruitment": "lognormal(-0.9, 0.3)",
    r"recruitment\.ceiling": "lognormal(-0.2, 0.3)",
    r"fecundity": "lognormal(-0.3, 0.3)",
    r"parentage|arrival|persistence": "beta(7, 4)",
    r"inhibition": "gamma(9, 0.1)",
    r"pool": "gamma(40, 2)",
    r"immigration": "gamma(6, 2)",
    r"initial_age": "exponential(1)",
    r"sex_ratio|\w+\.share(\[\w+\])?": "beta(5, 6)",
    r"weight\.mean": "normal(0, 0.4)",
    r"weight\.sd": "lognormal(0, 0.25)",
    r".*\.scale": "lognormal(5, 0.3)",
    r".*\.drift": "normal(30000, 25000)",
    r"collars\.probability": "beta(6, 14)",
    r".*\.baseline": "logitnormal(-0.7, 0.4)",
    r".*\.sigma": "uniform(90, 170)",
    r".*\.home_range": "lognormal(5.1, 0.25)",
    r".*\.(availability|mark_read)": "beta(6, 6)",
    r".*\.shape": "gamma(25, 6)",
    r".*\.probability": "beta(5, 6)",
    r".*\.mortality": "beta(3, 15)",
    r".*\.sd\[.*": "halfnormal(0.3)",
    r".*\[h2=2\]": "halfnormal(1)",
    r".*\[(N|local_density)\]": "normal(-0.01, 0.02)",
    r".*(sigma|scale|shape|home_range)\[.*|.*\[age\]": "normal(0, 0.2)",
    r"density\[.*": "normal(0, 0.3)",
    r".*\]": "normal(0, 0.4)",
}
_NAMED = FEATURES | VARIANTS
_RATES = {
    "detector": ["baseline", "sigma"],
    "plot": ["probability"],
    "point": ["sigma", "availability"],
    "area-searches": ["baseline", "sigma"],
    "telemetry": ["sigma"],
    "mark": ["sigma"],
    "line": ["baseline", "sigma", "home_range", "preference"],
}


@dataclass(frozen=True)
class Study:
    name: str
    spec: dict
    model: IndividualModel


def _copied(value):
    return {k: _copied(inner) for k, inner in value.items()} if isinstance(value, dict) else value


def _put(spec, key, value):
    *tables, last = key.split(".")
    for table in tables:
        spec = spec.setdefault(table, {})
    spec[last] = _copied(value)


def _rates(spec, design):
    """The key of the formula of each rate that the study has."""
    population, names = spec["population"], []
    names += ["density"] * (design not in ("releases", "first-capture"))
    names += ["survival"] * (design not in ("closed", "independent", "pool"))
    names += ["arrival", "persistence"] * (design == "pool")
    names += ["recruitment"] * (design in ("parents", "expected") and "fecundity" not in population)
    names += [
        name for name in ("fecundity", "juvenile_survival", "immigration") if name in population
    ]
    rates = {name: f"population.{name}.formula" for name in names}
    for key in ("movement", "natal_dispersal"):
        kernel = population.get(key, {}).get("kernel")
        if kernel in ("normal", "selection"):
            rates[f"{key}.scale"] = f"population.{key}.scale.formula"
        if kernel == "selection":
            rates[f"{key}.preference"] = f"population.{key}.preference"
    for name, survey in spec["surveys"].items():
        place = field.PLACES[survey["kind"]]
        own = (_RATES.get(survey["kind"]) or _RATES[place]) * ("at_random" not in survey)
        own = own + ["mark_read"] * ("mark_read" in survey)
        own = own + ["probability"] * (place in ("point", "line") and "probability" in survey)
        own = own + ["shape"] * (survey.get("detection") == "hazard-rate")
        own = [rate for rate in own if "same_as" not in survey.get(rate, {})]
        rates |= {f"{name}.{rate}": f"surveys.{name}.{rate}.formula" for rate in own}
    return rates


def _clash(keys):
    return any(
        f"{b}.".startswith(f"{a}.") and (a != b or (one is not other and one != other))
        for (a, one), (b, other) in itertools.permutations(keys, 2)
    )


def _add_tables(spec, design, used):
    population, periods = spec["population"], len(spec["periods"])
    used = used | {
        kernel.get("gradient") for kernel in population.values() if isinstance(kernel, dict)
    }
    used |= {"rain" for one in spec["surveys"].values() if "rain" in str(one.get("preference"))}
    spec["landscape"]["layers"] = {n: layer for n, layer in field.LAYERS.items() if n in used}
    for survey in spec["surveys"].values():
        if survey["kind"] == "telemetry":
            survey["collars"] = survey["collars"][:periods]
            continue
        if isinstance(survey["occasions"], int):
            survey["occasions"] = [survey["occasions"]] * periods
        if (place := field.place_of(survey)) == "mark":
            survey["captures"] = field.list_of_marks(periods)
        elif survey["kind"] == "transects":
            survey["lines"] = field.lines(survey["occasions"])
        elif "wind" in used:
            effort = field.effort_table(
                place, survey[f"{place}s"][place].unique(), survey["occasions"]
            )
            once = effort.assign(effort=np.sign(effort["effort"]))
            survey["effort"] = once if place in ("point", "line") else effort
    if design == "releases":
        nestlings = "juvenile_survival" in population or "natal_dispersal" in population
        population["releases"] = field.releases(nestlings)
    if design == "first-capture":
        traps = spec["surveys"]["traps"]
        traps["captures"] = field.first_captures(
            traps["occasions"], traps.get("effort"), traps.get("deaths")
        )


def _outline(name):
    """The study without its tables, its design and the names in its formulas; None on a clash."""
    features = [_NAMED[part] for part in name.split("+")]
    keys = [item for feature in features for item in feature.keys.items()]
    shared = [d for d in features[0].designs if all(d in other.designs for other in features)]
    shunned = {other for feature in features for other in feature.shuns} & {*name.split("+")}
    if not shared or shunned or _clash(keys):
        return None
    design = shared[0]
    traps = {"kind": "traps", "detector": "proximity", "detectors": field.DETECTORS, "occasions": 3}
    spec = {
        "periods": ["1"] if design == "closed" else ["1", "2", "3"],
        "landscape": {"habitat": field.CELLS, "cell": field.CELL, "crs": "local"},
        "population": {"dynamics": "cjs" if design in DESIGNS[-2:] else "open"},
        "surveys": {"traps": traps},
    }
    if design in ("independent", "pool"):
        spec["population"] = {"dynamics": design} | ({"pool": 20} if design == "pool" else {})
    if design == "expected":
        spec["population"]["recruitment"] = {"from": design}
    for key, value in keys:
        _put(spec, key, value)
    if "fecundity" in spec["population"]:  # it takes over who may breed
        spec["population"]["fecundity"] = spec["population"].pop("recruitment")
    spec["surveys"] = {name: survey for name, survey in spec["surveys"].items() if survey}
    if "traps" not in spec["surveys"] and (
        "unmarked-sums" in name or "collars" in name.replace("collars-alone", "")
    ):
        return None  # it has no sigma to share, or no animal to collar
    rates, used = _rates(spec, design), set()
    if any(feature.terms and not feature.terms.keys() & rates.keys() for feature in features):
        return None
    for rate, key in rates.items():
        if terms := dict.fromkeys(f.terms[rate] for f in features if rate in f.terms):
            _put(spec, key, "~ " + " + ".join(terms))
            used.update(re.findall(r"\w+", " ".join(terms)))
    return spec, design, used


def _by_species(spec):
    """The study as a user would write it. Where there are two species, both live alike."""
    population = {key: value for key, value in spec["population"].items() if value is not None}
    if population["dynamics"] == "pool" and "pool" not in population:
        prefixes = ("a.", "b.") if "species" in spec else ("",)
        spec = spec | {"priors": {f"{prefix}pool": _PRIORS["pool"] for prefix in prefixes}}
    if "species" not in spec:
        return spec | {"population": population}
    life = {key: population.pop(key) for key in population.keys() & LifeSpec.model_fields.keys()}
    if "removals" in population:
        population["removals"] = population["removals"].assign(species=list("ababa"))
    species = {name: life | spec["species"].get(name, {}) for name in "ab"}
    return spec | {"population": population, "species": species}


@functools.lru_cache(maxsize=4)
def load(name):
    outline = _outline(name)
    assert outline, f"the features of {name} clash"
    _add_tables(*outline)
    spec = outline[0]
    model = load_model(_by_species(spec), with_data=False)
    own = {key: text for part in name.split("+") for key, text in _NAMED[part].priors.items()}
    # Set after loading, as only then are the names of a composed study's coefficients known.
    for at, parameter in enumerate(model.parameters):
        plain = re.sub(r"^[ab]\.", "", parameter.name)
        usual = next(text for key, text in _PRIORS.items() if re.fullmatch(key, plain))
        if parameter.prior and (text := own.get(plain, usual)):
            prior = parse_prior(text, parameter.name)
            model.parameters.items[at] = replace(parameter, prior=prior, default_prior=False)
    return Study(name, spec, model)


def _covering(pairs, size):
    """Studies of up to `size` features, chosen greedily so that every pair meets in one."""
    allowed = {frozenset(pair) for pair in pairs}
    unmet, studies = set(allowed), []
    for pair in pairs:
        if frozenset(pair) not in unmet:
            continue
        chosen = list(pair)
        while len(chosen) < size:
            links = {new: {frozenset((new, old)) for old in chosen} for new in FEATURES}
            gain = {new: len(own & unmet) for new, own in links.items() if own <= allowed}
            best = (new for new in sorted(gain, key=gain.get, reverse=True) if gain[new])
            if not (new := next((n for n in best if _outline("+".join([*chosen, n]))), None)):
                break
            chosen.append(new)
        unmet -= set(map(frozenset, itertools.combinations(chosen, 2)))
        studies.append("+".join(chosen))
    return studies


def is_possible(name):
    return _outline(name) is not None


def design_of(name):
    """None if its features clash."""
    return (outline := _outline(name)) and outline[1]


def long(names):
    return [pytest.param(name, marks=pytest.mark.long, id=name) for name in names]


_PAIRS = [pair for pair in itertools.combinations(FEATURES, 2) if _outline("+".join(pair))]
IN_CI = [*FEATURES, *MIXTURES]
PAIRS = ["+".join(pair) for pair in _PAIRS]
# A statistical test needs hundreds of replicates to see anything, too many to give each pair.
PAIRS_TOGETHER = _covering(_PAIRS, 10)
