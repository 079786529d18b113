"""Marks that were seen but not read: their column, and what the kernels need of the read ones."""

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.counts.bins import Bins, read_numbers
from demoscape.observation.counts.survey import MOST_COUNT, CountSurvey
from demoscape.observation.data.counts import IN_PERIOD, UNREAD
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import ANIMAL, OCCASION, PERIOD, PLACE
from demoscape.observation.surveys.traps.state import UnreadMarks
from demoscape.runtime.random import named_key
from demoscape.study.formulas.rates import Rate
from demoscape.study.tables.table import Table


class UnreadBins(Bins):
    """The unmarked animals, and the marks that were not read."""

    @property
    def shape(self) -> tuple[int, int]:
        return 2, 1


def read_unread(counts: Table) -> NDArray[np.int64]:
    return read_numbers(counts, "unread", MOST_COUNT)


def new_unread_marks(survey: CountSurvey, mark_read: Rate) -> UnreadMarks:
    traps, (period, occasion, place) = survey.compiled, survey.visits.T
    return UnreadMarks.empty(
        stream=named_key("marks read", survey.name),
        mark_read=mark_read,
        setting=traps.row[period, occasion, traps.index.slot[place]] * traps.views,
        read=np.ones(len(period)),
    )


def _visits_of(survey: CountSurvey, records: NDArray[np.int64]) -> NDArray[np.int64]:
    return survey.visit_numbers()[records[:, PERIOD], records[:, OCCASION], records[:, PLACE]]


def with_sightings(survey: CountSurvey, observations: Observations, number: int) -> UnreadMarks:
    records, seen = observations.records[number], observations.counts.get(number)
    visits = np.flatnonzero([] if seen is None else seen[:, UNREAD])
    position, visit = np.full(len(survey.visits), -1), _visits_of(survey, records)
    position[visits] = np.arange(len(visits))
    was_read = np.zeros((len(observations.names), len(visits) + 1), np.int64)
    was_read[records[:, ANIMAL], position[visit]] = 1  # the last column takes the other visits
    periods = np.arange(len(survey.occasions) + 1)
    return survey.compiled.unread.replace(
        times_read=np.bincount(visit, minlength=len(position)),
        marked=observations.marked(number),
        visits=visits,
        first=np.searchsorted(survey.visits[visits, IN_PERIOD], periods),
        position=position,
        was_read=was_read,
    )


def too_few_marked(survey: CountSurvey, observations: Observations, number: int) -> NDArray:
    """[visit]: whether the animals that had been marked cannot account for its unread marks."""
    unread = observations.counts[number][:, UNREAD]
    marked = observations.marked(number).sum(0)[survey.visits[:, IN_PERIOD]]
    if survey.spec.detector == "count":
        return np.asarray((unread > 0) & (marked == 0))
    read = np.bincount(_visits_of(survey, observations.records[number]), minlength=len(unread))
    return np.asarray((unread > 0) & (unread + read > marked))
