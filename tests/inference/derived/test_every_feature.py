"""Every run is saved with these tables and its methods, so no model may break them."""

import numpy as np
import pytest

from demoscape.inference.assess.diagnostics import summarise
from demoscape.inference.derived.rates import fitted_rates, rates_table
from demoscape.inference.derived.summary import derived_table
from demoscape.model.posterior import Posterior
from demoscape.report.common.words import describe_priors
from demoscape.report.export.methods import methods_text
from demoscape.study.formulas.rates import rate_in_row, set_rate
from tests.exactness.replicates import truths
from tests.exactness.studies import IN_CI, load
from tests.inference.marginal import studies as sites

pytestmark = pytest.mark.slow
DETAILS = {"particles": 8, "simulations": 8}


def _check_tables(model, coefficients):
    counts = np.random.default_rng(1).integers(
        5, 20, (len(coefficients), len(model.derived_names()))
    )
    names = model.parameters.names + model.derived_names()
    draws = np.hstack([model.parameters.values(coefficients), counts])[None]
    summary = summarise(names, draws, coefficients[None], 8)
    posterior = Posterior("abc", names, draws, coefficients[None], [], summary, None, DETAILS)
    rates, derived = rates_table(model, posterior), derived_table(model, posterior)
    assert np.isfinite(rates[["mean", "q025", "q975"]]).all(axis=None)
    assert not rates.duplicated(list(rates.columns[: list(rates).index("mean")])).any()
    assert derived.index.is_unique and derived["mean"].notna().all()
    record = {"versions": {"demoscape": "0"}, "priors": describe_priors(model)}
    assert "None" not in methods_text(model, posterior, record)
    return posterior


@pytest.mark.parametrize("name", IN_CI)
def test_a_prediction_is_the_rate_that_the_kernels_use(name):
    truth = next(truths(load(name).model, 1, name, "predicted"))
    model = truth.model
    posterior = _check_tables(model, np.tile(truth.coefficients, (8, 1)))
    for rate in fitted_rates(model, posterior).values():
        variables, compiled = rate.design.variables, model._rates[rate.name]
        given = {key: variables[key].source[variables[key].at] for key in rate.covariates}
        found = rate.estimates(given, rate.design.rows)[:, 0]
        set_rate(compiled, truth.coefficients)
        for row in (0, rate.design.rows // 2, rate.design.rows - 1):
            for key in given:
                if variables[key].live is not None:
                    compiled.live[variables[key].live] = given[key][row]
            own = rate_in_row(compiled, row)
            own = np.exp(own) if rate.name.endswith("preference") else own
            assert np.isnan(own) or found[row] == pytest.approx(own)


def _by_class(model, predictor, at_visits):
    """A rate of detection has a row for each distinct visit, category and size."""
    survey = next(one for one in model.surveys if predictor.name.startswith(f"{one.name}."))
    first = np.unique(survey.row, return_index=True)[1]
    classes = len(first), survey.attributes.categories
    row, category, size = np.indices((*classes, predictor.rows // np.prod(classes))).reshape(3, -1)
    given = {key: values[first[row]] for key, values in at_visits.items()}
    own = {key: labels[category] for key, labels in survey.attributes.labels().items()}
    return given | own | ({"size": size + 1.0} if "size" in given else {})


@pytest.mark.parametrize("name", sites.FEATURES)
def test_so_it_is_at_sites(name):
    model = sites.tiny_model(name)
    coefficients = model.parameters.draw(np.random.default_rng(1), 1)
    rates = fitted_rates(model, _check_tables(model, coefficients.repeat(8, 0)))
    for one in (one for one in model.predictors if one.design):
        given = {key: v.source[v.at] for key, v in one.design.variables.items()}
        if one.rows != one.design.rows:
            given = _by_class(model, one, given)
        expected = one.values(coefficients[0]) / one.factor
        for prefix, own in zip(model.setting.community.prefixes, expected, strict=True):
            np.testing.assert_allclose(
                rates[prefix + one.name].estimates(given, one.rows)[:, 0], own
            )
