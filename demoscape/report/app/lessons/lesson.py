"""A lesson is a study file with a [lesson]. A study without one has a slider for each value."""

import copy
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from demoscape.model.individuals.loading import load_model
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.loading import load_study
from demoscape.model.sites.model import SiteModel
from demoscape.report.app.file_changes import Stamps, changed_since, stamps_of
from demoscape.report.app.lessons.fieldwork import FIELDWORK, SQUARE
from demoscape.report.app.lessons.sliders import (
    Keys,
    LessonSlider,
    parameter_sliders,
    written_slider,
)
from demoscape.runtime.faults import Faults, InputError, refusal
from demoscape.study.inputs import overlaid, read_toml
from demoscape.study.schema.lessons import LessonSpec
from demoscape.study.schema.section import flattened

BUILT_IN = Path(__file__).with_name("studies")
IN_ADDRESS = ("lesson", "survey", "scenario", "seed", "step", "view", "seeds", "earlier", "fit")
_OF_ANY_STUDY = {
    "question": "What would happen, if this study's values were the truth?",
    "notes": ["The animals, and the data of any surveys, are simulated from the study's values."],
}
Settings = Mapping[str, float]


@dataclass(frozen=True)
class Lesson:
    path: Path
    title: str
    spec: LessonSpec
    keys: Keys  # as the file has them
    sliders: tuple[LessonSlider, ...]
    time: str  # what a period is called
    has_life_table: bool
    can_be_cut: bool  # to its first periods, which then stay as they were
    stamps: Stamps

    @property
    def name(self) -> str:
        """In the address. A number at the start of a file's name only sets the lessons' order."""
        return re.sub(r"^\d+[-_ ]+(?=.)", "", self.path.stem)

    def all_sliders(self, survey: str) -> list[LessonSlider]:
        own = FIELDWORK[survey].sliders(self.spec.detection_loss) if survey else []
        return [*self.sliders, *own]

    def study(self, settings: Settings, survey: str) -> Keys:
        """The keys that take the place of the file's. A slider that is not set is at its start."""
        fieldwork = FIELDWORK[survey].study(self.spec.detection_loss is not None) if survey else {}
        keys = copy.deepcopy(overlaid(self.keys, fieldwork))
        for slider in self.all_sliders(survey):
            slider.set_in(keys, settings.get(slider.name, slider.start))
        return keys

    def model(self, keys: Keys) -> IndividualModel:
        return load_model(self.path, None, False, None, keys)


def _check_keys(model: IndividualModel, faults: Faults) -> None:
    study, spec, where = model.spec, model.spec.lesson, model.setting.inputs.where
    if spec.survey and (study.surveys or study.population.life_table):
        cause = "the lessons' surveys cannot watch a life table, or join the study's own"
        faults.add(where("lesson", "survey"), cause, "Remove it.")
    elif spec.survey and list(model.setting.habitat.grid.bounds) != SQUARE:
        remedy = f"Give [landscape] the extent {SQUARE}, or write a survey under [surveys]."
        faults.add(where("lesson", "survey"), "it needs the lessons' square kilometre", remedy)
    if spec.detection_loss is not None and not spec.survey:
        remedy = "Add a survey under [lesson], or use trend in the formula of your own."
        faults.add(where("lesson", "detection_loss"), "it is for the lessons' surveys", remedy)
    is_set = any("lesson.harvest" in (one.sets or ()) for one in spec.sliders.values())
    others = study.species or study.population.life_table or study.population.removals
    if (spec.harvest or is_set) and others:
        cause = "it is for one species, with no life table and no removals"
        remedy = "Remove it. A life table takes a harvest under [scenarios]."
        faults.add(where("lesson", "harvest"), cause, remedy)
    of_surveys = {slider.name for one in FIELDWORK.values() for slider in one.sliders(0)}
    for name in spec.sliders.keys() & {*IN_ADDRESS, *(of_surveys if spec.survey else ())}:
        cause = "the page has a control of that name already"
        faults.add(where("lesson", "sliders", name), cause, "Call the slider something else.")


def _sliders(model: IndividualModel, keys: Keys, faults: Faults) -> Iterator[LessonSlider]:
    owners: dict[tuple, str] = {}
    for name, spec in model.spec.lesson.sliders.items():
        with faults.gathering():
            slider = written_slider(name, spec, model, keys)
            for path, _ in slider.targets:
                if (other := owners.setdefault(path, name)) != name:
                    where = model.setting.inputs.where("lesson", "sliders", name)
                    raise refusal(where, f"{other} sets {path[-1]} too", "Leave it to one of them.")
            yield slider


def _by_parameter(model: IndividualModel, table: Mapping) -> Keys:
    """With each name spelt as the model has it, so that a slider's value replaces the file's."""
    spelt = {"".join(name.split()): name for name in model.parameters.names}
    return {spelt.get("".join(key.split()), key): value for key, value in flattened(table)}


def _depends_on_all_periods(model: IndividualModel) -> bool:
    """As a term does that has a level for each period, or is scaled over them."""
    designs = model.designs.values()
    by_period = any("period" in one.formula.names for one in designs)
    is_scaled = any("trend" in one.formula.names and one.scaling for one in designs)
    return (
        by_period or is_scaled or any(len(one.images) > 1 for one in model.setting.layers.values())
    )


def read_lesson(path: Path) -> Lesson:
    stamps, faults = stamps_of([path]), Faults()  # first, so that no later edit goes unnoticed
    model = load_study(path, None, False)
    if isinstance(model, SiteModel):
        remedy = "Run it, and give the app the run's folder, to see its forecast."
        raise refusal(path, "a study of counts at sites has no animals to map", remedy)
    model.given_coefficients()  # refuses a study that lacks values, with the lines to add
    keys, spec = read_toml(path, [])[0], model.spec.lesson
    keys |= {name: _by_parameter(model, keys[name]) for name in keys.keys() & {"values", "fixed"}}
    _check_keys(model, faults)
    sliders = tuple(_sliders(model, keys, faults) if spec.sliders else parameter_sliders(model))
    faults.raise_any()
    others = [path.parent / file for file in model.setting.inputs.hashes if file != path.name]
    return Lesson(
        path,
        model.spec.title,
        spec if spec.question or spec.notes else spec.model_copy(update=_OF_ANY_STUDY),
        keys,
        sliders,
        "year" if spec.survey else model.setting.time_unit,
        model.spec.population.life_table is not None,
        bool(spec.survey) and not _depends_on_all_periods(model),
        stamps + stamps_of(others),
    )


def check_ends(lesson: Lesson) -> Lesson:
    """Refuse a slider that the study cannot follow from one end to the other."""
    faults, survey = Faults(), lesson.spec.survey or ""
    for slider in lesson.sliders if lesson.spec.sliders else ():
        models = []
        for end in (slider.low, slider.high):
            try:
                models.append(lesson.model(lesson.study({slider.name: end}, survey)))
            except InputError as error:
                at = f"with the slider {slider.name} at {end:g}"
                faults.found += [replace(one, cause=f"{at}, {one.cause}") for one in error.faults]
        # A life table's numbers are parameters too, and a parameter's value comes first.
        is_input = any({*path} & {"life_table", "capacity"} for path, _ in slider.targets)
        is_input &= slider.targets[0][0][0] in ("population", "subpopulations")
        if (
            is_input
            and len(models) == 2
            and models[0].parameters.given == models[1].parameters.given
        ):
            where = models[0].setting.inputs.where("lesson", "sliders", slider.name)
            cause = "another slider, or a line under [values], overrides what it sets"
            faults.add(where, cause, "Set that parameter by its name, with one slider.")
    faults.raise_any()
    return lesson


def up_to_date(lesson: Lesson) -> Lesson:
    return check_ends(read_lesson(lesson.path)) if changed_since(lesson.stamps) else lesson


def lesson_files(source: Path) -> list[Path]:
    """A study; or those in a folder that have a [lesson], in the order of their names."""
    if not source.is_dir():
        return [source]
    files = sorted(source.glob("*.toml"))
    # By its text, so that a lesson which is not valid TOML is refused and not passed over.
    texts = {one: one.read_bytes().replace(b"\0", b"") for one in files}  # also of UTF-16
    lessons = [one for one in files if re.search(rb"(?m)^\W*lesson\b", texts[one])]
    return lessons or [one for one in files if one.name == "study.toml"]
