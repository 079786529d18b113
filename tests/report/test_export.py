import re

import geopandas
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

import demoscape
from demoscape.report.export.references import REFERENCES
from tests.support import QUIET, command, fitted, small_study

ABUNDANCE = "estimated-abundance-in-each-period"


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    study = small_study(
        landscape={"crs": "EPSG:32617"},
        population={"recruitment": "~ I(N/100)"},
        values={"recruitment[I(N/100)]": 0},
        priors={"survival": "beta(7, 3)"},
        forecast={"horizon": 3, "trajectories": 100},
        scenarios={"as is": {}},
    )
    tables = demoscape.simulate(study, seed=1).tables
    run = demoscape.run(study, folder / "run", tables=tables, seed=1, ess=100, **QUIET)
    done = command("export", folder / "run", "--out", folder / "paper")
    assert done.returncode == 0, done.stderr
    return run, folder / "paper"


def test_every_figure_of_the_report_is_a_figure_and_three_files(exported):
    run, folder = exported
    figures = run.figures
    page = (run.folder / "report.html").read_text("utf-8")
    assert len(figures) == page.count("<img") - page.count('alt=""')  # a figure's further panels
    assert all(isinstance(one, Figure) for one in figures.values())
    assert run.forecast.figures.keys() < figures.keys()
    assert "figure:" not in run._repr_html_()
    for name in [*figures, "residuals-traps-by-detector"]:
        with Image.open(folder / f"figures/{name}.png") as image:
            assert round(image.info["dpi"][0]) == 300
        assert "<text" in (folder / f"figures/{name}.svg").read_text("utf-8")
        assert len(pd.read_csv(folder / f"figures/{name}.csv"))


def test_a_figures_table_holds_what_it_shows(exported):
    run, folder = exported
    rows = run.summary.loc[[f"N[{year}]" for year in (2001, 2002, 2003)]]
    table = pd.read_csv(folder / f"figures/{ABUNDANCE}.csv", index_col="series")
    np.testing.assert_allclose(table.loc["Best estimate", "y"], rows["q500"])
    np.testing.assert_allclose(table.loc["95% interval", ["y", "y_end"]], rows[["q025", "q975"]])
    table = pd.read_csv(folder / "figures/maps-of-density-and-of-its-uncertainty.csv")
    cells = table.query("kind == 'cell' and panel == 'Density in 2003'")
    np.testing.assert_allclose(cells[["x", "y"]], run._model.setting.habitat.centres, atol=1e-6)
    np.testing.assert_allclose(cells["value"], run._maps["density"].mean[-1], rtol=1e-6)


def test_the_draws_and_the_centres_are_written(exported):
    run, folder = exported
    draws = pd.read_csv(folder / "draws.csv", index_col=[".chain", ".iteration"])
    np.testing.assert_allclose(draws["survival"].unstack(), run.draws["survival"])
    centres = geopandas.read_file(folder / "centres.gpkg")
    assert centres.crs.to_epsg() == 32617
    assert list(centres["individual"]) == list(run.centres["individual"])
    np.testing.assert_allclose(centres.geometry.x, run.centres["x"])


def test_an_export_never_replaces_its_run(exported):
    with pytest.raises(demoscape.InputError, match="holds the run"):
        exported[0].export(exported[0].folder, overwrite=True)


def _check_citations(text):
    paragraph, _, *listed = text.strip().split("\n\n")
    cited = re.findall(r"[A-Z]\w+(?: & \w+| et al\.)? \(?(?:19|20)\d\d", paragraph)
    assert {REFERENCES[one.replace("(", "")] for one in cited} == set(listed)
    return paragraph


def test_the_methods_are_those_of_this_fit_and_every_citation_is_listed(exported):
    run, folder = exported
    paragraph = _check_citations((folder / "methods.txt").read_text("utf-8"))
    for said in ("open-population", "recruitment ~ I(N/100) (log link)", "beta(7, 3) for survival"):
        assert said in paragraph
    assert f"was {run.summary['ess'].min():,.0f}" in paragraph
    assert "reversible-jump" in paragraph
    paragraph = _check_citations(fitted(small_study(1), method="ml").methods)
    assert ("closed-population" in paragraph, "prior" in paragraph) == (True, False)
