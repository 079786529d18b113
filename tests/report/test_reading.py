"""Reports say what is true, give each quantity one value, and fit on paper and on a phone."""

import base64
import copy
import dataclasses
import re
import shutil
import subprocess
import sys

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import demoscape
from demoscape.model.legacy_fingerprints import _of_individuals, is_fingerprint_of
from demoscape.model.loading import load_study
from demoscape.report.common import figures
from demoscape.report.common.densities import unit_for
from demoscape.report.common.display import render
from demoscape.report.common.estimates import rate_cells
from demoscape.report.common.words import number, percent
from demoscape.report.export.figure_data import data_of
from demoscape.report.forecast.cells import chance, risk_in_words
from demoscape.report.forecast.words import answer
from demoscape.report.results import Run
from demoscape.report.sites.words import cautions
from tests.report import pages
from tests.report.app.browser import chromium
from tests.report.pages import answer_of, words_of
from tests.support import QUIET, ROOT, detector_grid, fitted, skipped_without, small_study

pytestmark = pytest.mark.slow
STORED = ROOT / "tests/stored/release-0.1.0"
COUNTS = {
    "sites": {"number": 40},
    "surveys": {"counts": {"kind": "counts", "visits": 3}},
    "values": {"initial": 3, "counts.probability": 0.5},
}
SEEN = {
    "periods": [2001, 2002, 2003],
    "sites": {"number": 40},
    "abundance": {"dynamics": "occupancy"},
    "surveys": {"visits": {"kind": "detections", "visits": 3}},
    "values": {"initial": 0.5, "colonisation": 0.2, "extinction": 0.2, "visits.probability": 0.5},
}
LINES = {
    "sites": {"table": pd.DataFrame({"site": range(12), "length": 500})},
    "abundance": {"density": "~ 1"},
    "surveys": {"lines": {"kind": "line-counts", "truncation": 100}},
    "values": {"density": 200, "lines.sigma": 50},
}


def wide_study(periods, **changes):
    """The small study, 300 times as wide: about 0.0007 animals per km²."""
    study = small_study(periods, landscape={"buffer": 54000, "cell": 12000}, **changes)
    study["surveys"]["traps"]["detectors"] = detector_grid(5, 30000)
    study["values"] |= {"density": 60 / 300**2, "traps.sigma": 15000}
    return study


@pytest.fixture(scope="module")
def nation():
    """Only females breed, and the forecast has few trajectories."""
    study = wide_study(
        3,
        population={"sex": True, "recruitment": {"formula": "~ I(x/1e5)", "sex": "F"}},
        values={"recruitment": 0.6, "recruitment[I(x/1e5)]": 0, "sex_ratio": 0.5},
        forecast={"horizon": 8, "trajectories": 60, "threshold": 15},
        scenarios={"none": {}, "quota": {"harvest": {"number": 3}}},
    )
    west = geopandas.GeoDataFrame({"name": ["west"]}, geometry=[shapely.box(-6e4, -6e4, 6e4, 2e5)])
    study["landscape"]["regions"] = west
    tables = demoscape.simulate(study, seed=1).tables
    run = demoscape.run(study, tables=tables, seed=1, ess=30, chains=2, **QUIET)
    return run, run._page()


@pytest.fixture(scope="module")
def lines():
    return fitted(LINES, method="ml")


@pytest.fixture(scope="module")
def model_set():
    models = {"plain": {}, "response": {"surveys": {"traps": {"baseline": "~ bk"}}}}
    tables = demoscape.simulate(wide_study(1), seed=1).tables
    study = wide_study(1, models=models)
    return demoscape.compare(study, tables=tables, method="ml", seed=1, **QUIET)


@pytest.fixture(scope="module")
def agreement():
    return demoscape.compare(STORED / "sites-mcmc", STORED / "sites-ml")


@pytest.fixture(scope="module")
def few_replicates():
    return demoscape.validate(COUNTS, method="ml", replicates=3, seed=1, **QUIET)


def test_the_present_abundance_is_the_fits_wherever_it_stands(nation):
    run, page = nation
    estimate = run.summary.loc["N[2003]", "q500"]
    assert " ".join(answer_of(page)).count("2003") == 1
    # Trajectories may begin from draws whose median is not that of all the draws.
    projection = run.forecast._projection
    periods = projection.tables["periods"].copy()
    periods.loc[periods["period"] == "2003", "q500"] = estimate + 2
    tables = projection.tables | {"periods": periods}
    tables["subpopulations"] = tables["subpopulations"].assign(start=999.0)
    forecast = run._with(dataclasses.replace(projection, tables=tables))
    assert f"There are about {estimate:.0f} animals in 2003" in repr(forecast)
    assert forecast.tables["periods"]["q500"][0] == estimate + 2
    assert f" west {run.summary.loc['N[2003,region=west]', 'q500']:.0f} " in words_of(
        forecast._page()
    )


@pytest.mark.parametrize(("risk", "error"), [(0.126, 0.008), (0.032, 0.011), (0.996, 0.02)])
def test_a_risk_has_the_same_digits_in_a_sentence_and_in_a_table(nation, risk, error):
    projection, row = nation[0].forecast._projection, {"risk": risk, "risk_se": error}
    assert chance(projection, row, "risk").split()[0] == risk_in_words(projection, row, "risk")


def test_the_chance_of_a_decline_is_written_one_way():
    text = words_of(demoscape.open_run(STORED / "abc")._page())
    said = re.search(r"has shrunk since then is (\S+)\.", text)[1]
    assert f"decline {said} chance that there are fewer" in text


def test_an_even_density_is_the_parameter_whatever_the_number_of_draws(lines):
    posterior = lines._posterior
    summary = posterior.summary.copy()
    summary.loc["density", "q500"] = 222  # as a summary of more draws than the derived rows use
    run = Run(lines._model, dataclasses.replace(posterior, summary=summary), lines._record)
    text = words_of(run._page())
    assert "Density was about 2.22 animals" in text
    assert "mean_density 2.22 (" in text


def test_a_home_range_has_one_value():
    collars = {"kind": "telemetry", "collared": "at-random", "collars": 3, "fixes_each": 6}
    values = {"collars.sigma": 50, "collars.probability": 0.1}
    study = small_study(1, surveys={"collars": collars}, values=values)
    text = words_of(fitted(study, method="ml")._page())
    said = re.search(r"home range of (\S+) km² \(95% interval (\S+) to (\S+)\)", text)
    assert "collars.home_range_area {} ({} to {})".format(*said.groups()) in text


def test_a_share_short_of_all_is_not_100_per_cent():
    assert [percent(one) for one in (0.994, 0.996, 0.99999, 1)] == ["99%", "99.6%", "99.9%", "100%"]


def test_a_range_of_estimates_is_not_called_what_was_seen(nation):
    run, page = nation
    rows = run.summary.loc[["N[2001]", "N[2002]", "N[2003]"]]
    ends = f"{rows['q025'].min():.0f} to {rows['q975'].max():.0f} animals"
    assert f"estimates, with their 95% intervals, run from {ends}" in words_of(page)
    assert " saw " not in words_of(page)


def test_advice_suits_the_study(lines):
    once = COUNTS | {"surveys": {"counts": {"kind": "counts", "visits": 1}}}
    warnings = " ".join(cautions(load_study(once, None, False), lines._posterior))
    assert "No site was visited twice" in warnings
    assert "trend" not in warnings
    idle = {"forecast": {"trajectories": 5}, "scenarios": {"none": {}}}
    forecast = demoscape.forecast(small_study(2), scenarios=idle, seed=1, **QUIET)
    assert "add a scenario with no action" not in forecast._page()


def test_a_nations_densities_are_all_per_1000_km2_and_its_files_are_not(nation):
    run, page = nation
    per_km2 = run.derived.loc["realised_density[2003]", "q500"]
    assert per_km2 == pytest.approx(60 / 300**2, rel=0.5)
    for text in (words_of(page), " ".join(repr(run).split())):
        assert f"or {number(1000 * per_km2)} per 1,000 km²" in text
        assert f" {number(1000 * run.summary.loc['density', 'q500'])} " in text
        assert re.findall(r"per km²[ \w]*", text) == ["per km² in the study and in saved files"]
    assert f"realised_density[2003] {number(1000 * per_km2)} (" in words_of(page)
    assert "Animals per 1,000 km², now" in words_of(run.forecast._page())
    drawn, mapped = run.figures, run._maps["density"].mean[-1]
    for name in ("maps-of-density-and-of-its-uncertainty", "map-of-2003"):
        texts = [words for words, *_ in pages.drawn_texts(drawn[name])]
        ticks = [float(words) for words in texts if re.fullmatch(r"[\d.]+", words)]
        assert max(ticks) > 300 * mapped.max()
        assert "per 1,000 km²" in " ".join(texts).replace("\n", "")  # as it is exported alone
    cells = data_of(drawn["maps-of-density-and-of-its-uncertainty"])
    cells = cells.query("kind == 'cell' and panel == 'Density in 2003'")
    np.testing.assert_allclose(cells["value"], mapped)


def test_other_reports_take_the_unit_that_suits_them(lines, model_set):
    per_hectare = number(lines.summary.loc["density", "q500"] / 100)
    assert answer_of(lines._page())[0].startswith(
        f"Density was about {per_hectare} animals per hec"
    )
    averaged = number(1000 * model_set.averaged.loc["realised_density", "q500"])
    assert re.search(rf"density of {averaged} \(.*?\) per 1,000 km²", model_set.verdict)
    assert f"realised_density {averaged} (" in words_of(model_set._page())
    made = demoscape.validate(wide_study(1), method="ml", replicates=2, seed=1, **QUIET)
    assert "density 0.667 " in words_of(made._page())
    assert made.table["truth"][0] == pytest.approx(60 / 300**2)


def test_a_local_density_that_is_held_is_in_the_pages_unit():
    row = {"rate": "survival", "mean": 0.5, "q025": 0.4, "q500": 0.5, "q975": 0.6, "unit": ""}
    rates = pd.DataFrame([row | {"held": "cover at 0.25; local_density at 6.5e-05"}])
    (said,) = rate_cells(rates, unit_for([6.5e-5]))["For"]
    assert said == "cover at 0.25; local_density at 0.06500 per 1,000 km²"


def test_a_figures_table_keeps_the_users_words_and_is_per_km2():
    figure, (named, unnamed) = figures.panels(2, 2, (3, 3))
    for axis in (named, unnamed):
        axis.plot([0], [1], "o")
        axis.set_ylabel("Density \n(animals per hectare)")
    named.set_title("take 2 per hectare")
    named.set_xticks([0], ["5 trees per hectare"])
    table = data_of(figure)
    assert list(table["panel"]) == ["take 2 per hectare", "Density (animals per km²)"]
    assert table["label"][0] == "5 trees per hectare"


def test_a_clear_shift_of_the_range_is_not_hidden_by_a_larger_one_that_is_unclear(nation):
    projection = nation[0].forecast._projection
    shifts = {"shift": [2.0, 9.0], "shift_q025": [0.1, -0.1], "shift_q975": [9.0, 12.0]}
    tables = projection.tables | {"outcomes": projection.tables["outcomes"].assign(**shifts)}
    said = " ".join(answer(dataclasses.replace(projection, tables=tables)))
    assert "The range moves most clearly in none" in said


@pytest.mark.parametrize(
    ("population", "unit"),
    [
        ({}, "recruits per animal"),
        ({"recruitment": {"sex": "F"}}, "recruits per female"),
        ({"recruitment": {"sex": "M"}}, "recruits per male"),
        ({"recruitment": {"min_age": 2}}, "recruits per animal aged 2 or more"),
        ({"fecundity": {"sex": "F", "min_age": 3}}, "offspring per female aged 3 or more"),
    ],
)
def test_recruitment_is_per_animal_that_breeds_and_no_fingerprint_has_the_words(
    population, unit, monkeypatch
):
    study = small_study(population=population | {"sex": True, "age": {"oldest": 3}})
    study.pop("values", None)
    model = load_study(study, None, False)
    assert model.unit_of(next(iter(population), "recruitment")) == unit
    monkeypatch.setattr("demoscape.ibm.build.designs.breeders_in_words", lambda _: "animal")
    as_released = load_study(study, None, False)
    assert model.work_fingerprint() == as_released.work_fingerprint()
    assert is_fingerprint_of(model, "work", _of_individuals(as_released)["work"])


def test_the_report_says_whom_recruits_are_per(nation):
    run, page = nation
    assert "recruitment (recruits per female)" in words_of(page)
    texts = pages.drawn_texts(run.figures["maps-of-the-populations-rates"])
    assert "recruits per animal, breeding or not" in [one.replace("\n", "") for one, *_ in texts]


def _estimator(spread):
    """Of the counts' study, from the mean count, with an interval of that relative half-width."""

    def estimate(tables):
        total = 40 * 2 * tables["counts.counts"]["count"].mean()
        return {"N": (total, total * (1 - spread), total * (1 + spread))}

    return estimate


@pytest.mark.parametrize(
    ("spread", "verdict"), [(0.01, "Do not rely on this method for N."), (0.3, "The method passed")]
)
def test_a_validation_opens_with_its_verdict(spread, verdict):
    made = demoscape.validate(COUNTS, estimator=_estimator(spread), replicates=60, seed=1, **QUIET)
    first, second, *_ = answer_of(page := made._page())
    assert first.startswith(verdict) and repr(made).startswith(verdict)
    assert ("box failure" in page) == (spread == 0.01)
    rows = made.estimates
    error = (rows["estimate"] - rows["truth"]).abs().mean() / rows["truth"].mean()
    assert f"abundance was typically off by {error:.0%}" in second
    (coverage,) = made.figures.values()
    assert data_of(coverage)["panel"][0].endswith("intervals that held the truth")


def test_a_validation_that_stopped_early_blames_no_fit():
    made = demoscape.validate(COUNTS, estimator=_estimator(0.3), replicates=60, seed=1, **QUIET)
    made._wanted, made.converged = 100, False
    assert repr(made).startswith("The method passed this test so far. ")
    made.fits.loc[0, "status"] = "failed"
    assert "not every simulated study gave a sound fit" in " ".join(repr(made).split())


def test_a_validation_of_several_species_says_whose_abundance_it_follows(few_replicates):
    made = copy.copy(few_replicates)
    made.estimates = made.estimates.replace({"parameter": {"N": "fox.N"}})
    made._last = dict.fromkeys(made._last, "fox.N")
    assert "latest abundance of fox was" in " ".join(repr(made).split())


def test_three_replicates_pass_no_method(few_replicates):
    assert set(few_replicates.table["nominal"]) == {"yes"}
    assert answer_of(few_replicates._page())[0].startswith("Too few studies were simulated")


def test_a_comparison_opens_with_its_verdict(agreement, model_set):
    assert answer_of(agreement._page())[0].startswith("The fits of the same model agree")
    assert "ABC" not in words_of(agreement._page())
    fits = [run._as_fit(name) for name, run in model_set.runs.items()]
    for lead, verdict in {1: "do not single out", 5: "not decisively", 20: "plain. That"}.items():
        ranking = model_set.ranking.assign(run=["plain", "response"], delta_aic=[0.0, lead])
        made = demoscape.Comparison(fits, None, ranking, [], {"third": "It was interrupted."})
        assert verdict in answer_of(made._page())[0]


def test_a_comparisons_figure_names_the_unit_of_density():
    made = demoscape.compare(STORED / "mcmc", STORED / "mcmc")
    (figure,) = made.figures.values()
    units = {axis.get_title(): axis.get_xlabel() for axis in figure.axes}
    assert (units["density"], units["survival"]) == ("per km²", "")
    assert pages.clipped(pages.drawn_texts(figure)) == []


def test_abc_is_not_loaded_with_the_reports():
    code = "import sys, demoscape.api; print('demoscape.inference.abc.smc' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.fixture(scope="module")
def tab():
    with chromium() as context:
        yield context.new_page()


needs_chromium = skipped_without(shutil.which("chromium"), "Chromium is absent")


def _life_table(request):
    folder = request.getfixturevalue("tmp_path")
    options = {"horizon": 20, "trajectories": 20, "sweep": {"survival[0]": [0.4, 0.6]}}
    study = demoscape.example("reintroduction", folder / "example")
    return demoscape.forecast(study, scenarios={"forecast": options}, seed=1, **QUIET)


def _model_choice(request):
    runs = request.getfixturevalue("model_set").runs
    fits, names = [run._as_fit(name) for name, run in runs.items()], list(runs)
    ranking = pd.DataFrame({"run": names, "weight": [0.8, 0.2], "log_bayes_factor": [0, -1.4]})
    confusion = pd.DataFrame([[0.7, 0.3], [0.4, 0.6]], names, names)
    made = demoscape.Comparison(fits, None, ranking, [], confusion=confusion)
    assert "70% of the studies simulated from its fit were classified as plain" in made.verdict
    return made


def _plan(_):
    study = small_study(1, landscape={"cell": 60})
    layout = {"spacing": 100, "rows": 4, "columns": 4}
    study["surveys"]["traps"] = {"kind": "traps", "detector": "proximity", "occasions": 4}
    study["surveys"]["traps"]["layout"] = layout
    return demoscape.plan(study, seed=1, quiet=True)


REPORTS = {
    "individuals and a forecast": lambda request: request.getfixturevalue("nation")[0],
    "sites": lambda _: demoscape.open_run(STORED / "sites-mcmc"),
    "occupancy": lambda _: fitted(SEEN, method="ml"),
    "distance sampling by ML": lambda request: request.getfixturevalue("lines"),
    "ABC": lambda _: demoscape.open_run(STORED / "abc"),
    "life table": _life_table,
    "validation": lambda request: request.getfixturevalue("few_replicates"),
    "agreement": lambda request: request.getfixturevalue("agreement"),
    "model set": lambda request: request.getfixturevalue("model_set"),
    "model choice": _model_choice,
    "plan": _plan,
}


@needs_chromium
@pytest.mark.parametrize("kind", REPORTS)
def test_a_report_is_legible_on_a_phone_and_whole_in_print(kind, request, tab):
    report = REPORTS[kind](request)
    page, texts = report._page(), [pages.drawn_texts(one) for one in report.figures.values()]
    assert [words for own in texts for words in pages.clipped(own)] == []
    smallest, sideways, out_of_view = pages.on_a_phone(tab, page, texts)
    assert (smallest >= 10, sideways, out_of_view) == (True, 0, [])
    assert pages.cut_off_in_print(tab, page) == []


@needs_chromium
def test_a_table_of_many_columns_keeps_them_all_in_print(tab):
    cells = {f"Females aged {age}": [f"1,2{age:02} (1,100 to 1,400)"] * 2 for age in range(24)}
    table = pd.DataFrame({"Year": [2001, 2002], "Place": "a_long_name" * 9} | cells)
    content = {"said": [], "warnings": [], "curve": None, "seed": 1}
    page = render("plan.html", title="Wide", designs=table, **content)
    assert pages.cut_off_in_print(tab, page) == []
    assert all(words_of(page).count(cell) == 2 for cell, _ in cells.values())
    assert page.count("<table") == page.count(">Year</th>")


def test_panels_with_letters_that_our_font_lacks_are_each_an_svg():
    rows = pd.DataFrame({"q025": [1, 2], "q500": [2, 3], "q975": [3, 4]})
    names = ["\u732b", "\u72ac", "fox"]
    drawn = figures.series(["1", "2"], dict.fromkeys(names, (rows, None)), "Animals")
    texts = [base64.b64decode(image.partition(",")[2]).decode() for image in drawn.images]
    assert [[name for name in names if f">{name}<" in text] for text in texts] == [
        [name] for name in names
    ]
