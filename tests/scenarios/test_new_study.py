"""`new` writes a study that reads the files as they were meant, or says what is missing."""

import re
import shutil
import tomllib

import numpy as np
import pytest

from demoscape import InputError
from demoscape.model.loading import load_study
from demoscape.scenarios.new_study.writing import start_study
from tests.study.desk import CAPTURES, DETECTORS, boxes, says, workbook
from tests.study.formats.test_cameras import DEPLOYMENTS, OBSERVATIONS, RECORDS, STATIONS
from tests.study.formats.test_r_files import SAVED
from tests.study.forms import rows_of
from tests.support import SHARED, needs_real_data


def started(folder, *files, needs=False):
    """The study's keys, its first survey's, and what `new` returned."""
    new = start_study([folder / file for file in files] or [folder], folder / "study.toml", True)
    assert bool(new.needed) == needs, new
    keys = tomllib.loads(new.path.read_text("utf-8"))
    return keys, next(iter(keys["surveys"].values())), new


def guessed(new):
    return {guess.split(" = ")[0].rpartition(".")[2] for guess in new.guesses}


def written(folder, **files):
    for name, text in files.items():
        (folder / name.replace("_", ".")).write_text(text, "utf-8")
    return folder


def test_tidy_tables_give_a_study_whose_guesses_are_marked(desk):
    keys, survey, new = started(desk.folder)
    assert keys["periods"] == [2020, 2021, 2022]
    assert (survey["detectors"], survey["captures"]) == ("detectors.csv", "captures.csv")
    assert (survey["detector"], survey["occasions"]) == ("multi", [2, 1, 2])
    assert guessed(new) == {"buffer", "dynamics", "detector", "occasions"}
    marked = re.findall(r"# GUESS: .*\n(?:#.*\n)*(\w+)", new.path.read_text("utf-8"))
    assert set(marked) == guessed(new)
    assert says(repr(new), "Wrote", "landscape.buffer = 250", "demoscape check")


@pytest.mark.parametrize(
    ("row", "detector"), [("ann,2020,1,B,F,10", "proximity"), ("ann,2020,1,A,F,10", "count")]
)
def test_the_type_of_detector_is_the_narrowest_that_the_captures_allow(desk, row, detector):
    assert started(desk.captures(row).folder)[1]["detector"] == detector


def test_the_buffer_is_five_times_the_spread_of_captures(tmp_path):
    detectors = "detector,x,y\nA,0,0\nB,10,0\nC,200,0\nD,210,0"
    written(tmp_path, d_csv=detectors, c_csv="individual,occasion,detector\na,1,A\na,2,C")
    assert started(tmp_path)[0]["landscape"] == {"buffer": 500}  # the spread is 100 m


def test_the_models_in_comments_are_sound_once_they_are_taken_out_of_them(desk):
    text = started(desk.folder)[2].path.read_text("utf-8")
    ending = text[text.index("# [models.null]") :]
    models = tomllib.loads(re.sub(r"(?m)^# ?", "", ending))["models"]
    names = {
        name: load_study(desk.folder, overrides=one).parameters.names
        for name, one in models.items()
    }
    assert set(names["b"]) - set(names["null"]) == {"traps.baseline[b]"}
    assert len(names) == 5


def test_it_replaces_nothing_unless_told_and_never_a_file_of_data(desk):
    files, out = [desk.folder / "captures.csv", desk.folder / "detectors.csv"], desk.study
    before = out.read_bytes()
    with pytest.raises(InputError, match="--overwrite"):
        start_study(files, out, False)
    with pytest.raises(InputError, match=r"ends in \.toml"):
        start_study(files, files[0], True)
    assert (out.read_bytes(), files[0].read_text()) == (before, CAPTURES)
    new = start_study(files, desk.folder / "elsewhere/first.toml", False)
    assert new.needed == [] and '"../captures.csv"' in new.path.read_text("utf-8")


def test_a_workbook_with_titles_other_names_and_degrees(tmp_path):
    nets = [["Nets of 2020"], ["Net", "Easting", "Northing"]]
    nets += [[name, 5 + n / 1000, 51] for n, name in enumerate("ABCD")]
    birds = rows_of(CAPTURES.replace("individual,period", "Ring,Year").replace("detector", "Net"))
    (tmp_path / "field.xlsx").write_bytes(workbook(Nets=nets, Notes=[["wet"]], Birds=birds))
    _, survey, new = started(tmp_path)
    assert survey["sheets"] == {"detectors": "Nets", "captures": "Birds"}
    assert survey["columns"]["individual"] == "Ring" and survey["crs"] == "EPSG:4326"
    assert {"columns", "crs"} <= guessed(new)
    assert "sheet Notes" in new.left_out[0]


def test_names_stay_text_in_strings_and_comments(desk):
    odd = 'a"b\n[priors]\nx=\x1b'
    desk.write("captures.csv", "individual,detector,species\nann,A,'''\nbob,B,\"x\n[fixed]\"")
    desk.write(f"{odd}.csv", "some,other\ntable,here")
    (desk.folder / "detectors.csv").rename(desk.folder / f"{odd}.txt")
    keys, survey, new = started(desk.folder)
    assert survey["detectors"] == f"{odd}.txt" and survey["keep"] == {"species": "'''"}
    assert not {"priors", "fixed"} & keys.keys() and "\x1b" not in repr(new)


def test_secrs_text_files_with_a_layout_for_each_session(tmp_path):
    trap = "# Detector x y\nA 0 0\nB 30 0\n"
    captures = "north 1 1 A\nnorth 1 2 B\nsouth 1 1 A\nsouth 2 3 B\n"
    far = trap.replace(" 0\n", " 9000\n")
    written(tmp_path, capt_txt=captures, trapnorth_txt=trap, trapsouth_txt=far)
    keys, survey, _ = started(tmp_path)
    assert survey["layouts"] == {"north": "trapnorth.txt", "south": "trapsouth.txt"}
    assert (survey["format"], survey["sessions"], "periods" in keys) == ("secr", "areas", False)


def test_layouts_are_matched_to_sessions_by_their_detectors(tmp_path):
    captures = "1 a 1 C\n1 a 2 D\n2 a 1 A\n2 b 3 B\n"
    written(tmp_path, c_txt=captures, p_txt="A 0 0\nB 30 30", q_txt="C 0 10\nD 30 10")
    assert started(tmp_path)[1]["layouts"] == {"1": "q.txt", "2": "p.txt"}


def test_two_names_for_the_column_of_detectors(tmp_path):
    traps = "TrapID,X,Y\nA,0,0\nB,50,0"
    written(tmp_path, t_csv=traps, c_csv="Session,ID,Night,Trap\n1,a,1,A\n1,a,2,B")
    assert started(tmp_path)[1]["format"] == "oscr"
    written(tmp_path, c_csv="ID,Night,Trap\na,1,A\na,2,B")
    assert "call the detector Trap, TrapID" in " ".join(started(tmp_path, needs=True)[2].needed)


def test_secrs_usage_settles_the_occasions_and_a_mask_the_habitat(tmp_path):
    for name in ("mice-capt.txt", "mice-trap.txt", "mice-mask.csv"):
        shutil.copy(SAVED / name, tmp_path)
    keys, survey, _ = started(tmp_path)
    assert keys["landscape"] == {"habitat": "mice-mask.csv"}
    assert survey["format"] == "secr" and "occasions" not in survey


def test_oscrs_operation_is_read(tmp_path):
    traps = "name,X,Y,d1,d2,d3\nA,0,0,1,1,0\nB,50,0,1,1,1"
    written(tmp_path, tdf_csv=traps, edf_csv="session,ind,occ,trap\n1,a,1,A\n1,a,2,B")
    assert started(tmp_path)[1]["format"] == "oscr"
    assert load_study(tmp_path).surveys[0].effort.sum() == 5


@pytest.mark.parametrize(
    ("stations", "records", "format"),
    [
        (STATIONS, RECORDS, "camtrapR"),
        (DEPLOYMENTS, OBSERVATIONS, "camtrap-dp"),
        (
            "detector,x,y,start,end\nA,0,0,2024-05-01,2024-05-20\nB,90,0,2024-05-01,2024-05-20",
            "individual,detector,date\na,A,2024-05-02\na,B,2024-05-12",
            None,
        ),
    ],
)
def test_records_with_dates(tmp_path, stations, records, format):
    _, survey, new = started(written(tmp_path, a_csv=stations, b_csv=records))
    assert (survey.get("format"), survey["captures"]) == (format, "b.csv")
    assert "occasion_days" in guessed(new)


def test_rasters_and_polygons(desk):
    desk.raster("forest.tif", np.ones((10, 10))).raster(
        "2 Height.tif", np.arange(100).reshape(10, 10)
    )
    desk.raster("soil.tif", np.arange(100).reshape(10, 10) % 3 + 1)
    landscape = started(desk.folder)[0]["landscape"]
    assert landscape["habitat"] == "forest.tif"
    soil = {"file": "soil.tif", "categorical": True}
    assert landscape["layers"] == {"height": "2 Height.tif", "soil": soil}
    desk.polygons("park.gpkg", boxes((-200, -200, 300, 300)))
    keys = started(desk.folder, "captures.csv", "detectors.csv", "park.gpkg")[0]
    assert keys["landscape"]["habitat"] == "park.gpkg"


def test_recaptures_in_plots(desk):
    _, survey, _ = started(desk.with_plots().folder, "found.csv", "plots.gpkg", "habitat.tif")
    assert (survey["kind"], survey["plots"]) == ("plot-recaptures", "plots.gpkg")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Site;Visit;Count\na;1;3\na;2;0\nb;1;2", {"kind": "counts"}),
        ("x,y,y.1,y.2\n0,0,3,NA\n9,5,0,2", {"format": "unmarked"}),
        ("ID,C1,C2\na,3,1\nb,0,2", {"columns": {"site": "ID", "count": "C"}}),
        ("site,distance,count\na,10,1\na,30,2\nb,10,0", {"distance_breaks": [0, 20, 40]}),
        ("site,interval,count\na,1,4\na,2,2", {"kind": "point-counts", "intervals": 2}),
        (
            "Region.Label,Sample.Label,Effort,distance\nr,1,1,12\nr,1,1,93\nr,2,1,",
            {"format": "distance", "distance_breaks": [0, 20, 40, 60, 80, 100]},
        ),
    ],
)
def test_counts_at_sites(tmp_path, text, expected):
    survey = started(written(tmp_path, birds_csv=text))[1]
    assert expected.items() <= survey.items()


def test_counts_pass_through_years_with_no_survey(tmp_path):
    counts = "site,year,visit,wren,tit\na,2020,1,0,2\nb,2020,1,3,0\na,2023,1,1,1"
    keys = started(written(tmp_path, c_csv=counts, s_csv="site,forest\na,1\nb,2"))[0]
    assert keys["periods"] == {"first": 2020, "last": 2023}
    assert (keys["sites"], keys["abundance"]["species"]) == ({"table": "s.csv"}, ["wren", "tit"])


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("site,y.1,y.2\na,1,0\nb,0,0\nc,1,1", "detections"),
        ("site,tlength,distance,count\na,900,12,1\na,900,31,1\nb,700,58,1", "line-counts"),
    ],
)
def test_detections_and_lines_are_told_from_counts(tmp_path, text, kind):
    keys, survey, new = started(written(tmp_path, c_csv=text))
    assert survey["kind"] == kind and "kind" in guessed(new)
    assert keys["abundance"].get("dynamics") == ("occupancy" if kind == "detections" else None)


def test_files_of_rs(tmp_path):
    shutil.copytree(SAVED, tmp_path, dirs_exist_ok=True)
    keys, survey, new = started(tmp_path, "mice.RData")
    assert survey["captures"] == {"file": "mice.RData", "object": "mice"}
    assert guessed(new) == {"habitat"} and keys["landscape"]["habitat"]["object"] == "mask"
    keys, _, new = started(tmp_path, "sessions.rda", needs=False)
    assert (keys["periods"], keys["intervals"]) == ([2021, 2022, 2023], [1, 1.5])
    assert "object places" in next(guess for guess in new.guesses if "captures" in guess)
    _, survey, new = started(tmp_path, "frames.RData")
    assert survey["counts"]["object"] == "closed" and "object lines" in " ".join(new.left_out)
    assert started(tmp_path, "plain.RData")[1]["detectors"]["object"] == "detectors"


def test_what_is_missing_or_faulty_is_said(desk):
    _, _, new = started(desk.folder, "captures.csv", needs=True)
    assert says(repr(new), "fill in or mend", "surveys.traps.detectors: none of the files")
    assert "# FILL IN: none of the files" in new.path.read_text("utf-8")
    _, _, new = started(desk.captures("dan,2020,1,Z,F,3").folder, needs=True)
    assert says(new.needed[0], "captures.csv, row 8", "'Z' is unknown")
    _, _, new = started(desk.write("detectors.csv", DETECTORS + "Z,east,0,,").folder, needs=True)
    assert says(new.needed[0], "detectors.csv, row 6") and len(new.needed) == 2


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        (
            "d.csv",
            DETECTORS,
            ["none holds captures or counts", "d.csv: it seems to hold detectors"],
        ),
        ("d.csv", "", ["d.csv", "empty"]),
        ("d.tif", "text", ["cannot be read as a raster"]),
        ("d.gpkg", "text", ["cannot be read as a map"]),
        ("d.xls", "text", ["Save it as .xlsx"]),
        ("d.rds", (SAVED / "model.rds").read_bytes(), ["of class lm"]),
    ],
)
def test_files_that_make_no_study_are_refused_and_nothing_is_written(desk, name, content, words):
    with pytest.raises(InputError) as caught:
        started(desk.write(name, content).folder, name)
    assert says(str(caught.value), *words)
    assert not (desk.folder / "study.toml").exists()


@needs_real_data
@pytest.mark.parametrize(
    ("folder", "expected"),
    [
        ("bears", {"detector": "proximity", "occasions": 8}),
        ("deer-mice", {"detector": "multi", "occasions": 6}),
        ("louisiana-bears", {"kind": "unmarked-traps", "occasions": [0, 8, 0, 8, 0, 8]}),
        ("new-york-bears", {"detector": "count"}),
        ("ovenbirds", {"detector": "multi", "occasions": [9, 10, 10, 10, 10]}),
        ("secr-files", {"format": "secr", "captures_by": "coordinates"}),
        ("wagtails", {"distance_breaks": [0, 50, 100, 150, 200, 250, 300]}),
    ],
)
def test_real_files_get_the_keys_that_their_authors_give_them(tmp_path, folder, expected):
    new = start_study([SHARED / "data" / folder], tmp_path, False)
    *_, survey = tomllib.loads(new.path.read_text("utf-8"))["surveys"].values()
    assert new.needed == [] and expected.items() <= survey.items()
