"""Distance sampling at sites: closed forms, files as people save them, and refusals."""

import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.model.sites.loading import load_sites
from demoscape.runtime.faults import InputError
from demoscape.runtime.random import generator
from demoscape.scenarios.simulation.study_copy import write_study
from demoscape.study.inputs import overlaid
from tests.inference.marginal.studies import tiny_model
from tests.support import QUIET, ROOT

ML = {"method": "ml", "seed": 1, **QUIET}
LINES = "site,length\na,1000\nb,1500\nc,500\n"
COUNTS = "site,distance,count\na,10,1\na,10,1\na,62.5,1\nb,30,1\nb,140,1\nc,,0\n"
FLAT = (
    "Region.Label,Area,Sample.Label,Effort,object,distance\n"
    "n,0,a,1,1,10\nn,0,a,1,2,10\nn,0,a,1,3,62.5\nn,0,b,1.5,4,30\nn,0,b,1.5,5,140\nn,0,c,0.5,NA,NA\n"
)
GROUPS = "site,distance,size,cue,height\na,10,1,song,1\na,20,4,call,2\nb,30,2,song,3\nc,,,,\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def loaded(counts=COUNTS, lines=LINES, sites=(), **keys):
        (tmp_path / "counts.csv").write_text(counts)
        (tmp_path / "lines.csv").write_text(lines)
        survey = {"kind": "line-counts", "counts": "counts.csv", "truncation": 100} | keys
        survey = {key: value for key, value in survey.items() if value is not None}
        return load_sites(
            {"sites": {"table": "lines.csv", **dict(sites)}, "surveys": {"l": survey}}
        )

    return loaded


def sampled(kind="line-counts", **keys):
    """Distances that the truncation does not touch, from four lines in two strata."""
    rng = generator("closed form")
    sites = pd.DataFrame({"site": list("abcd"), "length": [1000, 3000, 2000, 500]})
    sites = sites.assign(stratum=["n", "n", "s", "s"], stratum_area=[1000, 1000, 300, 300])
    counts = pd.DataFrame({"site": np.repeat(list("abcd"), [10, 30, 50, 10])})
    counts["distance"], counts["size"] = abs(rng.normal(0, 30, 100)), rng.geometric(0.4, 100)
    survey = {"kind": kind, "counts": counts, "truncation": 400} | keys
    return {"sites": {"table": sites, "area_unit": "ha"}, "surveys": {"l": survey}}, counts


def test_half_normal_lines_strata_and_groups_have_their_closed_form():
    study, counts = sampled()
    run = demoscape.fit(study | {"abundance": {"density": "~ stratum"}}, **ML)
    sigma, size = np.sqrt(np.mean(counts["distance"] ** 2)), counts["size"].mean()
    half_width = sigma * np.sqrt(np.pi / 2)
    north, south = np.array([40 / 4000, 60 / 2500]) / (2 * half_width) * 1e6
    expected = {
        "l.sigma": sigma,
        "l.effective_distance": half_width,
        "l.mean_detection": half_width / 400,
        "group_size": size,
        "group_density[stratum=n]": north,
        "abundance[stratum=s]": 3 * south * size,
        "abundance": (10 * north + 3 * south) * size,
    }
    rows = pd.concat([run.summary, run.derived])
    np.testing.assert_allclose(rows.loc[list(expected), "mean"], list(expected.values()), 2e-4)
    # The count is Poisson, and log sigma has a variance of 1 / 2n.
    error = north * np.sqrt(1 / 40 + 1 / 200)
    assert rows.loc["group_density[stratum=n]", "sd"] == pytest.approx(error, rel=1e-3)


def test_half_normal_points_have_their_closed_form():
    study, counts = sampled("point-counts", groups=False)
    run, variance = demoscape.fit(study, **ML), np.mean(counts["distance"] ** 2) / 2
    expected = [variance**0.5, 100 / 4 / (2 * np.pi * variance) * 1e6]
    np.testing.assert_allclose(run.summary.loc[["l.sigma", "density"], "mean"], expected, 2e-4)


def test_the_mean_size_is_corrected_where_large_groups_are_easier_to_find():
    survey = {"kind": "line-counts", "truncation": 200, "length": 2000, "groups": True}
    study = {"sites": {"number": 60}, "surveys": {"l": survey | {"sigma": "~ log(size)"}}}
    study["values"] = {"density": 60, "l.sigma": 25, "l.sigma[log(size)]": 0.7}
    study["values"] |= {"l.size_minus_one": 3, "l.dispersion": 1}
    tables = demoscape.simulate(study, seed=1).tables
    size = demoscape.fit(study, tables=tables, **ML).derived.loc["group_size"]
    assert size["q025"] < 4 < size["q975"] < 4.6 < 5 < tables["l.counts"]["size"].mean()


@pytest.mark.parametrize("name", ["constant", "autoregressive", "exponential", "lines in bands"])
def test_expected_abundance_is_the_mean_of_simulations(name):
    model, rng = tiny_model(name), generator("means", name)
    coefficients = model.parameters.draw(rng, 1)
    drawn = model.draw(coefficients.repeat(5000, 0), rng.integers(2**63, size=5000)).abundance
    error = drawn.mean(0) - model.process.means(coefficients)
    assert error.shape == (1, 4, 3) and (abs(error) < 4 * drawn.std(0) / 5000**0.5).all()


def test_distances_beyond_the_truncation_are_dropped_and_counted(load):
    model = load()
    assert model.surveys[0].records.distance.tolist() == [10, 10, 62.5, 30]
    assert model.areas.tolist() == [0.2, 0.3, 0.1]
    assert any("1 of 5 detections are beyond" in line for line in model.setting.inputs.understood)
    assert not model.setting.inputs.notes
    assert "Most detections" in load(truncation=1.5).setting.inputs.notes[0]


@pytest.mark.parametrize(
    ("counts", "lines", "keys"),
    [
        ("Distance;Site\n62,5;a\n30;b\n;c\n10;a\n10;a\n", LINES, {}),
        ("site,distance,count\na,10,2\na,62.5,1\nb,30,1\n", LINES, {"unlisted": "zero"}),
        (COUNTS, "site,length\nc,0.5\nb,1.5\na,1\n", {"effort_unit": "km"}),
        (COUNTS, "site,length\nc,0.5\nb,1.5\na,1\n", {"sites": {"length_unit": "km"}}),
        (COUNTS, LINES.replace("length", "m"), {"sites": {"columns": {"length": "m"}}}),
        (FLAT, "site\na\nb\nc\n", {"format": "distance", "effort_unit": "km"}),
        (FLAT, "", {"format": "distance", "effort_unit": "km", "sites": {"table": "counts.csv"}}),
    ],
)
def test_other_forms_of_the_files_are_the_same_model(load, tmp_path, counts, lines, keys):
    model = load(counts, lines, **keys)
    (copy := tmp_path / "copy").mkdir()
    write_study(model, copy)
    assert model.fingerprint() == load_sites(copy).fingerprint() == load().fingerprint()


def test_bands_may_be_given_as_distances_or_as_a_wide_table(load):
    bands = {"distance_breaks": [0, 50, 100, 200]}
    wide = "site,y.1,y.2\na,2,1\nb,1,0\nc,0,0\n"
    other = load(wide, format="unmarked", distance_breaks=[0, 50, 100], truncation=None)
    assert load(**bands).fingerprint() == other.fingerprint()


def test_unmarked_s_frame_of_lines_is_read():
    frame = {"file": ROOT / "tests/study/formats/r/frames.RData", "object": "lines"}
    model = load_sites(
        {"abundance": {}, "surveys": {"l": {"kind": "line-counts", "counts": frame}}}
    )
    assert model.surveys[0].bins.breaks == [0, 50, 100] and model.areas.tolist() == [0.1] * 8


def test_a_flat_file_gives_strata_and_groups(load, tmp_path):
    flat = "Region.Label,Area,Sample.Label,Effort,distance,size,cue\nn,200,1,1,0.01,3,song\n"
    flat += "n,200,1,1,0.02,1,call\ns,50,1,2,NA,NA,NA\n"
    keys = {"format": "distance", "effort_unit": "km", "length_unit": "km", "sigma": "~ cue"}
    model = load(flat, sites={"table": "counts.csv", "area_unit": "ha"}, **keys)
    records = model.surveys[0].records
    assert (model.strata.names, model.strata.areas.tolist()) == (["n", "s"], [2, 0.5])
    assert np.transpose([records.distance, records.size, records.category]).tolist() == [
        [10, 3, 1],
        [20, 1, 0],
    ]
    (copy := tmp_path / "copy").mkdir()
    write_study(model, copy)
    again = load_sites(copy)
    assert again.fingerprint() == model.fingerprint() and again.strata.areas.tolist() == [2, 0.5]


KILOMETRES = "site,length\na,1\nb,1.5\nc,0.5\n"
PLACED = "site,length,x,y\na,900,0,0\nb,900,2,0\nc,900,4,0\n"
TWO_SPECIES = "site,distance,species\na,10,x\nb,20,y\n"
DATED = "site,distance,visit\na,10,2024-05-01\nb,20,2024-05-02\n"
WITH_LENGTHS = "site,distance,length\na,10,1000\n"
NEAR_EDGES = "site,distance\n" + "a,0\nb,0\nc,50\n" * 4
STRATA = "site,length,stratum,stratum_area\na,900,n,5\nb,900,n,6\nc,900,s,2\n"


@pytest.mark.parametrize(
    ("counts", "lines", "keys", "words"),
    [
        (COUNTS + "b,-4,1\n", KILOMETRES, {}, ["row 8: distance is negative", "like kilometres"]),
        (COUNTS + "b,,1\n", LINES + "d,0\n", {}, ["distance is missing", "not above 0"]),
        (COUNTS, "site\na\nb\nc\n", {}, ["lengths of its lines are not given"]),
        (COUNTS, LINES.replace("500\n", "\n"), {}, ["length is missing"]),
        (COUNTS, LINES, {"truncation": None}, ["need truncation or distance_breaks"]),
        (COUNTS, LINES, {"distance_breaks": [0, 60, 120]}, ["not the far edge"]),
        (COUNTS, LINES, {"truncation": 50_000, "effort_unit": "m"}, ["no distance is above 140"]),
        (COUNTS.replace("c,,0\n", ""), LINES, {}, ["no row for the site c", 'unlisted = "zero"']),
        (COUNTS, STRATA, {}, ["rows 2, 3", "stratum_area differs"]),
        (COUNTS, PLACED, {"sites": {"length_unit": "km"}}, ["may or may not be that of length"]),
        (COUNTS, LINES, {"size_minus_one": "~ 1"}, ["has no groups"]),
        (GROUPS + "b,5,2.5,song,1\nb,6,,song,1\n", LINES, {}, ["'2.5'", "size is missing"]),
        (GROUPS, LINES, {"sigma": "~ height"}, ["height is a number that differs"]),
        (GROUPS + "b,5,1,,1\n", LINES, {"sigma": "~ cue"}, ["row 6: cue is missing"]),
        (GROUPS, LINES, {"kind": "point-counts", "intervals": 1}, ["intervals cannot be fitted"]),
        ("site,distance\na,10\na,\nb,5\nc,\n", LINES, {}, ["row 3: distance is missing"]),
        (COUNTS.replace("c,,0", "c,,"), LINES, {}, ["row 7", "Write 0 if the visit found nothing"]),
        (TWO_SPECIES, LINES, {"keep": {"species": "x"}}, ["no row for the site c"]),
        (DATED, LINES, {"unlisted": "zero"}, ["its visits are dates, such as '2024-05-01'"]),
        (COUNTS, "site\na\nb\nc\n", {"length": 1}, ["length", "1 looks like kilometres"]),
        (WITH_LENGTHS, "site\na\n", {"length_unit": "ft"}, ["is that of distance, and may or"]),
        (NEAR_EDGES, LINES, {"distance_breaks": [0, 50, 100]}, ["the near edge of a band"]),
        (GROUPS, LINES, {"sigma": "~ factor(size)"}, ["size cannot be a category"]),
        (GROUPS + "b,-5,1,song,1\nb,6,2.5,song,1\n", LINES, {}, ["is negative", "'2.5'"]),
        (FLAT, LINES, {"format": "distance"}, ["Effort of 0.5 to 1.5", "effort_unit"]),
    ],
)
def test_bad_input_is_refused(load, counts, lines, keys, words):
    with pytest.raises(InputError) as caught:
        load(counts, lines, **keys)
    assert all(word in str(caught.value) for word in words), caught.value


def test_a_category_is_not_asked_of_a_line_with_no_detection(load):
    with pytest.raises(InputError) as caught:
        load(GROUPS + "b,-5,1,song,1\n", sigma="~ cue")
    assert [fault.cause for fault in caught.value.faults] == ["distance is negative"]


def test_nor_of_one_whose_detections_are_all_too_far(load):
    counts = "site,distance,cue\na,10,song\nb,20,call\nc,,\nd,150,song\n"
    assert load(counts, LINES + "d,900\n", sigma="~ cue").surveys[0].records.category.size == 2


def test_an_empty_count_is_a_visit_not_made_where_that_is_clear(load):
    for model in (
        load(COUNTS + "d,,\n", LINES + "d,900\n"),
        load(COUNTS.replace("c,,0", "c,5,1") + "d,,\n", LINES + "d,900\n", unlisted="missing"),
    ):
        assert model.surveys[0].visits.site.tolist() == [0, 1, 2]


def test_other_species_leave_zeros_and_no_groups(load):
    counts = "site,distance,species,size\na,10,x,2\nb,20,y,3\n"
    survey = load(counts, keep={"species": "x"}, unlisted="zero").surveys[0]
    assert (survey.visits.site.tolist(), survey.records.size.tolist()) == ([0, 1, 2], [2])


def test_the_size_of_a_site_in_a_wide_table_is_not_that_of_groups(load):
    wide = "site,size,y.1,y.2\na,12,2,1\nb,30,1,0\nc,7,0,0\n"
    model = load(wide, format="unmarked", distance_breaks=[0, 50, 100], truncation=None)
    assert model.counted == load().counted != "groups"


def test_a_flat_file_s_counts_are_not_passed_over_in_silence(load):
    flat = "Sample.Label,Effort,distance,count\na,1,10,3\nb,1,20,1\nc,1,,0\n"
    notes = load(flat, format="distance", effort_unit="km").setting.inputs.notes
    assert any("count is not used" in note for note in notes)


def test_points_in_bands_take_a_row_for_each_detection(load):
    keys = {"kind": "point-counts", "distance_breaks": [0, 50, 100], "truncation": None}
    listed = load("site,distance\na,10\na,10\nb,70\n", unlisted="zero", **keys)
    counted = load("site,distance,count\na,25,2\nb,75,1\nc,25,0\n", **keys)
    assert listed.fingerprint() == counted.fingerprint()


def test_strata_that_are_numbered_are_categories(load):
    model = load(lines="site,length,stratum\na,900,1\nb,900,2\nc,900,30\n", sigma="~ stratum")
    assert model.parameters.names[2:] == ["l.sigma[stratum=2]", "l.sigma[stratum=30]"]


def test_strata_that_are_spelt_almost_alike_are_named(load):
    lines = STRATA.replace("n,6", "N,5").replace("stratum_area", "Stratum Area")
    assert any("different strata" in note for note in load(lines=lines).setting.inputs.notes)


def test_rates_that_ignore_lengths_or_strata_are_named():
    study = sampled()[0]
    assert any("one density" in note for note in demoscape.check(study).warnings)
    warnings = demoscape.check(overlaid(study, {"abundance": {"initial": "~ 1"}})).warnings
    assert any("whatever its length" in note for note in warnings)


@pytest.mark.slow
def test_the_report_has_the_detection_function_and_the_strata(tmp_path):
    demoscape.fit(sampled()[0], tmp_path / "run", **ML)
    page = (tmp_path / "run/report.html").read_text("utf-8")
    assert "over a histogram of distances" in page and "The strata" in page
    assert "in all 13.0 km²" in page and "How many groups" in page
