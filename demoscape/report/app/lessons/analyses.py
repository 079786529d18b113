"""Which model is fitted to a lesson's data, and by what method.

A lesson's own model can take minutes. So the lessons' surveys have the analysis that a field
ecologist would choose without knowing that model, which takes seconds, and the page names it.
"""

import tempfile
from dataclasses import dataclass
from pathlib import Path

from demoscape.inference.methods import Fitting
from demoscape.model.individuals.model import IndividualModel
from demoscape.report.app.lessons.fieldwork import FIELDWORK, SQUARE
from demoscape.report.app.lessons.fitting import FitJob
from demoscape.report.app.lessons.sliders import Keys
from demoscape.runtime.faults import listing, refusal
from demoscape.scenarios.simulation.individuals import Simulation
from demoscape.study.inputs import overlaid

_UNMARKED_YEARS, _UNMARKED_COUNT = 3, 150  # the most that are fitted together
_LIKELIHOOD = Fitting("ml", max_minutes=0.5)
_MARGINAL = Fitting(ess=100, rhat=1.05, chains=2, max_minutes=0.5, engine="marginal")
_ONE_CHAIN = Fitting(ess=50, rhat=1.1, chains=1, max_minutes=0.25)
_ANY_ENGINE = Fitting(ess=50, rhat=1.05, chains=2, max_minutes=1.5)
# The keys of a population that the analyses allow for, each with those that may be inside it.
_PLAIN = {rate: {"formula"} for rate in ("survival", "recruitment", "density")}
_PLAIN |= {"natal_dispersal": {"kernel"}, "inhibition": {"by"}, "removals": set()}
_CLUMPS = (
    "It takes the birds to be scattered at random. Where they are in clumps, it finds too few."
)
_REPEAT_VISITS = (
    "It treats the visits as independent, so its intervals for detection are too narrow."
)


@dataclass(frozen=True)
class LessonAnalysis:
    job: FitJob
    model: str  # in words
    labels: list[str]  # of the periods that are fitted
    other_meanings: set[str]  # the rates that have a true one's name, and measure something else
    caution: str = ""


def _through_time(periods: int, basis: str = "ns") -> str:
    """A curve, with more freedom the longer the series."""
    return f"~ {basis}(trend, {min(periods // 4 + 1, 5)})" if periods > 2 else "~ 1"


def _is_constant(model: IndividualModel) -> bool:
    """Whether each animal's rates are the same in every year and place."""
    vital = [p for p in model.parameters if p.rate.endswith(("survival", "recruitment"))]
    varies = any(p.name != p.rate for p in vital) or _unknown_to_the_fit(model)
    has_competitor = any(one.competitor for one in model.setting.species)
    return not (has_competitor or model.spec.lesson.harvest or varies)


def _through_space(true: IndividualModel, periods: int) -> str:
    """A peak that may move, along each axis on which the true rates vary. Empty if none does."""
    used = set().union(*(design.formula.names for design in true.built.designs.values()))
    axes = "xy" if used & true.spec.landscape.layers.keys() else sorted(used & {"x", "y"})
    moves = " + scale({0}):trend" * (periods > 2)
    return " + ".join(f"poly({axis}, 2){moves.format(axis)}" for axis in axes)


def _of_marked(true: IndividualModel, periods: int) -> tuple[Keys, str]:
    life: Keys = {}
    words = "spatial capture-recapture"
    if places := _through_space(true, periods):
        life = {
            "dynamics": "independent",
            "density": f"{_through_time(periods, 'poly')} + {places}",
        }
        words += " within each year, with a density that changes smoothly in time and space"
    elif periods > 1:
        recruitment = "~ 1" if _is_constant(true) else _through_time(periods - 1)
        life = {"survival": "~ 1", "recruitment": {"formula": recruitment, "from": "expected"}}
        words += ", with constant survival and "
        words += "recruitment" if recruitment == "~ 1" else "a recruitment that changes smoothly"
    species = dict.fromkeys(true.spec.species, life)
    return {"species": species} if species else {"population": life}, words


def _of_distances(name: str, periods: int) -> tuple[Keys, str]:
    population = {"dynamics": "independent", "density": _through_time(periods)}
    keys = {"population": population, "surveys": {name: {"of": "expected"}}}
    return keys, "distance sampling" + ", with density changing smoothly" * (periods > 2)


def _of_unmarked(true: IndividualModel, periods: int) -> tuple[Keys, str]:
    if _through_space(true, 1):
        cause = "without rings, many birds in one place look like a few that are caught often"
        raise refusal("This range cannot be fitted here", cause, "Choose another survey.")
    life = {"survival": "~ 1", "recruitment": "~ 1"} if periods > 1 else {}
    return {"population": life}, "the spatial model of counts of unmarked animals"


def _unmarked_years(data: Simulation, has_loss: bool) -> list[str]:
    """The latest, for no animal of these counts can be summed out, and MCMC is slow."""
    counts, labels = data.tables["nets.counts"], data._model.setting.labels[-_UNMARKED_YEARS:]
    total = counts.loc[counts["period"].isin(labels), "count"].sum()
    return labels[-1:] if total > _UNMARKED_COUNT or has_loss else labels


def _unknown_to_the_fit(true: IndividualModel) -> list[str]:
    """The keys of the population that no analysis here allows for."""
    found = []
    for section in (true.spec.population, *true.spec.species.values()):
        for key, value in section.model_dump(by_alias=True, exclude_defaults=True).items():
            inner = {*value} if isinstance(value, dict) else set()
            if key not in _PLAIN or inner - _PLAIN[key]:
                found.append(key)
    return list(dict.fromkeys(found))


def _other_meanings(true: IndividualModel) -> set[str]:
    found = {"survival"} if true.spec.lesson.harvest else set()  # it takes in the harvest
    for one in true.setting.species:
        if _unknown_to_the_fit(true):
            found |= {one.prefix + rate for rate in ("survival", "recruitment", "density")}
        if one.competitor:  # these are of newcomers before any is driven off
            found |= {f"{one.prefix}density", f"{one.prefix}recruitment"}
    return found


def _of_lesson_survey(data: Simulation, survey: str, keys: Keys) -> LessonAnalysis:
    true, name, rate = data._model, FIELDWORK[survey].name, FIELDWORK[survey].rate
    labels, other = true.setting.labels, _other_meanings(true)
    has_loss = true.spec.lesson.detection_loss is not None
    known = {f"{name}.{key}": value for key, value in FIELDWORK[survey].known.items()}
    methods: tuple[Fitting, ...] = _LIKELIHOOD, _MARGINAL
    cell, caution = 25, ""
    if survey == "unringed":
        labels, methods = _unmarked_years(data, has_loss), (_ONE_CHAIN,)
        (own, words), caution = _of_unmarked(true, len(labels)), _CLUMPS
        if labels != true.setting.labels:  # these are of the first year
            other |= {"density", *[f"{name}.{rate}"] * has_loss}
    elif survey == "points":
        (own, words), known = _of_distances(name, len(labels)), {}
        other.add("density")
        caution = _REPEAT_VISITS * (keys["surveys"][name]["occasions"] > 1)
    else:
        own, words = _of_marked(true, len(labels))
        if _through_space(true, len(labels)):  # a density for each cell and year is the main cost
            cell = 50 if survey == "transects" else 100
            other.add("transects.baseline")  # it makes up for ranges that are resolved to a cell
    if len(labels) == 1:  # one year shows no trend
        own = overlaid(own, {"surveys": {name: {rate: "~ 1"}}})
    study: Keys = {"periods": labels, "landscape": {"extent": SQUARE, "cell": cell}, "fixed": known}
    if true.spec.intervals and len(labels) > 1:
        study["intervals"] = true.spec.intervals[1 - len(labels) :]
    if unknown := _unknown_to_the_fit(true):
        caution += f" It knows nothing of the study's keys for {listing(unknown)}."
    study = overlaid(study | {"surveys": keys["surveys"]}, own)
    tables = {
        key: table[table["period"].isin(labels)]
        for key, table in data.tables.items()
        if key.startswith(f"{name}.")
    }
    return LessonAnalysis(
        FitJob(study, methods, data.seed, tables), words, labels, other, caution.strip()
    )


def analysis_of(data: Simulation, survey: str, keys: Keys) -> LessonAnalysis:
    """`survey` is one of the lessons', or empty for the study's own. `keys` made the data."""
    if survey:
        return _of_lesson_survey(data, survey, keys)
    _ANY_ENGINE.check_model(data._model)
    folder = tempfile.TemporaryDirectory(prefix="demoscape-")
    data.save(study := Path(folder.name, "study"))
    job = FitJob(study, (_ANY_ENGINE,), data.seed, folder=folder)
    return LessonAnalysis(job, "the study's own model", data._model.setting.labels, set())
