import numpy as np
import pytest

import demoscape
from tests.support import QUIET, detector_grid, fitted, small_study


def _of_a_fit_to(true_study):
    return fitted(small_study(1), true_study=true_study, method="ml")


def test_the_true_model_has_standard_residuals_and_no_overdispersion():
    run = _of_a_fit_to(small_study(1, values={"density": 400}))
    captures = run._model.observations.records[0]
    by = dict(list(run.residuals.groupby("by")))
    assert by["animal"]["observed"].sum() == len(captures)
    assert (
        by["detector"][["x", "y"]].to_numpy().tolist()
        == detector_grid()[["x", "y"]].values.tolist()
    )
    for rows in by.values():
        assert abs(rows["residual"].mean()) < 0.3
        assert 0.5 < rows["residual"].std() < 1.4
    assert 0.4 < run.overdispersion["c_hat"][0] < 1.7


def test_detectors_that_differ_unmodelled_show_in_their_residuals_and_in_c_hat():
    detectors = detector_grid().assign(broken=lambda table: 1 * (table["x"] == 200))
    survey = {"traps": {"detectors": detectors, "baseline": "~ broken"}}
    values = {"density": 400, "traps.baseline[broken]": -9}
    run = _of_a_fit_to(small_study(1, surveys=survey, values=values))
    lowest = run.residuals.query("by == 'detector'").nsmallest(5, "residual")
    assert set(lowest["x"]) == {200}
    assert run.overdispersion["c_hat"][0] > 2
    assert run.overdispersion["p"][0] < 0.01


@pytest.mark.parametrize(
    ("first", "low", "high"), [("poisson", 0.75, 1.3), ("negative-binomial", 2, 99)]
)
def test_c_hat_tells_clumped_sites_from_poisson_ones(first, low, high):
    study = {
        "sites": {"number": 150},
        "surveys": {"counts": {"kind": "counts", "visits": 3}},
        "values": {"initial": 6, "counts.probability": 0.5},
    }
    values = study["values"] | ({"initial.size": 1} if first != "poisson" else {})
    true = study | {"abundance": {"initial": {"distribution": first}}, "values": values}
    run = fitted(study, true_study=true, method="ml")
    assert low < run.overdispersion["c_hat"][0] < high
    assert len(run.residuals) == 150


def test_a_period_of_poor_catches_stands_out():
    study = small_study(population={"dynamics": "independent"}, values={"density": 300})
    del study["values"]["survival"], study["values"]["recruitment"]
    tables = demoscape.simulate(study, seed=1).tables
    captures = tables["traps.captures"]
    lost = (captures["period"].astype(str) == "2002") & (np.arange(len(captures)) % 3 > 0)
    run = demoscape.fit(
        study, tables={"traps.captures": captures[~lost]}, method="ml", seed=1, **QUIET
    )
    by_period = run.residuals.query("by == 'period'").set_index("name")["residual"]
    assert (by_period.idxmin(), by_period.min() < -3) == ("2002", True)


@pytest.mark.parametrize(
    ("prior", "effects"),
    [
        ("lognormal(3.4, 0.25)", ["lower it"]),
        ("lognormal(4.25, 0.05)", ["narrow"]),
        ("lognormal(4, 2)", []),
    ],
)
def test_an_answer_that_rests_on_a_prior_names_it(prior, effects):
    run = fitted(small_study(1, priors={"density": prior}), ess=400)
    said = [one for one in run.warnings if "rests partly on the priors" in one]
    assert len(said) == len(effects)
    assert all(
        effect in one and "That of density" in one
        for effect, one in zip(effects, said, strict=True)
    )
