"""The gradient of the part of a survey's log-likelihood that belongs to no one animal."""

import copy

import numpy as np
import pytest

from demoscape.ibm.simulator import set_population
from demoscape.observation.common.detection import DetectionFunction
from demoscape.observation.dispatch import log_shared, set_survey
from demoscape.study.formulas.rates import Link
from tests.observation.on_nodes import case_of, slopes

pytestmark = pytest.mark.slow


class Shared:
    """The population's rates stay as they were first set."""

    def __init__(self, name, survey):
        model, self.number, self.coefficients = case_of(name, survey)
        self.community, self.surveys = copy.deepcopy((model.community, model.compiled_surveys))
        self.own, self.kernels = self.surveys.own[self.number], model.surveys[self.number].kernels
        for member in self.community.members:
            assert set_population(member, self.coefficients)

    def value(self, coefficients):
        assert set_survey(self.surveys, self.number, coefficients)
        return log_shared(self.surveys, self.number, self.community)

    def gradients(self):
        community, gradient = self.community, np.zeros(len(self.coefficients))
        patches = community.landscape.patch.max() + 1
        by_density = np.zeros((len(community.trend), community.groups, patches))
        self.value(self.coefficients)
        counts = self.surveys.counts[self.number]
        self.kernels.add_shared_gradient(self.own, counts, community, gradient, by_density)
        return gradient, by_density

    def check_coefficients(self):
        expected = slopes(self.value, self.coefficients)
        assert np.any(expected)
        assert self.gradients()[0] == pytest.approx(expected, abs=1e-6)


def test_of_deaths_on_capture():
    Shared("closed+deaths", "traps").check_coefficients()


@pytest.mark.parametrize("function", list(DetectionFunction))
@pytest.mark.parametrize("name", ["closed+points+two-species", "independent+points+sex+effort"])
def test_of_point_counts_in_the_coefficients(name, function):
    shared = Shared(name, "points")
    points = shared.own
    points.function = function
    # The catalogue's points have no shape, so the coefficients of availability serve as well.
    settings, columns = len(points.sigma.design), points.availability.columns[:1]
    points.shape = points.shape.replace(
        design=np.full((settings, 1), 1.2 / shared.coefficients[columns[0]]),
        columns=columns,
        coefficients=np.zeros(1),
        link=Link.LOG,
        program_start=np.zeros(2),
    )
    shared.check_coefficients()


def test_of_point_counts_in_the_expected_density():
    shared = Shared("expected+points+sex+effort+layer", "points")
    present = shared.community.members[0].expected.present
    present[1:] = np.random.default_rng(1).uniform(2, 9, present[1:].shape)
    by_density, start = shared.gradients()[1], present[1:].flatten()

    def value(density):
        present[1:] = density.reshape(present[1:].shape)
        return shared.value(shared.coefficients)

    assert by_density[0].any()
    assert by_density[1:].ravel() == pytest.approx(slopes(value, start), abs=1e-6)
