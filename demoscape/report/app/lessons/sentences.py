"""What a lesson's page says of its population, its survey, its seeds and its fits."""

import numpy as np

from demoscape.report.app.lessons.classroom import SEEDS, SEEN, Classroom
from demoscape.report.app.lessons.estimates import FitRequest
from demoscape.report.app.lessons.fieldwork import FIELDWORK
from demoscape.report.app.lessons.frames import Findings
from demoscape.report.app.lessons.life_table import LifeTablePopulation
from demoscape.report.common.words import capitalised, whole
from demoscape.scenarios.forecasts.wording import joined


def _several(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _found(found: Findings) -> str:
    if not (visits := found.visits and _several(found.visits, "visit")):
        return "not surveyed"
    if found.counts is None:
        detections = _several(len(found.who), "detection")
        return f"{_several(len(found.animals), 'different animal')} seen, in {detections}"
    return f"a count of {found.counts.sum():,} over {visits}, or {found.tally:,.1f} a visit"


def status_of(room: Classroom) -> str:
    frame, model = room.population.frames[-1], room.population.model
    when = f"{capitalised(room.lesson.time)} {frame.label}"
    if room.view == SEEN:
        names = [f"{one.name}: " * (len(model.surveys) > 1) for one in model.surveys]
        said = (name + _found(found) for name, found in zip(names, frame.findings, strict=True))
        return f"{when}: {'; '.join(said)}"
    species, there = model.setting.species, "alive"
    if model.has_dynamics("pool", "cjs"):
        there = "present" if model.has_dynamics("pool") else "marked and alive"
    alive = " and ".join(f"{frame.abundance[s.number]:,} {s.name or there}" for s in species)
    counted = enumerate(frame.events.items())  # the gains and the losses, and then any others
    events = [f"{n:,} {name}" for at, (name, n) in counted if n or at < 2]
    return ", ".join([f"{when}: {alive}", *events * (room.periods > 1)])


def growth_of(room: Classroom) -> str:
    """Of a life table, by its Leslie matrix."""
    population = room.population
    if not isinstance(population, LifeTablePopulation):
        return ""
    rates = dict.fromkeys(f"{rate:.3f}" for rate in population.growth["growth"])
    but = f" That leaves out {joined(population.left_out)}." * bool(population.left_out)
    return f"At the stable age structure, the growth rate is {' or '.join(rates)} a year.{but}"


def note_of(room: Classroom) -> str:
    if faults := [one for one in (room.file_fault, room.fault, room.fits.fault) if one]:
        return "\n".join(faults[:1] if room.file_fault else faults)
    if room.is_paused:
        return (
            f"Paused: in the next {room.lesson.time} the population would pass "
            f"{room.population.path.limit:,}. Lower a rate, or reset."
        )
    if room.is_extinct:
        is_empty = not sum(room.population.frames[-1].abundance)
        return "The population has died out." if is_empty else "Only one sex is left."
    return "That was the last step. Move a slider, or try a new seed." * room.has_ended


def spread_of(room: Classroom) -> str:
    """At the end of the lesson, whichever period the page shows."""
    if (paths := room.spread) is None:
        return ""
    if len(paths) < SEEDS:
        return f"Running seed {len(paths) + 1} of {SEEDS}."
    labels, said = room.population.labels, []
    ended = [path for path in paths if len(path.sizes) == len(labels)]
    passed = sum(path.exceeds_limit for path in paths)
    for one in room.population.model.setting.species:
        gone = sum(path.extinct[-1, one.number] for path in ended)
        words = f"the {one.name or 'population'} died out in {gone or 'none'}"
        if len(ended) == SEEDS > gone:
            sizes = np.sort([path.sizes[-1, one.number] for path in ended])
            low, middle, high = map(whole, (sizes[5], np.median(sizes), sizes[-6]))
            words += f". Its median size is {middle}, and the middle 90 runs have {low} to {high}"
        said.append(words)
    first, *others = said
    text = f"Of {SEEDS} seeds, by {room.lesson.time} {labels[-1]}, {first}."
    text += "".join(f" {capitalised(words)}." for words in others)
    if passed:
        text += f" In {passed} the population passed {paths[0].limit:,}, and the run stops there."
    if failed := SEEDS - len(ended) - passed:
        text += f" In {failed} the study's rates or removals could not be followed."
    return text


def heading_of(room: Classroom, request: FitRequest) -> str:
    survey = FIELDWORK[request.survey].words if request.survey else "The study's surveys"
    if visits := request.survey and dict(request.settings).get("visits"):
        survey += f", {_several(int(visits), 'visit')} a year"
    return f"{survey}, to {room.lesson.time} {room.population.labels[request.periods - 1]}"


def design_of(room: Classroom, request: FitRequest) -> str:
    """The survey's sliders, as they were for that fit."""
    sliders = {one.name: one for one in room.lesson.all_sliders(request.survey)}
    said = (
        f"{sliders[name].words}: {value:g} {sliders[name].unit}".rstrip()
        for name, value in request.settings
        if not (request.survey and name == "visits")
    )
    return "".join(f"{words}. " for words in said).rstrip()


def is_of_other_survey(room: Classroom, request: FitRequest) -> bool:
    now = room.request
    return (request.survey, request.settings) != (now.survey, now.settings)
