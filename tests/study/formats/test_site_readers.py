"""A study of sites is the same study, whether its counts are tidy, wide or in a flat file."""

import numpy as np
import pandas as pd
import pytest
import rasterio

import demoscape
from demoscape.model.sites.loading import load_sites
from demoscape.study.inputs import overlaid, read_toml
from tests.inference.marginal.studies import FEATURES, series, tiny_study
from tests.support import QUIET, SHARED, command, needs_real_data

BANDS = {"kind": "point-counts", "distance_breaks": [0, 30, 60]}


def _with_values(study):
    parameters = load_sites(study, with_data=False).parameters
    values = parameters.values(parameters.draw(np.random.default_rng(1), 1)[0])
    return study | {"values": dict(zip(parameters.names, values, strict=True))}


def _from_wide(study, file, **keys):
    survey = study["surveys"]["visits"] | {"format": "unmarked", "counts": file} | keys
    return study | {"sites": {"table": file, "covariates": file}, "surveys": {"visits": survey}}


def _log_likelihood(model):
    return model.likelihood()(model.given_coefficients())[0]


@pytest.mark.parametrize(
    "feature", ["constant", "ricker", "observers", "hazard-rate", "noise by region", "removal"]
)
def test_a_simulated_wide_table_has_the_likelihood_of_the_tidy_one(feature, tmp_path, monkeypatch):
    """These have missed visits, and covariates of sites, periods and visits."""
    monkeypatch.setitem(FEATURES, "removal", ({}, {"kind": "point-counts", "intervals": [1, 2]}))
    study = _with_values(tiny_study(feature))
    drawn = demoscape.simulate(study, tmp_path / "sim", seed=1, format="unmarked")
    with pytest.raises(demoscape.InputError, match="has no individuals"):
        _ = drawn.pedigree
    tidy = load_sites(tmp_path / "sim")
    wide = load_sites(_from_wide(study, tmp_path / "sim/unmarked/visits.csv"))
    assert tidy.surveys[0].visits.counts.sum() > 0
    assert wide.data_fingerprint() == tidy.data_fingerprint()
    assert _log_likelihood(wide) == pytest.approx(_log_likelihood(tidy), abs=1e-9)


def test_the_command_writes_counts_in_unmarkeds_order(tmp_path):
    study = demoscape.example("count-series", tmp_path / "example")
    done = command(
        "simulate", study, "--out", tmp_path / "sim", "--format", "unmarked", "--seed", 1
    )
    assert done.returncode == 0, done.stderr
    wide = pd.read_csv(tmp_path / "sim/unmarked/visits.csv", index_col="site")
    tidy = pd.read_csv(tmp_path / "sim/counts.csv")
    assert wide.shape == (50, 36 + 1 + 36)
    assert wide.filter(like="y.").notna().sum().sum() == len(tidy)
    for row in tidy.itertuples():
        n = 3 * (row.period - 2014) + row.visit
        assert (wide.at[row.site, f"y.{n}"], wide.at[row.site, f"wind.{n}"]) == (
            row.count,
            row.wind,
        )


def test_each_species_gets_a_wide_table_with_the_layers_at_its_sites(tmp_path, monkeypatch):
    study = demoscape.example("community", tmp_path / "example")
    with pytest.raises(demoscape.InputError, match="both distance bands and intervals"):
        demoscape.simulate(study, tmp_path / "sim", seed=1, format="unmarked")
    assert not (tmp_path / "sim").exists()
    keys = read_toml(study)[0]
    del keys["surveys"]["points"]["intervals"], keys["surveys"]["points"]["availability"]
    keys["surveys"]["points"]["visits"] = 1
    keys["values"] = {name: v for name, v in keys["values"].items() if "availability" not in name}
    monkeypatch.chdir(study.parent)
    counts = demoscape.simulate(keys, tmp_path / "sim", seed=1, format="unmarked").tables
    for name in keys["abundance"]["species"]:
        wide = pd.read_csv(tmp_path / f"sim/unmarked/points_{name}.csv")
        found = wide.filter(like="y.").to_numpy().ravel()
        assert found.tolist() == counts["points.counts"][name].tolist()
    with rasterio.open("elevation.tif") as file:
        heights = [cell[0] for cell in file.sample(wide[["x", "y"]].to_numpy())]
    assert wide["elevation"].tolist() == heights


def test_what_a_wide_table_cannot_hold_is_refused(tmp_path):
    study = tiny_study("constant")
    survey = study["surveys"]["visits"]
    survey["counts"] = survey["counts"].rename(columns={"wind": "rain"})
    survey["probability"], study["priors"] = "~ rain", {}
    with pytest.raises(demoscape.InputError, match="rain both for visits and for sites"):
        demoscape.simulate(_with_values(study), tmp_path / "sim", format="unmarked")
    unwatched = series() | {"surveys": {}, "values": {"initial": 4, "growth": 0}}
    with pytest.raises(demoscape.InputError, match="no survey to write"):
        demoscape.simulate(unwatched, tmp_path / "sim", format="unmarked")


def test_a_run_from_a_wide_table_stands_alone(tmp_path):
    rain = pd.DataFrame({"period": range(2001, 2005), "rain": [0.5, -1, 0, 1]})
    changes = {"sites": {"covariates": rain}, "abundance": {"growth": "~ rain"}}
    study = series(**changes, values={"growth[rain]": 0.2})
    demoscape.simulate(study, tmp_path / "sim", seed=1, format="unmarked")
    file = tmp_path / "sim/unmarked/visits.csv"
    file.write_text(file.read_text().replace("y.", "C."))
    wide = _from_wide(study, file, columns={"count": "C"})
    run = demoscape.fit(wide, tmp_path / "run", method="ml", seed=1, **QUIET)
    tidy = demoscape.fit(tmp_path / "sim", method="ml", seed=1, **QUIET)
    np.testing.assert_allclose(run.summary["mean"], tidy.summary["mean"], 1e-6)
    frame = pd.read_csv(file)
    framed = load_sites(_from_wide(study, frame, columns={"count": "C"}))
    assert framed.fingerprint() == run._model.fingerprint()
    file.unlink()
    assert demoscape.open_run(tmp_path / "run")._model.fingerprint() == run._model.fingerprint()


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("c,1,-2,0,0,1,1", "row 4: .*-2"),
        ("c,1,0.5,0,0,1,1", r"row 4: .*0\.5"),
        ("c,1,0,0,NA,1,1", "row 4: wind is missing"),
        ("c,1,0,0,0,NA,1", "row 4: rain is missing"),
        ("a,1,0,0,0,1,1", "rows 2, 4: site 'a' is listed twice"),
    ],
)
def test_a_fault_in_a_wide_table_names_its_own_row(row, words, tmp_path):
    rows = "a,1,2,0,1,1,NA\nb,0,NA,1,NA,2,NA"
    (file := tmp_path / "wide.csv").write_text(
        f"site,y.1,y.2,wind.1,wind.2,rain.1,rain.2\n{rows}\n{row}\n"
    )
    changes = {"abundance": {"growth": "~ rain"}, "surveys": {"visits": {"probability": "~ wind"}}}
    study = series(periods=[1, 2], **changes)
    with pytest.raises(demoscape.InputError, match=rf"wide\.csv, {words}") as caught:
        load_sites(_from_wide(study, file, visits=1))
    assert len(caught.value.faults) == 1


def _flat_study(file, **abundance):
    survey = BANDS | {"format": "distance", "counts": file}
    return {"sites": {"table": file}, "abundance": abundance, "surveys": {"points": survey}}


def test_a_flat_file_may_hold_a_community_in_several_periods(tmp_path):
    rows = "a,1,1,owl,10\na,1,1,owl,10\na,1,1,jay,50\nb,1,1,,\na,1,2,jay,5\nb,1,2,owl,31\n"
    (file := tmp_path / "flat.csv").write_text(
        f"Sample.Label,Effort,period,species,distance\n{rows}"
    )
    study = _flat_study(file, species=["owl", "jay"]) | {"periods": [1, 2]}
    visits = load_sites(study).surveys[0].visits
    assert (visits.site.tolist(), visits.period.tolist()) == ([0, 0, 1, 1], [0, 1, 0, 1])
    assert visits.made.all()
    owl, jay = visits.counts.tolist()
    assert (owl, jay) == ([[2, 0], [0, 0], [0, 0], [0, 1]], [[0, 1], [1, 0], [0, 0], [0, 0]])
    pooled = load_sites(overlaid(study, {"abundance": {"species": []}}))
    assert (pooled.surveys[0].visits.counts[0] == visits.counts.sum(0)).all()
    assert "jay, owl are taken as one species" in pooled.setting.inputs.notes[0]


@needs_real_data
def test_the_wagtails_as_a_flat_file_give_the_same_fit(tmp_path):
    sites, counts = (pd.read_csv(SHARED / f"data/wagtails/{n}.csv") for n in ("sites", "counts"))
    birds = counts.loc[counts.index.repeat(counts["count"]), ["site", "distance"]]
    flat = sites[["site", "potato"]].merge(birds, how="left").assign(Effort=1)
    flat.rename(columns={"site": "Sample.Label"}).to_csv(tmp_path / "flat.csv", index=False)
    study = _flat_study(tmp_path / "flat.csv", density="~ scale(potato)")
    study["surveys"]["points"]["distance_breaks"] = list(range(0, 301, 50))
    run = demoscape.fit(study, tmp_path / "run", method="ml", seed=1, **QUIET)
    tidy = demoscape.fit(SHARED / "studies/wagtails.toml", method="ml", seed=1, **QUIET)
    np.testing.assert_allclose(run.summary["mean"], tidy.summary["mean"], 1e-6)
    (tmp_path / "flat.csv").unlink()
    assert demoscape.open_run(tmp_path / "run")._model.fingerprint() == run._model.fingerprint()
