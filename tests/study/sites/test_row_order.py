"""No result of a study of sites depends on the order of any table's rows."""

import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.model.sites.loading import load_sites
from demoscape.study.inputs import overlaid
from tests.inference.marginal.studies import FEATURES, SITES, VISITS, drawn_from_prior, tiny_study
from tests.support import QUIET


def shuffled(keys, rng):
    if isinstance(keys, pd.DataFrame):
        return keys.iloc[rng.permutation(len(keys))]
    return {key: shuffled(v, rng) for key, v in keys.items()} if isinstance(keys, dict) else keys


def with_counts(study, **survey):
    model = drawn_from_prior(load_sites(study, with_data=False), np.random.default_rng(1))[3]
    species = model.setting.community.listed
    surveys = {
        s.name: {"counts": s.table(s.visits.counts, species), **survey} for s in model.surveys
    }
    return overlaid(study, {"surveys": surveys})


def scaled_study():
    """Each kind of table has a covariate whose mean rounds by the order of its rows."""
    rng = np.random.default_rng(1)
    snow = pd.MultiIndex.from_product([SITES["site"], [1, 2, 3]], names=["site", "period"])
    traits = pd.DataFrame({"species": ["owl", "jay", "tit", *"uvwxyz"], "mass": rng.random(9)})
    return {
        "periods": [1, 2, 3],
        "sites": {
            "table": SITES.assign(wood=rng.random(4)),
            "covariates": snow.to_frame(index=False).assign(snow=rng.random(12)),
        },
        "abundance": {
            "dynamics": "expected",
            "initial": "~ scale(wood)",
            "growth": "~ scale(snow)",
            "species": ["owl", "jay", "tit"],
            "traits": {"table": traits, "formula": "~ scale(mass)"},
        },
        "surveys": {
            "visits": {
                "kind": "counts",
                "probability": "~ scale(wind)",
                "counts": VISITS.assign(
                    **{name: rng.poisson(2, 13) for name in ("owl", "jay", "tit")}
                ),
            }
        },
    }


@pytest.mark.parametrize("feature", [*FEATURES, "scaled", "no table of sites"])
def test_the_model_is_the_same_to_the_last_bit(feature):
    if feature == "scaled":
        study = scaled_study()
    elif feature in FEATURES:
        study = with_counts(tiny_study(feature))
    else:
        study = with_counts(tiny_study("observers")) | {"sites": {}}
    model, rng = load_sites(study), np.random.default_rng(2)
    for _ in range(1 if feature in FEATURES else 5):
        other = load_sites(shuffled(study, rng))
        assert other.setting.sites == ["a", "b", "c", "d"]
        assert other.fingerprint() == model.fingerprint()


@pytest.mark.slow
def test_so_are_the_draws_of_a_fit_and_of_a_simulation():
    values = {"initial": 3, "initial[wood]": 0.3, "growth": 0, "growth[rain]": 0.2}
    study = with_counts(tiny_study("expected")) | {"values": values | {"visits.probability": 0.5}}
    both = study, shuffled(study, np.random.default_rng(2))
    one, other = (demoscape.fit(keys, seed=1, ess=30, chains=2, **QUIET) for keys in both)
    assert one.draws.equals(other.draws)
    pd.testing.assert_frame_equal(one.abundance, other.abundance, check_exact=True)
    drawn = (demoscape.simulate(keys, seed=1).tables["visits.counts"] for keys in both)
    pd.testing.assert_frame_equal(*drawn)


def test_numbered_sites_are_sorted_by_value_and_faults_name_the_rows_as_typed():
    sites = pd.DataFrame({"site": [10, 9, 100, 2], "wood": [1, None, 3, None]})
    counts = pd.DataFrame({"site": [100, 2, 10, 9], "count": [4, 1, 3, 2]})
    study = {
        "sites": {"table": sites},
        "abundance": {},
        "surveys": {"visits": {"kind": "counts", "counts": counts}},
    }
    model = load_sites(study)
    assert model.setting.sites == ["2", "9", "10", "100"]
    assert model.surveys[0].visits.counts.ravel().tolist() == [1, 2, 3, 4]
    with pytest.raises(demoscape.InputError, match="rows 1, 3: wood is missing"):
        load_sites(study | {"abundance": {"initial": "~ wood"}})
