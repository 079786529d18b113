"""Each slider moves the population as its label says, over many seeds, and changes nothing else."""

import numpy as np
import pytest

from demoscape.report.app.lessons.fieldwork import FIELDWORK
from demoscape.report.app.lessons.paths import abundance_path
from demoscape.scenarios.simulation.individuals import draw_study
from demoscape.scenarios.simulation.study_copy import resolved_keys
from demoscape.study.schema.section import flattened
from tests.report.app.lessons import FILES, lesson, opened

SEEDS = range(1, 41)
RING = ["north", "east", "south", "west"]


def study_at(name, slider, value, survey=None):
    own = lesson(name)
    survey = survey or own.spec.survey or ""
    return own.model(own.study({slider: value}, survey))


def size(period, species=0):
    def measure(name, slider, value):
        if lesson(name).has_life_table:
            path_of = opened(name, f"{slider}={value}").population.path_of
            return [path_of(seed).sizes[period, species] for seed in SEEDS]
        model = study_at(name, slider, value)
        world, harvest = model.world(), model.spec.lesson.harvest
        return [abundance_path(model, world, s, harvest).sizes[period, species] for s in SEEDS]

    return measure


def of_animals(statistic, survey=None):
    def measure(name, slider, value):
        model = study_at(name, slider, value, survey)
        world, found = model.world(), []
        for seed in SEEDS:
            draw_study(model, world, model.given_coefficients(), seed)
            found.append(statistic(world))
        return found

    return measure


def easting(world):
    animals = world.animals
    alive = np.flatnonzero(animals.exit[: animals.count] >= 15)
    return animals.x[alive[animals.entry[alive] <= 15], 15].mean()


def distance_from_parent(world):
    animals, rows = world.animals, np.arange(world.animals.count)
    row_of = dict(zip(animals.identity[rows], rows, strict=True))
    young = rows[animals.parent[rows] != 0]
    parents, entry = [row_of[one] for one in animals.parent[young]], animals.entry[young]
    apart = (own[young, entry] - own[parents, entry - 1] for own in (animals.x, animals.y))
    return np.hypot(*apart).mean()


def detections(world):
    return world.surveys.records[0].count + world.surveys.counts[0].drawn.sum()


def of_islands(statistic):
    def measure(name, slider, value):
        population = opened(name, f"{slider}={value}").population
        return [statistic(population._project(seed)) for seed in SEEDS]

    return measure


def recolonisations(outcomes):
    return outcomes.of_each["recolonisations"].sum()


def synchrony(outcomes):
    changes = np.diff(np.log1p(outcomes.sums["local_size"][:12, 0]), axis=0)
    return np.corrcoef(changes.T)[np.triu_indices(4, 1)].mean()


# For each slider: two values; what must rise (+1) or fall (-1) from one to the other; and all that
# may differ between the two studies.
SAYS = {
    ("chance", "founders"): (6, 30, size(0), 1, {"density"}),
    ("chance", "survival"): (0.5, 0.7, size(10), 1, {"survival"}),
    ("chance", "recruitment"): (0.4, 0.6, size(10), 1, {"recruitment"}),
    ("harvest", "harvest"): (0, 8, size(24), -1, {"harvest"}),
    ("harvest", "founders"): (20, 100, size(0), 1, {"density"}),
    ("harvest", "survival"): (0.6, 0.95, size(24), 1, {"survival"}),
    ("harvest", "recruitment"): (1, 2, size(24), 1, {"recruitment"}),
    ("harvest", "halving"): (50, 100, size(24), 1, {"recruitment[N]"}),
    ("moving-range", "speed"): (5, 20, of_animals(easting), 1, {"survival's formula"}),
    ("moving-range", "dispersal"): (
        *(60, 150, of_animals(distance_from_parent), 1),
        {"natal_dispersal.scale"},
    ),
    ("moving-range", "survival"): (0.6, 0.75, size(10), 1, {"survival"}),
    ("moving-range", "recruitment"): (0.4, 0.55, size(10), 1, {"recruitment"}),
    ("competition", "reach"): (20, 60, size(24, 1), -1, {"subordinate.inhibition"}),
    ("competition", "capacity"): (40, 80, size(24), 1, {"dominant.recruitment[N]"}),
    ("competition", "recruitment"): (0.8, 1.5, size(24, 1), 1, {"subordinate.recruitment"}),
    ("counts", "size"): (60, 120, size(24), 1, {"density", "recruitment[N]"}),
    ("marking", "founders"): (20, 60, size(0), 1, {"density"}),
    ("marking", "survival"): (0.5, 0.65, size(10), 1, {"survival"}),
    ("marking", "recruitment"): (0.3, 0.45, size(10), 1, {"recruitment"}),
    ("ages", "chicks"): (0.3, 0.6, size(20), 1, {"survival[0]"}),
    ("ages", "adults"): (0.85, 0.92, size(20), 1, {"survival[2]"}),
    ("ages", "breeding"): (0.5, 1, size(20), 1, {"breeding"}),
    ("ages", "maturity"): (4, 8, size(20), -1, {"breeding_ages"}),
    ("inbreeding", "load"): (2, 12, size(35), -1, {"inbreeding"}),
    ("inbreeding", "ceiling"): (30, 60, size(10), 1, {"ceiling"}),
    ("inbreeding", "released"): (0, 3, size(50), 1, {"release"}),
    ("subpopulations", "dispersal"): (
        *(0, 0.1, of_islands(recolonisations), 1),
        {f"{RING[n]}.dispersal[{RING[n - k]}]" for n in range(4) for k in (1, 3)},
    ),
    ("subpopulations", "correlation"): (
        *(0, 0.9, of_islands(synchrony), 1),
        {"metapopulation.correlation"},
    ),
    ("subpopulations", "ceiling"): (20, 60, size(10), 1, {f"{one}.ceiling" for one in RING}),
}
_IN_SHORT = {
    "population.survival.formula": "survival's formula",
    "population.life_table.breeding_ages": "breeding_ages",
    "breeding_ages[first]": "breeding_ages",
    "male_breeding_ages[first]": "breeding_ages",
    "population.inbreeding.lethal_equivalents": "inbreeding",
    "scenarios.rescue.release": "release",
}


def differences(first, second):
    def described(model):
        keys = dict(flattened(resolved_keys(model) | {"values": {}, "fixed": {}}))
        # An offset's name holds its formula, and its coefficient is always 1.
        values = {k: v for k, v in model.parameters.given.items() if "offset(" not in k}
        return keys | values | {"harvest": model.spec.lesson.harvest}

    one, other = described(first), described(second)
    return {_IN_SHORT.get(k, k) for k in one.keys() | other.keys() if one.get(k) != other.get(k)}


def moves(low, high, direction):
    """The same seeds are used at both values, so the differences are paired."""
    gains = direction * (np.array(high, float) - low)
    gains = gains[~np.isnan(gains)]
    return len(gains) > 30 and gains.mean() > 4 * gains.std(ddof=1) / len(gains) ** 0.5


def test_no_slider_is_left_out():
    assert {(name, one.name) for name in FILES for one in lesson(name).sliders} == SAYS.keys()


@pytest.mark.filterwarnings("ignore:invalid value")  # an island that is empty has no correlation
@pytest.mark.parametrize(("name", "slider"), SAYS)
def test_a_slider_does_what_its_label_says_and_nothing_else(name, slider):
    *values, measure, direction, changed = SAYS[name, slider]
    assert differences(*(study_at(name, slider, value) for value in values)) == changed
    assert moves(*(measure(name, slider, value) for value in values), direction)


@pytest.mark.parametrize(
    ("name", "query", "period", "species", "label"),
    [
        ("chance", "founders=50", 0, 0, 50),
        ("competition", "capacity=200", 24, 0, 200),
        ("counts", "size=300", 24, 0, 300),
        ("inbreeding", "ceiling=100&load=0", 50, 0, 100),
    ],
)
def test_a_number_of_birds_is_the_number_in_the_label(name, query, period, species, label):
    path_of = opened(name, query).population.path_of
    sizes = [path_of(seed).sizes[period, species] for seed in SEEDS]
    assert np.mean(sizes) == pytest.approx(label, rel=0.06)


@pytest.mark.parametrize("survey", FIELDWORK)
def test_a_surveys_sliders_change_what_is_seen_and_leave_the_birds_alone(survey):
    own, (visits, detection, loss) = FIELDWORK[survey], FIELDWORK[survey].sliders(5)
    rate = f"{own.name}.{own.rate}"
    for slider, direction, changed in (
        (visits, 1, f"surveys.{own.name}.occasions"),
        (detection, 1, rate),
        (loss, -1, f"{rate}[trend]"),
    ):
        values = slider.start, slider.start + 2 * slider.step
        models = [study_at("counts", slider.name, value, survey) for value in values]
        assert differences(*models) == {changed}
        seen = (of_animals(detections, survey)("counts", slider.name, value) for value in values)
        assert moves(*seen, direction)
        paths = [abundance_path(model, model.world(), 3, 0).sizes.tolist() for model in models]
        assert paths[0] == paths[1]


def test_the_sliders_of_detection_are_the_chances_and_distances_that_they_name():
    given = study_at("counts", "capture", 0.4, "nets").parameters.given
    assert 1 - np.exp(-given["nets.baseline"]) == pytest.approx(0.4)
    assert np.exp(given["nets.baseline[trend]"]) == pytest.approx(0.95)
    for survey, slider in (("points", "hearing"), ("transects", "sighting")):
        sigma = study_at("counts", slider, 80, survey).parameters.given[f"{survey}.sigma"]
        assert np.exp(-(80**2) / (2 * sigma**2)) == pytest.approx(0.5)
