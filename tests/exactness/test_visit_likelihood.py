"""The visits by which mark-resight is ranked add up to that survey's plain log-likelihood."""

from dataclasses import replace

import pytest

from demoscape.ibm.state.animals import columns_of
from tests.exactness.plain_population import lives_of
from tests.exactness.plain_rates import Rates
from tests.exactness.plain_surveys import log_likelihood
from tests.exactness.replicates import chain_at, truths
from tests.exactness.studies import load

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "name",
    [
        "resightings",
        "mark-resight",
        "mark-resight-proximity+sex+effort",
        "mark-resight-binary",
        "mark-resight-binary-sums",
        "known-marks-at-random",
        "known-marks+sex+effort+movement-normal+deaths",
    ],
)
def test_the_visits_add_up_to_the_plain_likelihood(name):
    study = load(name)
    *others, last = study.spec["surveys"]
    assert last == "cameras"
    without = study.spec | {"surveys": {one: study.spec["surveys"][one] for one in others}}
    for truth in truths(study.model, 4, name, "visits"):
        (target, chain), model, n = chain_at(truth), truth.model, len(others)
        seen, rates = model.observations, Rates(model.parameters, chain.coefficients)
        lives = lives_of(model.setting.traits, columns_of(chain.animals))
        rest = replace(seen, records=seen.records[:n], counts={})
        plain = log_likelihood(study.spec, rates, lives, seen, None)
        plain -= log_likelihood(without, rates, lives, rest, None)
        own, counts = target.surveys.own[n], target.surveys.counts[n]
        visits = model.surveys[n].log_visits(own, counts, chain.animals, seen, n)
        assert visits.sum() == pytest.approx(plain, abs=1e-6 * chain.animals.count)
