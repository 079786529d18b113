"""Folders and files as other programs leave them, hold them and read them."""

from pathlib import Path

import pandas as pd
import pytest

import demoscape
from demoscape.runtime import files
from demoscape.runtime.files import distinct_stems, safe_stem
from demoscape.study.tables.text import write_csv
from tests.inference.marginal.studies import series
from tests.support import QUIET, small_study


def fit_into(folder, **options):
    tables = demoscape.simulate(series(), seed=1).tables
    return demoscape.fit(series(), folder, tables=tables, seed=1, **QUIET | options)


@pytest.mark.parametrize(
    "litter", [".DS_Store", "study/Thumbs.db", "~$summary.csv", "maps/density.tif.aux.xml"]
)
def test_what_a_viewer_leaves_blocks_nothing(tmp_path, litter):
    fit_into(run := tmp_path / "run", ess=20)
    for options in ({"resume": True, "ess": 30}, {"overwrite": True, "method": "ml"}):
        (run / litter).parent.mkdir(exist_ok=True)
        (run / litter).write_text("")
        assert fit_into(run, **options).converged
    (run / "notes.txt").write_text("mine")
    with pytest.raises(demoscape.InputError, match=r"notes\.txt"):
        fit_into(run, overwrite=True, method="ml")


def hold_open(monkeypatch, folder, times):
    rename, tries = Path.rename, []

    def refusing(path, target):
        if path == folder and len(tries) < times:
            tries.append(path)
            raise PermissionError(13, "Access is denied")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", refusing)
    monkeypatch.setattr(files.time, "sleep", lambda _: None)
    return tries


def test_a_folder_that_is_held_for_a_moment_is_replaced(tmp_path, monkeypatch):
    fit_into(run := tmp_path / "run", ess=20)
    tries = hold_open(monkeypatch, run, 2)
    fit_into(run, overwrite=True, method="ml")
    assert len(tries) == 2 and "aic" in demoscape.open_run(run).summary.index


def test_a_fit_is_kept_beside_a_folder_that_stays_held(tmp_path, monkeypatch):
    fit_into(run := tmp_path / "run", ess=20)
    hold_open(monkeypatch, run, 1000)
    with pytest.raises(demoscape.InputError, match="one of its files is open") as caught:
        fit_into(run, overwrite=True, method="ml")
    (spare,) = tmp_path.glob("run-*")
    assert str(spare) in str(caught.value)
    assert "aic" in demoscape.open_run(spare).summary.index
    assert "aic" not in demoscape.open_run(run).summary.index


def test_file_names_keep_any_script_and_avoid_those_that_windows_reserves():
    assert [safe_stem(name) for name in ("рысь", "猞猁", "बाघ")] == ["рысь", "猞猁", "बाघ"]
    assert not {"con", "nul", "com1"} & {safe_stem(n).lower() for n in ("CON", "nul", "Com1")}
    assert len({stem.casefold() for stem in distinct_stems(["a/b", "a:b", "A/B"]).values()}) == 3


def test_a_table_with_accents_tells_excel_its_encoding(tmp_path):
    for name, marked in (("Zoé", True), ("Zoe", False)):
        write_csv(pd.DataFrame({"individual": [name]}), file := tmp_path / "t.csv")
        assert file.read_bytes().startswith(b"\xef\xbb\xbf") == marked
        assert pd.read_csv(file)["individual"].tolist() == [name]


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Glyph")
def test_names_in_another_script_are_drawn_and_kept_in_file_names(tmp_path):
    study = small_study(1, species={"猞猁": {}})
    study["values"]["猞猁.density"] = study["values"].pop("density")
    tables = demoscape.simulate(study, seed=1).tables
    demoscape.fit(study, tmp_path / "run", tables=tables, ess=30, seed=1, **QUIET)
    assert (tmp_path / "run/maps/猞猁.density.tif").exists()
    assert "image/svg+xml" in (tmp_path / "run/report.html").read_text("utf-8")
