"""The files of secr, DENSITY and oSCR give the model that the tidy tables give."""

import numpy as np
import pytest

from demoscape.model.individuals.loading import load_model
from demoscape.scenarios.simulation.study_copy import write_study
from tests.study.desk import CAPTURES, essence, says, workbook

TRAPS = """# Detector x y
A 0 0 /open 1
B 100 0 /wood 2
C 0 100 /wood 4
D 100 100 /scrub 9
"""
CAPTS = """# Session ID Occasion Detector
2020 ann 1 A F 10
2020 ann 2 B F 10
2020 bob 1 C M 14
2021 ann 1 A NA NA
2022 cat 2 D F 9
2022 bob 1 D M 14
"""
PLACES = {"A": "0 0", "B": "100 0", "C": "0 100", "D": "100 100"}
NAMES = {"capture_covariates": ["sex", "weight"], "detector_covariates": ["cover", "height"]}
SIGMA = "~ sex + weight + cover + height"


def secr(desk, traps=TRAPS, capts=CAPTS, **keys):
    desk.write("trap.txt", traps).write("capt.txt", capts)
    files = {"format": "secr", "detectors": "trap.txt", "captures": "capt.txt"}
    desk.section("surveys.nets").pop("effort", None)
    desk.section("surveys.nets").update(files | NAMES)
    return desk.nets(**keys)


def with_usage(*usage):
    lines = TRAPS.splitlines()[1:]
    return "\n".join(line.replace("/", f"{own} /") for line, own in zip(lines, usage, strict=True))


def same(desk, plain):
    np.testing.assert_equal(essence(desk.load()), essence(plain))


LAYOUTS = {
    "as written": lambda text: text,
    "tabs": lambda text: text.replace(" ", "\t"),
    "aligned": lambda text: text.replace(" ", "  \t ").replace("\n", "\n  "),
    "commas": lambda text: text.replace(" ", ","),
    "commas and blanks": lambda text: text.replace(" ", ", "),
    "semicolons": lambda text: text.replace(" ", ";").replace(";100;", ";100,0;"),
    "remarks": lambda text: "# it's 2020\n\n" + text.replace("\n", ' # a "remark\n'),
    "a bare header": lambda text: text.removeprefix("# "),
    "a title and a header": lambda text: "Nets by the river\n" + text.removeprefix("# "),
    "no header": lambda text: text.partition("\n")[2],
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "a workbook": lambda text: workbook(one=[r.split() for r in text.splitlines()[1:]]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_sessions_are_periods_however_the_files_are_laid_out(desk, layout):
    plain = desk.nets(sigma=SIGMA).load()
    same(secr(desk, LAYOUTS[layout](TRAPS), LAYOUTS[layout](CAPTS)), plain)


def test_captures_by_coordinates(desk):
    plain, capts = desk.nets(sigma=SIGMA).load(), CAPTS
    for name, xy in PLACES.items():
        capts = capts.replace(f" {name} ", f" {xy} ")
    same(secr(desk, capts=capts, captures_by="coordinates"), plain)
    desk.write("capt.txt", capts + "2022 dan 1 100 99 F 3")
    assert says(desk.fault(), "row 8", "no detector of trap.txt stands at '100 99'")


def test_coordinates_are_not_taken_for_detectors_with_such_names(desk):
    traps = "0 0 0\n100 100 0\n7 0 100"
    secr(desk, traps, "2020 a 1 0 100\n2020 a 2 100 0", capture_covariates=None)
    assert 'captures_by = "coordinates"' in desk.nets(detector_covariates=None).fault()


@pytest.mark.parametrize("usage", [("11", "01", "10", "11"), ("1 1", "0 1", "1 0", "1 1")])
def test_usage_is_effort(desk, usage):
    run = ["A,1,1", "A,2,1", "B,2,1", "C,1,1", "D,1,1", "D,2,1"]
    plain = desk.effort("detector,occasion,effort", *run).load()
    same(secr(desk, with_usage(*usage), occasions=None), plain)


def test_usage_may_be_amounts(desk):
    model = secr(desk, with_usage("2 0.5", "0 1", "10 0", "1 3")).load()
    assert model.surveys[0].effort[1].T.tolist() == [[2, 0.5], [0, 1], [10, 0], [1, 3]]


def test_usage_that_could_be_either_is_asked_about(desk):
    secr(desk, with_usage("2 2", "1 1", "4 0", "1 3"))
    assert says(desk.fault(), "trap.txt", 'usage = "effort"')
    assert desk.nets(usage="effort").load().surveys[0].effort[0, 0].tolist() == [2, 1, 4, 1]
    assert desk.nets(usage="binary").load().surveys[0].effort[0, 0].tolist() == [1, 1, 1, 1]


def test_a_negative_occasion_is_a_death(desk):
    rows = CAPTURES.splitlines()
    fates = ["fate", *["released"] * 5, "dead"]
    desk.write("captures.csv", "\n".join(map(",".join, zip(rows, fates, strict=True))))
    plain = desk.load()
    same(secr(desk, capts=CAPTS.replace("2022 bob 1", "2022 bob -1")), plain)
    assert "nets.mortality" in plain.parameters.names


def test_a_session_with_no_captures_was_surveyed(desk):
    plain = desk.write("captures.csv", CAPTURES.replace("ann,2021,1,A,,\n", "")).load()
    assert plain.surveys[0].effort[1].all()
    empty = CAPTS.replace("2021 ann 1 A NA NA", "2021 NONE 2 0")
    same(secr(desk, capts=empty), plain)
    assert desk.nets(occasions=None).load().surveys[0].occasions.tolist() == [2, 2, 2]
    desk.write("capt.txt", CAPTS.replace("2021 ann 1 A NA NA\n", ""))
    assert says(desk.fault(), "session 2021", "may or may not have been surveyed", "NONE")


def test_detectors_that_differ_only_by_leading_zeros_are_two(desk):
    traps, capts = TRAPS.replace("A ", "01 ").replace("B ", "1 "), CAPTS.replace(" A ", " 01 ")
    model = secr(desk, traps, capts.replace(" B ", " 1 ")).load()
    assert model.surveys[0].names == ["01", "1", "C", "D"]
    secr(desk, TRAPS.replace("A ", "01 "), CAPTS.replace(" A ", " 1 "))
    assert all("'1' is not '01'" in fault for fault in desk.faults())


def test_each_session_may_have_its_own_layout(desk):
    secr(desk).write("later.txt", TRAPS.replace("A 0 0", "A 50 0").replace("B 100 0 /wood 2\n", ""))
    layouts = {"2020": "trap.txt", "2021": "later.txt", "2022": "later.txt"}
    survey = desk.nets(detectors=None, layouts=layouts).load().surveys[0]
    assert survey.names == ["A (2020)", "A (2021)", "B", "C", "D"]
    assert survey.xy[:2].tolist() == [[0, 0], [50, 0]]
    assert survey.effort[:, 0].tolist() == [[1, 0, 1, 1, 1], [0, 1, 0, 1, 1], [0, 1, 0, 1, 1]]


def test_the_first_layouts_header_names_the_covariates_of_all(desk):
    plain = desk.nets(sigma=SIGMA).load()
    secr(desk, TRAPS.replace("x y", "x y / cover height"), detector_covariates=None)
    layouts = {"2020": "trap.txt", "2021": "later.txt", "2022": "later.txt"}
    desk.write("later.txt", TRAPS.partition("\n")[2]).nets(detectors=None, layouts=layouts)
    same(desk, plain)


def two_areas(desk, apart):
    secr(desk, "A 0 0\nB 100 0", "west 1 1 A\nwest 1 2 B\neast 1 1 A\neast 2 3 A", occasions=None)
    desk.write("east.txt", f"A {apart} 0\nB {apart + 100} 0").set("", periods=None)
    desk.nets(capture_covariates=None, detector_covariates=None, detectors=None, sessions="areas")
    return desk.nets(layouts={"west": "trap.txt", "east": "east.txt"})


def test_sessions_may_be_separate_areas(desk, tmp_path_factory):
    model = two_areas(desk, 5000).population(density="~ session").load()
    assert model.observations.names == ["east:1", "east:2", "west:1"]
    assert model.surveys[0].effort[0].sum(0).tolist() == [3, 3, 2, 2]
    east = model.setting.habitat.centres[:, 0] > 2500
    np.testing.assert_equal(model.regions, {"east": east, "west": ~east})
    assert "density[session=west]" in model.parameters.names
    write_study(model, copy := tmp_path_factory.mktemp("copy"))
    np.testing.assert_equal(essence(load_model(copy)), essence(model))


@pytest.mark.parametrize(
    ("traps", "capts", "words"),
    [
        (TRAPS, CAPTS + "2022 dan 1 Z F 3", ["capt.txt, row 8", "'Z' is unknown"]),
        (TRAPS, CAPTS + "2022 dan 1 A F", ["capt.txt, row 8", "number of fields"]),
        (TRAPS, CAPTS + "2023 dan 1 A F 3", ["row 8", "'2023' is unknown", "periods"]),
        (TRAPS, CAPTS + "2022 dan 0 A F 3", ["row 8", "occasion is '0'"]),
        (TRAPS, CAPTS + "2022 dan +1 A F 3", ["row 8", "brought in"]),
        (TRAPS, CAPTS + "2022 dan 3 A F 3", ["row 8", "past the last"]),
        (TRAPS, CAPTS + "2022 NONE 2 0", ["row 8", "this one has some"]),
        (TRAPS, CAPTS + "2022 NA 2 A F 3", ["row 8", "means missing"]),
        (TRAPS + "A 5 5 /bog 1", CAPTS, ["trap.txt, rows 2, 6", "more than once"]),
        (TRAPS + "Total 200 200 /NA 16", CAPTS, ["trap.txt, row 6", "totals"]),
        (TRAPS + "E 5", CAPTS, ["trap.txt, row 6", "name, x and y"]),
        (TRAPS + "E 5 5 /bog", CAPTS, ["trap.txt, row 6", "number of covariates"]),
        (TRAPS.replace("x y", "y x"), CAPTS, ["second column is 'y'"]),
        (with_usage("11", "1", "11", "11"), CAPTS, ["row 2", "leading zeros"]),
        (with_usage("111", "111", "111", "111"), CAPTS, ["it says 2", "is for 3"]),
        (with_usage("11", "10", "11", "11"), CAPTS, ["capt.txt, row 3", "not being run"]),
    ],
)
def test_a_slip_is_one_fault_at_the_users_own_row(desk, traps, capts, words):
    assert says(secr(desk, traps, capts).fault(), *words)


def test_secrs_files_without_their_format_suggest_it(desk):
    keys = dict.fromkeys(["format", *NAMES])
    assert all('format = "secr"' in fault for fault in secr(desk).nets(**keys).faults())


def test_a_key_of_another_format_is_not_passed_over(desk):
    assert says(desk.nets(usage="binary").fault(), "nets.usage", 'format = "secr"')


EDF = """"","year","ind","trap","occasion","sex"
"1",2020,"ann","A",1,"F"
"2",2020,"ann","A",1,"F"
"3",2020,"ann","B",2,"F"
"4",2020,"bob","C",1,"M"
"5",2021,"ann","A",1,"U"
"6",2022,"cat","D",2,"F"
"7",2022,"bob","D",1,"M"
"""
TDF = """trap,X,Y,1,2,sep,cover.1,wind.1,wind.2
A,0,0,1,1,/,open,3,4
B,100,0,0,1,/,wood,NA,5
C,0,100,1,0,/,wood,1,NA
D,100,100,1,1,/,scrub,0,7
"""


def test_oscrs_tables(desk):
    run = ["A,1,1,3", "A,2,1,4", "B,2,1,5", "C,1,1,1", "D,1,1,0", "D,2,1,7"]
    desk.effort("detector,occasion,effort,wind", *run).nets(baseline="~ sex + cover + wind")
    plain = desk.load()
    desk.write("captures.csv", EDF).write("detectors.csv", TDF)
    same(desk.nets(format="oSCR", effort=None, occasions=None), plain)


@pytest.mark.parametrize(
    "header",
    [
        "Sampling_session,Animal_ID,Occasion_no,Hair_snare,sex,weight",
        "Hair_snare,Occasion_no,Animal_ID,Sampling_session,sex,weight",
        "Session,ID,sex,weight,Trap,Occ",
        "Session,Tier,Trap,Occ,sex,weight",
    ],
)
def test_the_words_of_a_header_say_which_column_is_which(desk, header):
    plain = desk.nets(sigma=SIGMA).load()
    fields = {"sess": 0, "id": 1, "tier": 1, "occ": 2, "snare": 3, "trap": 3, "sex": 4, "weight": 5}
    order = [next(n for w, n in fields.items() if w in h.lower()) for h in header.split(",")]
    lines = [",".join(line.split()[at] for at in order) for line in CAPTS.splitlines()[1:]]
    same(secr(desk, capts="\n".join([header, *lines]), capture_covariates=None), plain)


def test_a_comment_that_orders_the_fields_otherwise_is_queried(desk):
    secr(desk, capts=CAPTS.replace("Occasion Detector", "Detector Occasion"))
    assert "read in secr's order" in desk.notes()


def test_a_named_covariate_after_the_usage_is_no_occasion(desk):
    traps = (
        "name,north,east,d1,d2,height\nA,0,0,1,1,1\nB,0,100,1,1,2\nC,100,0,1,1,4\nD,100,100,1,1,9"
    )
    plain = desk.nets(sigma="~ height").load()
    keys = {"format": "oscr", "occasions": None, "columns": {"x": "east", "y": "north"}}
    model = secr(desk, traps, detector_covariates=None, **keys).load()
    np.testing.assert_equal(essence(model), essence(plain))


@pytest.mark.parametrize(("occasions", "effort"), [(1, [100]), (3, [1, 0, 0])])
def test_the_occasions_settle_a_usage_of_100(desk, occasions, effort):
    secr(desk.set("", periods=None), with_usage(*["100"] * 4), "1 ann 1 A F 10", occasions=None)
    assert 'usage = "effort"' in desk.fault()
    assert desk.nets(occasions=occasions).load().surveys[0].effort[0, :, 0].tolist() == effort


def test_a_likely_code_for_no_captures_is_queried(desk):
    secr(desk, capts=CAPTS.replace("2021 ann", "2021 999"))
    assert "missing = [999]" in desk.notes()
    assert desk.nets(missing=[999]).load().observations.names == ["ann", "bob", "cat"]


def test_other_species_show_how_many_occasions_there_were(desk):
    capts = "1 ann 1 A vole\n1 bob 4 B mouse"
    keys = {"capture_covariates": ["species"], "keep": {"species": "vole"}, "occasions": None}
    assert secr(desk.set("", periods=None), capts=capts, **keys).load().surveys[0].occasions == [4]


def test_ages_as_words_are_classes_unless_the_model_counts_age(desk):
    capts = CAPTS.replace("F", "adult").replace("M", "young")
    secr(desk, capts=capts, capture_covariates=["age", "weight"]).population(survival="~ age")
    assert "survival[age=young]" in desk.names() and "keeps for life" in desk.notes()
    assert "codes = { age" in desk.population(age={"oldest": 2}).fault()
