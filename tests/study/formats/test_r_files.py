"""R's own files. Those in the folder r hold simulated data, and were saved by R."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.model.files import open_study
from demoscape.model.individuals.loading import load_model
from demoscape.model.loading import load_study
from demoscape.scenarios.simulation.study_copy import write_study
from demoscape.study.tables import limits, r_files
from demoscape.study.tables.r_frames import sheet_from_r
from tests.study.desk import essence, says

SAVED = Path(__file__).parent / "r"


def of(file, name):
    return {"file": file, "object": name}


@pytest.fixture
def saved(desk):
    shutil.copytree(SAVED, desk.folder, dirs_exist_ok=True)
    desk.set("", periods=None, landscape={"buffer": 80, "cell": 20})
    desk.keys["surveys"]["nets"] = {"kind": "traps", "detector": "multi", "captures": "mice.RData"}
    return desk


def tables_of(desk):
    """As the converters leave them."""
    inputs = open_study(desk.study)
    inputs.faults.raise_any()
    tables = {key[-1]: table for key, table in inputs._converted.items()}
    return {key: pd.DataFrame(table.cells, columns=table.headers) for key, table in tables.items()}


@pytest.mark.parametrize("file", ["mice.RData", "mice.rds"])
def test_a_capthist_gives_the_model_of_secrs_own_export(saved, file, tmp_path_factory):
    saved.nets(captures=file, baseline="~ cover + sex")
    model = saved.load()
    assert model.surveys[0].effort.sum() == 16 * 4 - 2
    assert "nets.mortality" in model.parameters.names
    # secr exports a factor as the numbers of its levels, and a death as any other capture.
    text = (SAVED / "mice-capt.txt").read_text().replace("\n1 1 3 ", "\n1 1 -3 ")
    saved.write("mice-capt.txt", text).nets(
        format="secr",
        captures="mice-capt.txt",
        detectors="mice-trap.txt",
        capture_covariates="sex",
        detector_covariates="cover",
        codes={"sex": {"1": "M", "2": "F"}, "cover": {"1": "wood", "2": "open"}},
    )
    np.testing.assert_equal(essence(model), essence(saved.load()))
    write_study(model, copy := tmp_path_factory.mktemp("copy"))
    np.testing.assert_equal(essence(load_model(copy)), essence(model))


def test_a_mask_is_the_habitat_and_its_covariates_are_layers(saved):
    saved.set("", landscape={"habitat": "mice.RData"}).population(density="~ height")
    model = saved.load()
    assert "Of the objects in mice.RData, mask is read." in model.setting.inputs.understood
    saved.set("landscape", habitat="mice-mask.csv")
    np.testing.assert_equal(essence(model), essence(saved.load()))


def test_traps_bring_their_usage_to_tidy_captures_and_to_secrs(saved):
    whole = saved.load().surveys[0].effort
    saved.write("caught.csv", "individual,occasion,detector\na,1,A1\na,2,A2")
    saved.nets(captures="caught.csv", detectors=of("mice.RData", "grid"))
    np.testing.assert_equal(saved.load().surveys[0].effort, whole)
    saved.nets(captures="mice-capt.txt", format="secr")
    np.testing.assert_equal(saved.load().surveys[0].effort, whole)
    saved.nets(detectors=None, layouts={"1": "mice.RData"})
    np.testing.assert_equal(saved.load().surveys[0].effort, whole)


def test_simulated_captures_take_the_place_of_a_capthists(saved):
    values = {"density": 900, "nets.baseline": 0.4, "nets.sigma": 25, "nets.mortality": 0.01}
    saved.nets(deaths=True)
    tables = demoscape.simulate(saved.set("", values=values).study, seed=1).tables
    model = saved.load(tables=tables)
    assert len(model.observations.records[0]) == len(tables["nets.captures"]) != 57
    assert model.surveys[0].effort.sum() == 16 * 4 - 2


def test_sessions_are_periods_even_one_that_caught_nothing(saved):
    saved.nets(captures=of("sessions.rda", "years"), detector="proximity")
    assert says(saved.fault(), "(2021, 2022, 2023)", "periods = [...]", 'sessions = "areas"')
    model = saved.set("", periods=[2021, 2022, 2023]).load()
    assert "intervals = [1, 1.5]" in " ".join(model.setting.inputs.notes)
    saved.nets(format="secr", captures="years-capt.txt", detectors="years-trap.txt")
    np.testing.assert_equal(essence(model), essence(saved.nets(occasions=[3, 2, 4]).load()))


def test_a_period_with_no_session_had_no_survey_and_keep_picks_sessions(saved):
    saved.nets(captures=of("sessions.rda", "years"), detector="proximity")
    effort = saved.set("", periods=[2020, 2021, 2022, 2023]).load().surveys[0].effort
    assert effort.sum((1, 2)).tolist() == [0, 27, 18, 36]
    saved.set("", periods=None).nets(keep={"session": 2023})
    lines = (SAVED / "years-capt.txt").read_text().count("\n2023 ")
    assert len(saved.load().observations.records[0]) == lines


def test_sessions_may_be_areas_with_a_mask_each(saved):
    saved.nets(captures=of("sessions.rda", "places"), detector="proximity", sessions="areas")
    saved.set("", landscape={"habitat": of("sessions.rda", "masks${area}")})
    model = saved.load()
    assert sorted(model.regions) == ["east", "west"]
    assert model.surveys[0].effort.sum() == 9 * (3 + 2)
    saved.set("landscape", habitat="sessions.rda")
    assert says(saved.fault(), "differs between its sessions", "masks$west", "{area}")


def test_counts_and_covariates_that_change_by_occasion(saved):
    saved.nets(captures=of("designs.RData", "counted"), detector="count", baseline="~ bait")
    tables, total = tables_of(saved), pd.read_csv(SAVED / "designs.csv")["total"][0]
    assert tables["captures"]["count"].astype(int).sum() == total > len(tables["captures"])
    assert tables["effort"].query("detector == 'A2'")["bait"].tolist() == ["12", "2"]
    assert "nets.baseline[bait]" in saved.names()


def test_opencrs_intervals_part_the_occasions_into_periods(saved):
    saved.nets(captures=of("designs.RData", "joined"), detector="proximity")
    captures = tables_of(saved.set("", periods=[1, 2]))["captures"]
    assert (captures["period"] == "1").sum() == pd.read_csv(SAVED / "designs.csv")["joined"][0]
    assert saved.load().surveys[0].effort.sum((1, 2)).tolist() == [18, 27]


def test_another_type_of_detector_than_the_files_is_queried(saved):
    assert "secr calls" not in saved.notes()
    assert 'secr calls multi, but the study says detector = "count"' in (
        saved.nets(detector="count").notes()
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"captures": "sessions.rda"}, ["(years, places)", 'object = "years" }']),
        ({"captures": of("mice.RData", "mouse")}, ["no object 'mouse'", "mice"]),
        ({"captures": "model.rds"}, ["model.rds", "of class lm", "capthist"]),
        ({"captures": of("mice.RData", "mask")}, ["mask of class mask", "the captures"]),
        ({"captures": of("plain.RData", "harm")}, ["harm of class function"]),
        ({"captures": of("plain.RData", "later")}, ["later of class promise"]),
        ({"captures": of("designs.RData", "searched")}, ["of type polygon", "area-searches"]),
        ({"captures": of("designs.RData", "resighted")}, ["resighting"]),
        ({"captures": of("designs.RData", "broken")}, ["object broken", "do not fit together"]),
        ({"captures": "huge.rds"}, ["1,000,000,000 numbers", "limit"]),
        ({"captures": "absent.rds"}, ["absent.rds does not exist"]),
        ({"occasions": 5}, ["key surveys.nets.occasions", "has 4 occasions"]),
        ({"usage": "binary"}, ["a capthist has no use for it"]),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(saved, monkeypatch, keys, words):
    monkeypatch.chdir(saved.folder)
    assert says(saved.nets(**keys).fault(), *words)
    assert not (saved.folder / "ran").exists()


def test_a_file_that_is_cut_short_or_is_not_rs_or_unpacks_too_far(saved, monkeypatch):
    whole = gzip.decompress((SAVED / "mice.RData").read_bytes())
    for end in range(7, len(whole), 997):
        assert "damaged" in saved.write("mice.RData", whole[:end]).fault()
    for content in (b"individual,detector\n", gzip.compress(gzip.compress(whole))):
        assert "not a file of R's" in saved.write("mice.RData", content).fault()
    monkeypatch.setattr(limits, "R_BYTES", 1_000_000)
    assert "limit of 1 MB" in saved.write("mice.RData", gzip.compress(whole * 200)).fault()


@pytest.mark.parametrize(
    "keys",
    [
        {"captures": "plain.RData"},
        {"captures": "captures.rds", "detectors": of("plain.RData", "detectors")},
        {
            "captures": of("plain.RData", "survey$birds"),
            "detectors": of("plain.RData", "survey$nets"),
        },
    ],
)
def test_data_frames_are_tidy_tables(saved, keys):
    model = saved.nets(**keys).load()
    saved.write("c.csv", "individual,occasion,detector\nZoé,1,A\nZoé,2,B\nbob,3,D")
    saved.nets(captures="c.csv", detectors="detectors.csv")
    np.testing.assert_equal(essence(model), essence(saved.load()))


def test_a_fault_in_a_data_frame_names_its_row_as_r_does(saved):
    saved.nets(captures="plain.RData", occasions=2)
    assert "plain.RData, object captures, row 3" in saved.fault()


def test_a_workspace_may_hold_many_objects_up_to_a_limit(monkeypatch):
    content = (SAVED / "many.RData").read_bytes()
    objects = r_files.saved_objects(content, "many")
    assert (len(objects), objects["n1500"].numbers().tolist()) == (1500, [1500])
    monkeypatch.setattr(limits, "MOST_R_NODES", 1000)
    with pytest.raises(demoscape.InputError, match="limit of 1,000"):
        r_files.saved_objects(content, "too many")


def test_each_kind_of_column_reads_as_r_shows_it():
    objects, notes = r_files.saved_objects((SAVED / "plain.RData").read_bytes(), "plain"), []
    header, full, empty = sheet_from_r(objects["kinds"], notes).rows
    assert dict(zip(header, full, strict=True)) == {
        "day": "2024-05-31",
        "flag": "TRUE",
        "code": "7",
        "time": "2024-05-31 23:30:00",
        "name": "Zoé",
        "tag": "985121012345678",
        "pair.1": "1",
        "pair.2": "3",
    }
    assert empty == [""] * 6 + ["2", "4"]
    assert notes == ["The column kinds$nested is of class list, and is not read."]


def counted(counts, periods=None, initial="~ 1", **keys):
    counts = of(SAVED / "frames.RData", counts) if isinstance(counts, str) else counts
    survey = {"kind": "counts", "counts": counts} | keys
    study = {"abundance": {"initial": initial}, "surveys": {"visits": survey}}
    return study | ({"periods": periods} if periods else {})


def long_table(visits):
    table = pd.read_csv(SAVED / "frames.csv")
    period, visit = divmod(table["column"] - 1, visits)
    return table.assign(period=period + 1, visit=visit + 1)


def assert_same(study, other):
    ours, theirs = load_study(study), load_study(other)
    assert ours.parameters.names == theirs.parameters.names
    assert ours.fingerprint() == theirs.fingerprint()


@pytest.mark.parametrize(
    ("name", "periods", "formula"),
    [("closed", None, "~ wind2"), ("open", [1, 2, 3], "~ wind2 + rain")],
)
def test_a_frame_of_counts_gives_the_model_of_its_long_table(name, periods, formula):
    table, keys = long_table(2 if periods else 6), {"probability": formula}
    study = counted(name, periods, "~ forest + soil", **keys)
    assert_same(study, counted(table, periods, "~ forest + soil", **keys))
    with pytest.raises(AssertionError):
        table["wind2"] = table["wind2"].to_numpy()[::-1]
        assert_same(study, counted(table, periods, "~ forest + soil", **keys))


def test_a_frames_yearly_covariates_serve_the_rates_of_abundance():
    table, periods = long_table(2), [1, 2, 3]
    ours, theirs = counted("open", periods), counted(table.drop(columns="rain"), periods)
    ours["sites"] = {"covariates": ours["surveys"]["visits"]["counts"]}
    theirs["sites"] = {"covariates": table[["site", "period", "rain"]].drop_duplicates()}
    ours["abundance"] = theirs["abundance"] = {"survival": "~ rain"}
    assert_same(ours, theirs)


def test_each_site_has_the_periods_that_primary_period_gives_it():
    table = long_table(2)
    table.loc[(table["site"] == 1) & (table["period"] == 3), "period"] = 4
    assert_same(counted("gaps", [1, 2, 3, 4]), counted(table, [1, 2, 3, 4]))


def test_a_frame_gives_its_distance_breaks_in_metres_and_its_passes():
    table = long_table(6).query("column < 3").assign(visit=1)
    table["distance"] = table["column"] * 50 - 25
    kind = {"kind": "point-counts"}
    assert_same(counted("points", **kind), counted(table, distance_breaks=[0, 50, 100], **kind))
    table = long_table(3).rename(columns={"period": "visit", "visit": "interval"})
    assert_same(counted("passes", **kind), counted(table, intervals=3, **kind))


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (counted("seen"), ["unmarkedFrameOccu", 'kind = "detections"']),
        (counted("lines", kind="point-counts"), ["unmarkedFrameDS", 'kind = "line-counts"']),
        (counted("points"), ['kind = "point-counts"']),
        (counted("points", kind="point-counts", distance_breaks=[0, 1, 2]), ["50.0, 100.0"]),
        (counted("open"), ["spans 3 periods", "last = 3"]),
        (counted("closed", [1, 2]), ["spans 1 period,"]),
    ],
)
def test_a_frame_that_does_not_fit_the_study_is_refused(study, words):
    with pytest.raises(demoscape.InputError) as caught:
        load_study(study)
    assert len(caught.value.faults) == 1
    assert says(str(caught.value), *words)
