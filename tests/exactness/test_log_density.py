"""Check 1: after any moves, the sampler's running total is the plain density of its state."""

from functools import partial

import numpy as np
import pytest

from demoscape.ibm.logdensity.parent_labels import log_former_parent
from demoscape.ibm.processes.parentage import has_recorded_parent
from demoscape.ibm.state.animals import animals_from, columns_of
from demoscape.inference.augmented.moves.animals import AnimalMove
from demoscape.inference.augmented.scheduler import TunedChain, advance_chain
from demoscape.model.individuals.latent.proposals.animal_updates import Update
from demoscape.observation.data.records import ANIMAL, DEAD, KNOWN_EXIT, PERIOD
from tests.exactness.plain_community import expected_surfaces, log_community
from tests.exactness.plain_located import log_unidentified
from tests.exactness.plain_population import lives_of
from tests.exactness.plain_rates import Rates, log_prior
from tests.exactness.plain_surveys import log_likelihood, plain_surveys
from tests.exactness.replicates import chain_at, fixed_plan, sum_out, truths
from tests.exactness.studies import IN_CI, PAIRS, PAIRS_TOGETHER, load, long

pytestmark = pytest.mark.slow


def assert_agrees_with_records(observations, traits, animals):
    known = len(observations.names)
    levels = traits.level[animals["group"][:known]]
    recorded = (observations.levels >= 0) & observations.seen()[..., None]
    assert (levels == observations.levels)[recorded].all()
    measured = ~np.isnan(observations.measures)
    assert (animals["measures"][:known] == observations.measures)[measured].all()
    removed = observations.removed >= 0
    assert (animals["exit"][:known] == observations.removed)[removed].all()
    for records in observations.records:
        died = records[records[:, DEAD] == KNOWN_EXIT]
        assert (animals["exit"][died[:, ANIMAL]] == died[:, PERIOD]).all()
    if (releases := observations.releases) and releases.placed:
        assert (animals["entry"] == releases.period).all()
        assert (animals["x"][np.arange(known), releases.period] == releases.x).all()


def plain_log_density(study, observations, coefficients, animals):
    """Apart from the prior."""
    traits, rates = study.model.setting.traits, Rates(study.model.parameters, coefficients)
    assert_agrees_with_records(observations, traits, animals)
    lives = lives_of(traits, animals)
    total = log_community(study.spec, traits, rates, lives, observations)
    surfaces = partial(expected_surfaces, study.spec, traits, rates)
    total += log_unidentified(plain_surveys(study.spec, rates, observations), observations, traits)
    return total + log_likelihood(study.spec, rates, lives, observations, surfaces)


@pytest.mark.parametrize("name", IN_CI + long(dict.fromkeys(PAIRS + PAIRS_TOGETHER)))
def test_running_total_is_the_plain_density(name):
    study, constants = load(name), []
    for truth in truths(study.model, 3 if name in IN_CI else 1, name, "density"):
        target, chain = chain_at(truth)
        constants.append(log_prior(study.model.parameters, chain.coefficients) - chain.log_prior)
        # The terms are summed afresh only before the first of these, which would hide a stale one.
        tuned = TunedChain(chain, fixed_plan(truth, target), warming=False)
        advance_chain(target, tuned, 15)
        if sum_out(tuned.plan, target, chain, truth.model.parameters):
            advance_chain(target, tuned, 2)
        assert (chain.coefficients != truth.coefficients).any()
        animals = columns_of(chain.animals)
        plain = plain_log_density(study, truth.model.observations, chain.coefficients, animals)
        skipped = 1e-6 * chain.animals.count * len(study.model.surveys)
        if "flights" in study.spec["surveys"]:  # both sides take a cell's mean by quadrature
            skipped += 2e-4 * chain.animals.count
        assert chain.log_density - chain.log_prior == pytest.approx(plain, abs=skipped), (
            "the running total is not the plain density"
        )
        constants.append(log_prior(study.model.parameters, chain.coefficients) - chain.log_prior)
    assert np.ptp(constants) < 1e-5, "the prior differs by more than a constant"


@pytest.mark.parametrize(
    "name",
    [
        "natal-normal",
        "natal-drift+local-density+movement-normal+sex+immigration",
        "natal-selection-exponential+abundance",
        "natal-normal+fecundity+mother-caught+sex+mothers",
    ],
)
def test_parents_are_found_where_their_kernel_is_short(name):
    """Under the priors, a natal kernel reaches over the whole field. Here most parents are far."""
    study, remote = load(name), 0
    names = study.model.parameters.names
    at = names.index("natal_dispersal.scale")
    for truth in truths(study.model, 4, name, "short"):
        truth.coefficients[at] = np.log(45)
        truth.coefficients[np.array(names) == "natal_dispersal.drift"] /= 10  # to stay in habitat
        target, chain = chain_at(truth)
        plan = fixed_plan(truth, target)
        plan.blocks = [block for block in plan.blocks if at not in block.members]
        plan.cheap = [False] * len(plan.blocks)
        remote += chain.incremental.statistics[0].remote.sum()
        start = chain.log_density - chain.log_prior, truth.coefficients, truth.animals
        advance_chain(target, TunedChain(chain, plan, warming=False), 15)
        end = chain.log_density - chain.log_prior, chain.coefficients, columns_of(chain.animals)
        for total, coefficients, animals in (start, end):
            plain = plain_log_density(study, truth.model.observations, coefficients, animals)
            assert total == pytest.approx(plain, abs=1e-6 * len(animals["x"])), (
                "the running total is not the plain density"
            )
    assert remote or "immigration" in name


def _far_labels(target, chain):
    """The recruits whose present label is thousands of times less probable than another."""
    population, statistics = target.community.members[0], chain.incremental.statistics[0]
    animals, far = chain.animals, []
    for i in range(len(target.known.fate)):
        if animals.entry[i] > 0 and not has_recorded_parent(population.family, i):
            row = animals_from({k: v[i : i + 1] for k, v in columns_of(animals).items()}, 1)
            near, every = (
                log_former_parent(population, statistics, animals, i, row, from_all)
                for from_all in (False, True)
            )
            far += [i] * (near == -np.inf and every < -8)
    return far


def test_a_recruit_gives_up_a_parent_that_is_out_of_reach():
    study, before, after = load("natal-normal+fecundity"), [], []
    for truth in truths(study.model, 20, "far labels"):
        truth.coefficients[study.model.parameters.names.index("natal_dispersal.scale")] = np.log(45)
        target, chain = chain_at(truth)
        before += _far_labels(target, chain)
        for _ in range(100):
            AnimalMove(Update.PARENT, 20).apply(target, chain)
        after += _far_labels(target, chain)
    assert before and not after
