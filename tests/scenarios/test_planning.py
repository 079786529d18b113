import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.study.inputs import overlaid
from tests.support import QUIET, command, small_study

GRID = {
    "landscape": {"buffer": 240, "cell": 40},
    "surveys": {
        "traps": {
            "kind": "traps",
            "detector": "proximity",
            "occasions": 4,
            "layout": {"spacing": 100, "rows": 6, "columns": 6},
        }
    },
    "values": {"density": 200, "traps.baseline": 0.2, "traps.sigma": 60},
}
PRICES = {"fixed": 1000, "place": 100, "visit": 10, "km": 50}
SITES = {
    "sites": {"number": 100},
    "surveys": {"counts": {"kind": "counts", "visits": 4}},
    "values": {"initial": 3, "counts.probability": 0.5},
}
OPEN = small_study(population={"recruitment": {"from": "expected"}}, values={"density": 150})
DESIGNS = {
    "longer": {"surveys": {"traps": {"occasions": 8}}},
    "sparse": {"values": {"density": 60}},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "study",
    [small_study(1, designs=DESIGNS, values={"density": 150}), SITES, OPEN],
    ids=["three designs", "sites", "open"],
)
def test_the_expected_precision_is_within_a_fifth_of_what_validation_finds(study):
    planned = demoscape.plan(study, seed=1, quiet=True)
    found = demoscape.validate(study, method="ml", replicates=16, seed=2, **QUIET)
    expected = planned.designs["relative_width"]
    np.testing.assert_allclose(expected, found.designs["relative_width"], rtol=0.2)
    widths = (found.estimates["upper"] - found.estimates["lower"]) / 3.92
    errors = widths.groupby([found.estimates["design"], found.estimates["parameter"]]).median()
    sd = planned.errors.set_index(["design", "parameter"])["sd"]
    np.testing.assert_allclose(sd, errors[sd.index], rtol=0.2)


@pytest.fixture(scope="module")
def planned():
    study = overlaid(GRID, {"planning": {"budget": 7000, "costs": {"traps": PRICES}}})
    return demoscape.plan(study, seed=1, quiet=True)


def _cost(count, spacing):
    return 1000 + count * (100 + 4 * 10) + 4 * 50 * (count - 1) * spacing / 1000


def test_a_design_costs_the_sum_of_its_prices(planned):
    assert planned.designs["cost"][0] == pytest.approx(_cost(36, 100))


def test_each_spacing_has_the_largest_grid_within_the_budget(planned):
    for row in planned.spacings.itertuples():
        larger = row.detectors + max(row.rows, row.columns)
        assert row.cost == pytest.approx(_cost(row.detectors, row.spacing))
        assert row.cost <= 7000 < _cost(larger, row.spacing)


def test_the_best_spacing_lies_between_too_few_animals_and_too_few_recaptures(planned, tmp_path):
    spacings = planned.spacings
    assert spacings["animals"].iloc[-1] > 3 * spacings["animals"].iloc[0]
    assert spacings["recaptures"].iloc[0] > 3 * spacings["recaptures"].iloc[-1]
    assert 60 < planned.best["spacing"] < 180
    planned.save(tmp_path / "plan")
    assert f"spacing = {planned.best['spacing']:g}" in (tmp_path / "plan/report.html").read_text(
        "utf-8"
    )
    assert len(pd.read_csv(tmp_path / "plan/spacings.csv")) == len(spacings)


@pytest.mark.parametrize(
    ("study", "said"),
    [
        (small_study(), "needs the likelihood.*Use validate"),
        (small_study(1, planning={"budget": 5}), "nothing has a price"),
        (small_study(1, planning={"costs": {"trap": {}}}), "Did you mean 'traps'"),
        (SITES | {"planning": {"costs": {"counts": {"km": 1}}}}, "has no route"),
    ],
)
def test_what_cannot_be_planned_is_refused_by_name(study, said):
    with pytest.raises(demoscape.InputError, match=said):
        demoscape.plan(study, seed=1, quiet=True)


def test_the_command_prints_the_designs(tmp_path):
    import tomli_w

    study = SITES | {"designs": {"more": {"sites": {"number": 400}}}}
    (tmp_path / "study.toml").write_text(tomli_w.dumps(study))
    done = command("plan", tmp_path / "study.toml", "--seed", 1)
    assert (done.returncode, done.stdout.startswith("The most precise design is more")) == (0, True)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_design_that_cannot_tell_detection_from_abundance_gets_no_precision(seed):
    study = overlaid(SITES, {"sites": {"number": 3000}, "surveys": {"counts": {"visits": 1}}})
    found = demoscape.plan(study, seed=seed, quiet=True)
    assert found.designs["cv_abundance"].isna().all() and found.errors["sd"].isna().all()
    assert "little or nothing" in found.warnings[0]


def test_a_grid_grows_no_further_than_the_habitat_and_a_sparse_one_is_warned_of():
    planning = {"budget": 1e5, "costs": {"traps": {"place": 1}}}
    study = overlaid(
        GRID, {"planning": planning, "values": {"traps.baseline": 0.08, "density": 100}}
    )
    found = demoscape.plan(
        study | {"landscape": {"extent": [0, 0, 240, 240], "cell": 40}}, seed=1, quiet=True
    )
    assert (found.spacings["detectors"] == found.spacings["rows"] * found.spacings["columns"]).all()
    assert any("the best spacing would be sparse" in one for one in found.warnings)
