"""One survey of a catalogue study on quadrature nodes, and the checks that every kind must pass."""

import copy

import numpy as np
import pytest

from demoscape.ibm.processes.population import animals_for
from demoscape.observation.common.nodes import RULED_OUT, new_nodes, window_over
from demoscape.observation.dispatch import log_seen, set_survey
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.random import generator
from tests.exactness.replicates import truths
from tests.exactness.studies import load


def case_of(name, survey):
    """A model with data, the survey's number, and coefficients other than those that drew them."""
    truth, other = truths(load(name).model, 2, name, "on nodes")
    number = [one.name for one in truth.model.surveys].index(survey)
    return truth.model, number, (truth.coefficients + other.coefficients) / 2


def slopes(function, at, step=1e-5):
    return [(function(at + by) - function(at - by)) / (2 * step) for by in step * np.eye(len(at))]


class OnNodes:
    def __init__(self, model, number, coefficients, parts=2):
        self.model, self.number, self.coefficients = model, number, coefficients
        self.surveys, self.land = copy.deepcopy(model.compiled_surveys), model.community.landscape
        rows, columns = (parts * cells for cells in self.land.number.shape)
        shape = rows, (columns // WIDTH + 1) * WIDTH
        self.nodes = new_nodes(self.land, 1 / parts, shape, np.array([0.5]))
        self.kernels, self.rng = model.surveys[number].kernels.on_nodes, generator("on nodes")
        self.fields = self.kernels.build(self.surveys.own[number], self.nodes, 25.0)
        self.animals, self.known = animals_for(model.community, 200), len(model.observations.names)
        self.periods, self.groups = len(model.community.trend), model.community.groups
        self.whole, self.inside = (0, shape[0], 0, shape[1]), self.nodes.cell >= 0
        self.terms = list(np.ndindex(self.known + 1, self.periods, self.groups))

    def some_measures(self):
        return self.rng.normal(size=self.animals.measures.shape[1])

    def tabulate(self, coefficients, measures):
        assert set_survey(self.surveys, self.number, coefficients)
        self.kernels.tabulate(self.fields, measures)

    def field(self, term, window=None):
        out = np.zeros(self.inside.shape)
        self.kernels.add_log(self.fields, *term, window or self.whole, out)
        return out

    def _scalar(self, term, row, column):
        (i, t, group), animals, out = term, self.animals, np.zeros(self.periods)
        animals.x[i], animals.y[i] = self.nodes.x[column], self.nodes.y[row]
        animals.group[i] = group
        log_seen(self.surveys, self.number, self.land, animals, i, t, t, out)
        return max(out[t], RULED_OUT)

    def check_values(self, tolerance):
        self.tabulate(self.coefficients * 0.99, self.some_measures())  # must leave nothing behind
        self.animals.measures[:] = measures = self.some_measures()
        self.tabulate(self.coefficients, measures)
        habitat, as_if = np.argwhere(self.inside), self.fields.as_if_never_caught()
        assert as_if.shape == (self.known, self.periods)
        assert not as_if.all()
        for term in self.terms:
            field, (i, t, group) = self.field(term), term
            best = habitat[field[self.inside].argmax()]
            places = np.vstack([best, self.rng.choice(habitat, 20)])
            scalar = [self._scalar(term, *place) for place in places]
            assert np.isfinite(field).all()
            assert field[tuple(places.T)] == pytest.approx(scalar, abs=tolerance)
            if i < self.known and as_if[i, t]:
                assert (field == self.field((self.known, t, group))).all()

    def _some_window(self):
        south, north = np.sort(self.rng.choice(self.nodes.y[: self.nodes.rows], 2))
        return window_over(self.nodes, south, north, *np.sort(self.rng.choice(self.nodes.x, 2)))

    def check_gradient(self):
        """For two animals' covariates in turn, as the engine asks."""
        size, noted = len(self.coefficients), []
        for at in self.rng.permutation(len(self.terms))[:120]:
            window = self._some_window() if at % 2 else self.whole
            weights = self.rng.normal(size=self.inside.shape) * self.inside
            noted.append((self.terms[at], window, weights))

        def total(values):
            self.tabulate(values[:size], values[size:])
            fields = ((self.field(term, window), weights) for term, window, weights in noted)
            return sum(
                np.sum(field * weights, where=field != RULED_OUT) for field, weights in fields
            )

        assert set_survey(self.surveys, self.number, self.coefficients)
        for measures in (self.some_measures(), self.some_measures()):
            gradient = np.zeros(size + len(measures))
            self.kernels.tabulate(self.fields, measures)
            for term, window, weights in noted:
                self.kernels.note_gradient(self.fields, *term, window, weights)
            self.kernels.add_gradient(self.fields, gradient[:size], gradient[size:])
        expected = slopes(total, np.r_[self.coefficients, measures])
        assert np.any(expected)
        assert gradient == pytest.approx(expected, rel=1e-6, abs=1e-4)

    def check_margin(self, cutoff):
        """Beyond it, an animal's log-likelihood in a period is that far below its highest."""
        self.tabulate(self.coefficients, self.some_measures())
        survey, habitat = self.model.surveys[self.number], self.model.setting.habitat
        seen = survey.sightings(self.model.observations.records[self.number], habitat)
        for i, t in set(zip(seen.animal, seen.period, strict=True)):
            xy = seen.xy[(seen.animal == i) & (seen.period == t)]
            margin = self.kernels.margin(self.fields, 0, len(xy), cutoff)
            (west, south), (east, north) = xy.min(0) - margin, xy.max(0) + margin
            low, high, first, end = window_over(self.nodes, south, north, west, east)
            field = np.where(self.inside, self.field((i, t, 0)), -np.inf)
            highest = field.max()
            field[low:high, first:end] = -np.inf
            assert field.max() < highest - cutoff
