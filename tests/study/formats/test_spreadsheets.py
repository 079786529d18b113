"""Every kind of table, and the study file, in every form that a spreadsheet gives it."""

import numpy as np
import pytest
import tomli_w

from demoscape.model.individuals.loading import load_model
from demoscape.model.loading import load_study
from tests.study.desk import CAPTURES, DETECTORS, boxes, essence, says, workbook
from tests.study.forms import FORMS, rows_of


def at_traps(desk):
    desk.population(survival="~ sex + age", removals="taken.csv")
    desk.nets(effort="effort.csv", baseline="~ wind + cover", sigma="~ weight + height")
    return {
        "detectors.csv": DETECTORS.replace("B,100", "B,100.25").replace("wood", "forêt"),
        "captures.csv": CAPTURES.replace("ann", "Zoé").replace(",14", ",14.5"),
        "effort.csv": "detector,effort,wind\nA,1.5,3\nB,1,-4.25\nC,2,3\nD,1,0\n",
        "taken.csv": "individual,period,sex,age\nbob,2022,M,3\n,2020,F,\n",
    }


def in_plots(desk):
    desk.with_plots().population(survival="~ sex")
    desk.polygons("plots.gpkg", boxes((0, 0, 100, 99), (100, 0, 200, 99), plot=["north", "south"]))
    return {
        "releases.csv": "individual,period,x,y,sex\nZoé,2020,10.5,10,F\nbob,2020,0,-90.25,M\n",
        "found.csv": "individual,period,plot,x,y\nZoé,2021,north,60.5,10\nbob,2022,south,,\n",
    }


@pytest.mark.parametrize("study", [at_traps, in_plots])
def test_every_table_in_every_form(desk, study):
    tables = study(desk)
    for name, text in tables.items():
        desk.write(name, text)
    plain = essence(desk.load())
    for form, respell in FORMS.items():
        for name, text in tables.items():
            desk.write(name, respell(text))
        np.testing.assert_equal(essence(desk.load()), plain, err_msg=form)


SITE_TABLES = {
    "sites.csv": "site,x,y,elev,cover\nZoé,0.5,0,1.25,forêt\nb,100,50.5,-2,heath\nc,0,90,4,heath\n",
    "years.csv": "period,rain\n2020,0.5\n2021,-1.25\n2022,3\n",
    "traits.csv": "species,mass\nowl,310.5\njay,160\ntit,11.25\n",
    "counts.csv": "site,period,visit,wind,owl,jay,tit\nZoé,2020,1,,,,\nZoé,2021,1,1.5,0,2,7\n"
    "b,2020,1,2,3,0,1\nb,2020,2,0.25,1,1,0\nc,2022,1,3,0,4,2\n",
}


def test_every_table_of_a_study_of_sites_in_every_form(desk):
    species = {
        "species": ["owl", "jay", "tit"],
        "traits": {"table": "traits.csv", "formula": "~ mass"},
    }
    desk.keys = {
        "periods": [2020, 2021, 2022],
        "sites": {"table": "sites.csv", "covariates": "years.csv"},
        "abundance": species
        | {"dynamics": "expected", "initial": "~ elev + cover", "growth": "~ rain"},
        "surveys": {"visits": {"kind": "counts", "counts": "counts.csv", "probability": "~ wind"}},
    }

    def read(respell):
        for name, text in SITE_TABLES.items():
            desk.write(name, respell(text))
        model = load_study(desk.study)
        likelihood = model.likelihood()
        likelihood(0.3 * np.cos(np.arange(len(model.parameters))))
        by_site = dict(zip(model.setting.sites, likelihood.by_site(), strict=True))
        priors = [(p.name, str(p.prior)) for p in model.parameters]
        return priors, model.setting.community.traits.matrix.tolist(), by_site

    *plain, by_site = read(str)
    assert np.isfinite(list(by_site.values())).all()
    for form, respell in FORMS.items():
        *found, own = read(respell)
        assert found == plain, form
        # Sites keep the order in which they are listed, so they are matched by name.
        assert own == pytest.approx(by_site, rel=1e-12), form


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_the_study_file_in_any_encoding(desk, encoding):
    plain = desk.write("forêt.csv", DETECTORS).nets(detectors="forêt.csv").load()
    text = tomli_w.dumps(desk.keys | {"title": "Zoé\N{RIGHT SINGLE QUOTATION MARK}s"})
    desk.write("other.toml", text.replace("\n", "\r\n").encode(encoding))
    model = load_model(desk.folder / "other.toml")
    np.testing.assert_equal(essence(model), essence(plain))
    assert model.spec.title == "Zoé\N{RIGHT SINGLE QUOTATION MARK}s"


def test_another_code_page_is_queried_and_can_be_named(desk):
    desk.write("captures.csv", CAPTURES.replace("ann", "Řeka").encode("cp1250"))
    assert says(desk.notes(), "Windows-1252", "'Øeka'", "encoding =")
    assert "Řeka" in desk.nets(encoding="cp1250").load().observations.names


def test_a_workbook_with_several_sheets_needs_their_names(desk):
    plain = desk.load()
    desk.write("all.xlsx", workbook(Nets=rows_of(DETECTORS), Birds=rows_of(CAPTURES)))
    desk.nets(detectors="all.xlsx", captures="all.xlsx", sheets={"detectors": "nets"})
    assert says(desk.fault(), "several sheets (Nets, Birds)", "sheets = { captures")
    desk.nets(sheets={"detectors": "Nets", "captures": "Bird"})
    assert says(desk.fault(), "no sheet 'Bird'", "'Birds'")
    desk.nets(sheets={"detectors": "Nets", "captures": "Birds"})
    np.testing.assert_equal(essence(desk.load()), essence(plain))


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("=B2+1", ["formula in B7", "never been worked out"]),
        ("#REF!", ["sheet nets, row 7", "a spreadsheet's error"]),
        ("5 m", ["sheet nets, row 7", "not a number"]),
    ],
)
def test_a_bad_cell_is_named_by_sheet_and_row(desk, cell, words):
    desk.write("detectors.csv", workbook(nets=[*rows_of(DETECTORS), [], ["E", cell, 5]]))
    assert says(desk.fault(), *words)


def test_thousands_are_never_guessed(desk):
    desk.write("detectors.csv", DETECTORS.replace(",", ";") + "E;1.250;5")
    assert 'decimal = ","' in desk.fault()
    assert desk.nets(decimal=",").load().surveys[0].xy[-1, 0] == 1250
    assert desk.nets(decimal=".").load().surveys[0].xy[-1, 0] == 1.25


def test_codes_for_missing_and_for_sex_are_asked_for(desk):
    plain = desk.nets(sigma="~ sex + weight").load()
    coded = CAPTURES.replace(",,\n", ",,-999\n").replace(",F,", ",2,").replace(",M,", ",1,")
    desk.write("captures.csv", coded)
    assert says(" ".join(desk.faults()), "missing = [-999]", "sex")
    desk.nets(missing=[-999], codes={"sex": {"1": "M", "2": "F"}})
    np.testing.assert_equal(essence(desk.load()), essence(plain))


def test_effort_of_0_is_effort_left_out(desk):
    run = ["detector,occasion,effort", "A,1,1", "A,2,1", "B,2,1", "C,1,1", "D,1,1", "D,2,1"]
    left_out = desk.effort(*run).load()
    assert left_out.surveys[0].effort[0].tolist() == [[1, 0, 1, 1], [1, 1, 0, 1]]
    zeros = desk.effort(*run, "B,1,0", "C,2,0.0").load()
    np.testing.assert_equal(essence(zeros), essence(left_out))
    assert says(desk.effort(*run, "B,1,").fault(), "row 8", "effort is missing")
