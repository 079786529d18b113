"""All of a study's summary statistics, worked out alike for its data and for its simulations."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.parentage import Kin
from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Fate
from demoscape.ibm.state.landscape import cell_at
from demoscape.observation.common.survey import Survey
from demoscape.observation.counts.statistics import CountTallies, new_count_tallies, tally_counts
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.data.family_simulation import is_recorded
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import PERIOD, Records, new_records, restart
from demoscape.observation.dispatch import Surveys, tally_further
from demoscape.observation.emulator import World, note_families
from demoscape.observation.summaries.auxiliary.assemble import (
    Auxiliary,
    make_room,
    new_auxiliary,
    no_auxiliary,
    tally_auxiliary,
)
from demoscape.observation.summaries.capture_sums import Noted, Tallies, tally
from demoscape.observation.summaries.family_sums import kin_statistics, tally_kin
from demoscape.observation.summaries.places import add_places, clear_places, new_places
from demoscape.observation.summaries.statistics import (
    Statistic,
    Summaries,
    SurveyDesign,
    new_tallies,
    standard_layers,
)
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats3, Ints2, Struct
from demoscape.study.setting import Setting
from demoscape.study.traits import TraitSet


class Summariser(Struct):
    tallies: tuple[Tallies, ...]  # [survey]
    of_counts: tuple[CountTallies, ...]  # [survey]; their size is that of all its further sums
    noted: Noted
    size: int  # of all the sums
    kin_at: int  # where those of family records start, or -1
    auxiliary: Auxiliary  # its sums come last
    places: Floats3  # scratch for those two; empty if there is neither


def _make_room(summariser: Summariser, traits: TraitSet, animals: int, rows: int) -> None:
    summariser.noted = Noted(
        count=animals,
        level=np.zeros((animals, len(traits.classes))),
        measures=np.zeros((animals, len(traits.measures))),
        removed=np.zeros(animals),
        release_period=np.full(animals, -1),
        release_cell=np.zeros(animals),
    )
    for tallies in summariser.tallies:
        tallies.order = np.zeros(rows)
    needs_places = summariser.kin_at >= 0 or summariser.auxiliary.size > 0
    summariser.places = new_places(summariser.tallies[0], animals * needs_places)
    make_room(summariser.auxiliary, summariser.noted, summariser.places)


@kernel
def _tally_survey(
    summariser: Summariser,
    surveys: Surveys,
    number: int,
    records: Records,
    counts: Ints2,
    out: Floats,
    at: int,
) -> int:
    """Write a survey's sums into `out` from `at`, and return where they end."""
    at = tally(summariser.tallies[number], records, summariser.noted, out, at)
    end = at + summariser.of_counts[number].size
    if surveys.has_tally[number]:
        tally_further(surveys, number, records, out[at:end])
    elif surveys.counts[number].form:
        tally_counts(summariser.of_counts[number], counts, out[at:end])
    if len(summariser.places):
        add_places(summariser.tallies[number], records, summariser.places)
    return end


@kernel
def _tally_places(summariser: Summariser, kin: Kin, count: int, out: Floats) -> None:
    """What the surveys tell together."""
    if summariser.kin_at >= 0:
        tally_kin(kin, count, summariser.places, out[summariser.kin_at :])
    if summariser.auxiliary.size:
        first = summariser.size - summariser.auxiliary.size
        tally_auxiliary(summariser.auxiliary, kin, count, out[first:])
    clear_places(summariser.places, min(count, len(summariser.places)))


def _further(
    survey: Survey, layout: SurveyDesign, setting: Setting
) -> tuple[CountTallies, list[Statistic]]:
    """What a survey tells apart from who was where."""
    if isinstance(survey, CountSurvey):
        return new_count_tallies(layout, survey.visits, survey.bins, setting)
    found, size = survey.further_statistics()
    return CountTallies.empty().replace(size=size), found


def _observed(
    summariser: Summariser, setting: Setting, surveys: Surveys, observations: Observations
) -> NDArray:
    count, sums, at = len(observations.names), np.zeros(summariser.size), 0
    _make_room(summariser, setting.traits, count, max(map(len, observations.records)))
    noted, releases = summariser.noted, observations.releases
    noted.level[:] = observations.levels[np.arange(count), observations.seen().argmax(1)]
    noted.measures[:], noted.removed[:] = observations.measures, observations.removed >= 0
    if releases and releases.placed:
        noted.release_period[:] = releases.period
        noted.release_cell[:] = setting.habitat.cells_at(releases.x, releases.y)
    for number, rows in enumerate(observations.records):
        records = new_records(0, count, rows)
        restart(records)
        counts = observations.counts.get(number, np.zeros((0, 0), np.int64))
        at = _tally_survey(summariser, surveys, number, records, counts, sums, at)
    _tally_places(summariser, observations.kin(), count, sums)
    return sums


def summaries_for(
    setting: Setting,
    surveys: list[Survey],
    observations: Observations,
    world: World,
    among: Sequence[tuple[Setting, list[Survey], Community]] = (),
) -> tuple[Summariser, Summaries]:
    """Of these observations, with scratch for that world's simulations.

    ABC gives `among`: this model alone, or all those that it is to choose among. It then gets the
    auxiliary statistics too, and those of every layer and covariate that any of them has.
    """
    layers = {name: layer for theirs, _, _ in among for name, layer in theirs.layers.items()}
    with_layers = replace(setting, layers=setting.layers | layers)
    built, of_counts, statistics, size = [], [], [], 0
    for n, survey in enumerate(surveys):
        layout = survey.layout(setting)
        others = (same[n].layout(theirs) for theirs, same, _ in among if theirs is not setting)
        covariates = {name: values for one in others for name, values in one.covariates.items()}
        layout = replace(layout, covariates=covariates | layout.covariates)
        tallies, own, count = new_tallies(layout, with_layers)
        further, more = _further(survey, layout, with_layers)
        built.append(tallies)
        of_counts.append(further)
        for part, length in (
            (own * (survey.identifies and survey.detects), count),
            (more, further.size),
        ):
            for one in part:
                label = f"{survey.name}: {one.label}" if len(surveys) > 1 else one.label
                bottom = None if one.bottom is None else size + one.bottom
                statistics.append(replace(one, label=label, top=size + one.top, bottom=bottom))
            size += length
    kin_at = size if len(world.kin.parent) else -1
    if kin_at >= 0:
        own, count = kin_statistics(list(standard_layers(with_layers)), size)
        statistics, size = statistics + own, size + count
    auxiliary = no_auxiliary(world.community)
    if among and any(survey.identifies and survey.detects for survey in surveys):
        caught = observations.caught().sum(0)
        each_period = caught.sum() / np.count_nonzero(caught) if caught.any() else 1.0
        models = [(theirs, community) for theirs, _, community in among]
        auxiliary, own = new_auxiliary(
            setting, world.community, models, kin_at >= 0, each_period, size
        )
        statistics, size = statistics + own, size + auxiliary.size
    summariser = Summariser(
        tallies=tuple(built),
        of_counts=tuple(of_counts),
        noted=Noted.empty(),
        size=size,
        kin_at=kin_at,
        auxiliary=auxiliary,
        places=np.zeros((0, 0, 0)),
    )
    observed = _observed(summariser, setting, world.surveys, observations)
    rows = max(len(records.rows) for records in world.surveys.records)
    _make_room(summariser, setting.traits, len(world.animals.entry), rows)
    return summariser, Summaries(statistics, observed)


@kernel
def _first_handled(world: World, i: int) -> int:
    first = len(world.community.trend)
    for survey in range(len(world.surveys.kind)):
        records = world.surveys.records[survey]
        row = records.latest[i]
        while row >= 0:
            first, row = min(first, records.rows[row, PERIOD]), records.earlier[row]
    return first


@kernel
def _note_traits(noted: Noted, world: World, i: int, key: int) -> None:
    """As `observe` would have them."""
    animals, population, classes = world.animals, world.community.members[0], noted.level.shape[1]
    period, releases = _first_handled(world, i), population.releases
    handled, released = period <= animals.exit[i], world.community.released > 0
    group = animals.group[i, animals.entry[i] if released or not handled else period]
    for trait in range(len(world.unrecorded)):
        seen = handled and is_recorded(world.unrecorded, animals.identity[i], trait, key)
        if trait < classes:
            seen = seen or (released and releases.level[i, trait] >= 0)
            noted.level[i, trait] = population.traits.level[group, trait] if seen else -1
        else:
            measure = trait - classes
            seen = seen or (released and not math.isnan(releases.measures[i, measure]))
            noted.measures[i, measure] = animals.measures[i, measure] if seen else math.nan


@kernel
def summarise_world(summariser: Summariser, world: World, key: int, out: Floats) -> None:
    """The sums of the world's last draw, which had that key."""
    noted, animals, population = summariser.noted, world.animals, world.community.members[0]
    noted.count, releases = animals.count, population.releases
    for i in range(animals.count):
        noted.removed[i] = animals.fate[i] == Fate.REMOVED
        if len(population.breeds) > 1 or len(world.unrecorded) > 1:
            _note_traits(noted, world, i, key)
        if world.community.released and releases.placed:
            noted.release_period[i] = releases.period[i]
            noted.release_cell[i] = cell_at(population.landscape, releases.x[i], releases.y[i])
    at, surveys = 0, world.surveys
    for n in range(len(summariser.tallies)):
        records, counts = surveys.records[n], surveys.counts[n].drawn
        at = _tally_survey(summariser, surveys, n, records, counts, out, at)
    if summariser.kin_at >= 0:
        note_families(world, key)
    _tally_places(summariser, world.kin, animals.count, out)
