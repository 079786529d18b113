"""Captures, effort and covariates of traps."""

import numpy as np
import pytest

from demoscape.model.individuals.loading import load_model
from demoscape.observation.data.records import DEAD
from tests.study.desk import CAPTURES, DETECTORS, says
from tests.support import detector_grid, small_study

ALL_RUN = ["detector,period,occasion,effort"] + [
    f"{detector},{period},{occasion},1"
    for detector in "ABCD"
    for period in (2020, 2021, 2022)
    for occasion in (1, 2)
]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("dan,2020,1,Z", ["row 8", "detector 'Z' is unknown", "detectors.csv"]),
        ("dan,2019,1,A", ["row 8", "period '2019' is unknown"]),
        ("dan,2020,3,A", ["row 8", "occasion '3' is past the last"]),
        ("dan,2020,0,A", ["row 8", "at least 1"]),
        ("dan,2020,1.5,A", ["row 8", "whole number"]),
        (",2020,1,A", ["row 8", "individual is empty"]),
        ("NA,2020,1,A", ["row 8", "means missing"]),
        ("ann,2020,1,A", ["rows 2, 8", "merge_repeats"]),
    ],
)
def test_a_bad_capture_is_one_fault(desk, row, words):
    assert says(desk.captures(row).fault(), "captures.csv", *words)


def test_a_row_of_totals_is_refused(desk):
    assert says(desk.captures("Total,12125,8,A").fault(), "row 8", "totals")
    assert "Sum" in desk.captures("Sum,2020,1,A").load().observations.names


def test_unreadable_captures_are_not_blamed_on_a_formula_with_their_columns(desk):
    desk.write("captures.csv", CAPTURES + '"dan,2020,1,A')
    assert "not valid CSV" in desk.nets(sigma="~ weight").fault()


def test_levels_that_differ_only_in_case_are_queried_unless_true_or_false(desk):
    desk.effort("detector,effort,bait", "A,1,true", "B,1,TRUE", "C,1,False", "D,1,FALSE")
    assert desk.nets(sigma="~ bait + cover").names()[-4:-2] == [
        "nets.sigma",
        "nets.sigma[bait=TRUE]",
    ]
    assert (
        "'Wood' and 'wood'" in desk.write("detectors.csv", DETECTORS.replace("wo", "Wo", 1)).notes()
    )


def test_a_study_without_periods_refuses_captures_with_several(desk):
    assert "Add periods" in desk.set("", periods=None).fault()


def test_several_species_are_refused(desk):
    desk.write(
        "captures.csv", "individual,period,occasion,detector,species\na,2020,1,A,x\nb,2020,1,A,y"
    )
    assert "several species (x, y)" in desk.fault()


def test_a_missing_column_or_effort_file_hides_no_other_fault(desk):
    desk.write("captures.csv", "individual,period,detector\nann,2020,Z")
    faults = " ".join(desk.nets(effort="absent.csv", baseline="~ playback").faults())
    assert says(faults, "absent.csv", "'Z' is unknown", "no column 'occasion'")
    assert "playback" not in faults


def test_repeats_add_up_at_count_detectors_and_merge_on_request(desk):
    desk.captures("ann,2020,1,A")
    assert len(desk.nets(merge_repeats=True).load().observations.records[0]) == 6
    assert len(desk.nets(detector="count").load().observations.records[0]) == 7
    desk.write("captures.csv", "individual,period,occasion,detector,count\na,2020,1,A,3")
    assert len(desk.load().observations.records[0]) == 3
    assert "count above 1" in desk.nets(detector="proximity", merge_repeats=None).fault()


def test_an_animal_cannot_be_in_two_nets_at_once(desk):
    assert len(desk.captures("ann,2020,1,B").load().observations.records[0]) == 7
    assert says(desk.nets(detector="multi").fault(), "rows 2, 8", "two nets")


def test_a_period_without_captures_is_ordinary_data(desk):
    model = desk.write("captures.csv", CAPTURES.replace("ann,2021,1,A,,\n", "")).load()
    assert model.observations.seen().sum(0).tolist() == [2, 0, 2]


def test_no_captures_at_all_load_with_a_warning(desk):
    assert "no captures" in desk.write("captures.csv", CAPTURES.splitlines()[0]).notes()


@pytest.mark.parametrize("idle", [[], ["B,2020,1,0"]])
def test_a_detector_off_on_the_first_occasion_is_ordinary_data(desk, idle):
    desk.effort(*(row for row in ALL_RUN if row != "B,2020,1,1"), *idle)
    effort = desk.load().surveys[0].effort
    assert np.argwhere(effort != 1).tolist() == [[0, 0, 1]]
    assert says(desk.captures("dan,2020,1,B").fault(), "row 8", "'B', which was not being run")


def test_effort_holds_for_the_times_that_its_table_does_not_name(desk):
    desk.write("captures.csv", "individual,period,occasion,detector\nann,2020,1,A")
    desk.nets(occasions=[2, 0, 1])
    by_period = desk.effort("detector,period,effort", "A,2020,2.5", "A,2022,3").load().surveys[0]
    assert by_period.effort[:, :, 0].tolist() == [[2.5, 2.5], [0, 0], [3, 0]]
    by_occasion = desk.effort("detector,occasion,effort", "A,1,4", "A,2,5").load().surveys[0]
    assert by_occasion.effort[:, :, 0].tolist() == [[4, 5], [0, 0], [4, 0]]
    assert not by_occasion.effort[:, :, 1:].any()


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("Z,2020,1,1", ["row 26", "'Z' is unknown"]),
        ("A,2020,1,2", ["rows 2, 26", "more than once"]),
        ("A,2020,3,1", ["row 26", "past the last"]),
        ("A,2023,1,1", ["row 26", "'2023' is unknown"]),
    ],
)
def test_a_bad_row_of_effort_is_one_fault(desk, row, words):
    assert says(desk.effort(*ALL_RUN, row).fault(), "effort.csv", *words)


@pytest.mark.parametrize(("value", "words"), [("-1", "negative"), ("", "missing"), ("y", "'y'")])
def test_bad_effort_is_not_blamed_on_the_captures(desk, value, words):
    assert words in desk.effort("detector,effort", *(f"{d},{value}" for d in "ABCD")).fault()


def test_occasions_left_out_are_taken_from_the_captures_with_a_warning(desk):
    assert "taken to have 2" in desk.nets(occasions=None).notes()
    assert "Number the occasions" in desk.captures("dan,2020,20200601,A").fault()


def test_covariates_of_detectors_and_occasions_reach_their_slots(desk):
    rows = [f"{row},{'yes' if row.endswith('2,1') else 'no'}" for row in ALL_RUN[1:]]
    desk.effort(f"{ALL_RUN[0]},playback", *rows).nets(baseline="~ playback + height")
    survey = desk.load().surveys[0]
    compiled = survey.compiled
    real = compiled.index.detector >= 0
    slots = compiled.baseline.design[compiled.row[:, :, real]]
    assert (slots[..., 1] == np.array([0, 1])[:, None]).all()
    assert (slots[..., 2] == np.array([1, 2, 4, 9])[compiled.index.detector[real]]).all()


def test_a_covariate_may_be_missing_only_where_nothing_was_run(desk):
    desk.write("captures.csv", "individual,period,occasion,detector\nann,2020,1,A")
    desk.nets(baseline="~ wind")
    assert (
        "nets.baseline[wind]"
        in desk.effort("detector,effort,wind", "A,1,3", "B,1,4", "C,0,").names()
    )
    fault = desk.effort("detector,effort,wind", "A,1,3", "B,1,4", "C,1,").fault()
    assert says(fault, "row 4", "wind is missing")


def test_one_typo_does_not_turn_a_covariate_into_a_factor(desk):
    desk.write("detectors.csv", DETECTORS.replace(",9", ",9m")).nets(sigma="~ height")
    assert says(desk.fault(), "row 5", "'9m', not a number")


@pytest.mark.parametrize("name", ["b", "age"])
def test_a_column_with_a_built_in_name_is_not_silently_passed_over(desk, name):
    desk.write("detectors.csv", DETECTORS.replace("height", name)).population(survival="~ age")
    assert "rename" in desk.nets(baseline=f"~ {name}").fault()


def test_a_death_ends_a_life(desk):
    rows = "individual,period,occasion,detector,fate\nann,2020,1,A,\nann,2020,2,A,Dead\n"
    model = desk.write("captures.csv", rows).load()
    assert model.observations.records[0][:, DEAD].tolist() == [0, 1]
    assert "nets.mortality" in model.parameters.names
    fault = desk.write("captures.csv", rows + "ann,2021,1,B,released").fault()
    assert says(fault, "rows 3, 4", "'ann' is recorded after its death")
    uncaught = "individual,period,occasion,detector,fate,count\na,2020,1,A,,1\na,2020,2,A,dead,0"
    assert "a death has a count of 0" in desk.write("captures.csv", uncaught).fault()
    assert "'eaten' is unknown" in desk.write("captures.csv", rows + "bob,2021,1,B,eaten").fault()


@pytest.mark.parametrize("name", ["k", "b_last", "occasion_trend", "T"])
def test_a_column_keeps_a_name_that_a_built_in_term_also_has(name):
    detectors = detector_grid().assign(**{name: np.arange(25.0)})
    study = small_study(1, surveys={"traps": {"detectors": detectors, "baseline": f"~ {name}"}})
    study["values"][f"traps.baseline[{name}]"] = 0
    design = load_model(study, None, False).designs["traps.baseline"]
    assert design.matrix[:, 1].tolist() == list(range(25))
