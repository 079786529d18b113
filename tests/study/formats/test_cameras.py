"""Records with dates: camtrapR, Camtrap DP, and tidy tables."""

import datetime

import numpy as np
import pytest

from demoscape.model.individuals.loading import load_model
from demoscape.scenarios.simulation.individuals import survey_tables
from demoscape.scenarios.simulation.study_copy import write_study
from tests.study.desk import essence, says, workbook
from tests.study.forms import FORMS, rows_of

STATIONS = """Station,utm_y,utm_x,Setup_date,Retrieval_date,Problem1_from,Problem1_to,trail
A,0,0,2024-05-01,2024-05-21,,,1.5
B,0,100.5,2024-05-03,2024-05-14,,,2
C,100,0,2024-05-01,2024-05-21,2024-05-07,2024-05-09,4
"""
RECORDS = """Station,Species,Individual,DateTimeOriginal,sex
A,lynx,Zoé,2024-05-01 18:00:00,F
A,lynx,Zoé,2024-05-01 18:00:05,F
B,lynx,Zoé,2024-05-07 23:59:59,
B,lynx,bob,2024-05-08 00:00:00,M
C,lynx,bob,2024-05-21 06:00:00,M
C,fox,,2024-05-20 06:00:00,
"""
DEPLOYMENTS = """deploymentID,locationID,latitude,longitude,deploymentStart,deploymentEnd
d1,A,51.001,5.001,2024-05-01T12:00:00+02:00,2024-05-08T06:00:00+02:00
d2,A,51.001,5.001,2024-05-08T04:00:00Z,2024-05-14T12:00:00+02:00
d3,B,51.002,5.001,2024-05-02T00:00:00+02:00,2024-05-10T00:00:00+02:00
"""
OBSERVATIONS = """deploymentID,eventID,eventStart,observationLevel,scientificName,count,individualID
d1,e1,2024-05-07T21:59:00Z,event,Lynx lynx,2,ann
d1,e1,2024-05-07T21:59:00Z,media,Lynx lynx,2,ann
d3,e2,2024-05-07T22:01:00Z,event,Lynx lynx,1,ann
d2,e3,2024-05-09T01:00:00Z,event,Lynx lynx,1,bob
d2,e4,2024-05-09T03:00:00Z,event,Lynx lynx,1,bob
d2,e5,2024-05-10T03:00:00Z,event,,,
"""


def cameras(desk, stations=STATIONS, records=RECORDS, **keys):
    desk.set("", periods=None).write("detectors.csv", stations).write("captures.csv", records)
    desk.section("surveys.nets").pop("occasions", None)
    return desk.nets(**{"format": "camtrapR", "occasion_days": 7} | keys)


def captures_of(model):
    """Animal, period, occasion and detector, with times counted from 1."""
    table = survey_tables(model, model.observations)["nets.captures"]
    return [" ".join(map(str, row[:4])) for row in table.to_numpy()]


def test_camtrapr_gives_days_of_effort_from_noon_to_noon_less_problems(desk, tmp_path_factory):
    model = cameras(desk).load()
    assert model.surveys[0].effort[0].T.tolist() == [[6.5, 7, 6.5], [4.5, 6.5, 0], [5.5, 5, 6.5]]
    assert captures_of(model) == ["Zoé 1 1 A", "Zoé 1 1 B", "bob 1 2 B", "bob 1 3 C"]
    assert "1 of 6 records name no individual" in desk.notes()
    write_study(model, copy := tmp_path_factory.mktemp("copy"))
    np.testing.assert_equal(essence(load_model(copy)), essence(model))


def test_dates_are_cut_into_periods(desk):
    dates = {"early": ["2024-05-01", "2024-05-07"], "late": ["2024-05-12", "2024-05-21"]}
    model = cameras(desk, period_dates=dates).set("", periods=["early", "late"]).load()
    assert model.surveys[0].effort[:, :, 0].tolist() == [[6.5, 0], [7, 2.5]]
    assert captures_of(model) == ["Zoé early 1 A", "Zoé early 1 B", "bob late 2 C"]
    assert "1 records lie outside" in desk.notes()


def test_camtrap_dp_joins_deployments_and_keeps_one_clock(desk):
    model = cameras(desk, DEPLOYMENTS, OBSERVATIONS, format="camtrap-dp", detector="count").load()
    survey = model.surveys[0]
    assert survey.effort[0].T.tolist() == [[6.5, 6.5], [6, 2]]
    assert captures_of(model) == ["ann 1 1 A", "ann 1 2 B", "bob 1 2 A", "bob 1 2 A"]
    assert survey.spacing == pytest.approx(111.25, abs=0.1)  # a thousandth of a degree north
    assert model.setting.habitat.grid.crs_name == "WGS 84 / UTM zone 31N"


def test_camtrap_dps_columns_may_be_written_as_words(desk):
    plain = cameras(desk, DEPLOYMENTS, OBSERVATIONS, format="camtrap-dp", detector="count").load()
    desk.write("captures.csv", OBSERVATIONS.replace("Level", " level").replace("ID", " Id"))
    np.testing.assert_equal(essence(desk.load()), essence(plain))


def test_tidy_tables_may_have_dates(desk):
    plain = cameras(desk).load()
    stations = "detector,y,x,start,end," + STATIONS.split("Retrieval_date,")[1]
    records = RECORDS.replace("Station", "detector").replace("DateTimeOriginal", "date")
    cameras(desk, stations, records.partition("C,fox")[0], format="tidy", merge_repeats=True)
    np.testing.assert_equal(essence(desk.load()), essence(plain))


@pytest.mark.parametrize(
    ("tables", "keys"),
    [
        ((STATIONS, RECORDS), {"sigma": "~ sex + trail"}),
        ((DEPLOYMENTS, OBSERVATIONS), {"format": "camtrap-dp", "detector": "count"}),
    ],
    ids=["camtrapR", "Camtrap DP"],
)
def test_every_form(desk, tables, keys):
    plain = essence(cameras(desk, *tables, **keys, decimal=".").load())
    for form, respell in FORMS.items():
        mark = "," if "commas" in form else "."  # 51.001 could be thousands
        cameras(desk, *map(respell, tables), decimal=mark, **keys)
        np.testing.assert_equal(essence(desk.load()), plain, err_msg=form)


def dated(text, style):
    for day in range(1, 32):
        text = text.replace(f"2024-05-{day:02}", f"{datetime.date(2024, 5, day):{style}}")
    return text


@pytest.mark.parametrize(
    "style", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%B %d %Y", "%Y%m%d", "%Y:%m:%d"]
)
def test_the_usual_spellings_of_dates(desk, style):
    plain = cameras(desk).load()
    cameras(desk, dated(STATIONS, style), dated(RECORDS, style))
    np.testing.assert_equal(essence(desk.load()), essence(plain))


def test_a_workbooks_own_dates(desk):
    def typed(text):
        def cell(text):
            kind = datetime.datetime if ":" in text else datetime.date
            return kind.fromisoformat(text) if text.startswith("2024") else text

        return workbook(one=[list(map(cell, row)) for row in rows_of(text)])

    plain = cameras(desk).load()
    cameras(desk, typed(STATIONS), typed(RECORDS))
    np.testing.assert_equal(essence(desk.load()), essence(plain))


def test_dates_that_a_spreadsheet_has_half_converted_are_refused(desk):
    header = ["Station", "x", "y", "Setup_date", "Retrieval_date"]
    third_of_may = datetime.date(2024, 3, 5)  # 03/05/2024, as an American spreadsheet took it
    cameras(desk, workbook(one=[header, ["A", 0, 0, third_of_may, "21/05/2024"]]))
    assert says(desk.fault(), "row 2", "'2024-03-05'", "may have been swapped")


def test_day_and_month_are_never_guessed(desk):
    records = "Station,Individual,DateTimeOriginal\nA,ann,05/05/2024 10:00"
    cameras(desk, "Station,x,y,Setup_date,Retrieval_date\nA,0,0,05/05/2024,05/06/2024", records)
    assert says(desk.fault(), "detectors.csv, row 2", "day and month", '"dmy" or "mdy"')
    assert desk.nets(date_order="dmy").load().surveys[0].effort.sum() == 31
    assert desk.nets(date_order="mdy").load().surveys[0].effort.sum() == 1


@pytest.mark.parametrize(
    ("station", "record", "words"),
    [
        ("", "B,lynx,bob,2024-05-20 10:00", ["captures.csv, row 8", "outside the time"]),
        ("", "Z,lynx,bob,2024-05-20 10:00", ["row 8", "'Z' is unknown"]),
        ("", "A,lynx,bob,2024-02-30 10:00", ["row 8", "not a date"]),
        ("", "A,lynx,bob,45420", ["row 8", "not a date"]),
        ("", "A,fox,rex,2024-05-20 10:00", ["several species", "keep ="]),
        ("D,5,5,2024-05-09,2024-05-02", "", ["detectors.csv, row 5", "ends before it starts"]),
        ("D,5,5,2024-05-02,", "", ["row 5", "Retrieval_date is missing"]),
        ("D,5,5,2024-05-02,2024-05-09,2024-05-03", "", ["row 5", "only one of its two dates"]),
        ("D,5,5,2024-05-02,2124-05-09", "", ["occasion_days", "limit is 10,000"]),
    ],
)
def test_a_slip_is_one_fault(desk, station, record, words):
    cameras(desk, STATIONS + station, RECORDS + record, occasion_days=1)
    assert says(desk.fault(), *words)


def test_one_species_can_be_kept(desk):
    plain = cameras(desk).load()
    cameras(desk, records=RECORDS + "A,fox,rex,2024-05-20 10:00", keep={"species": "Lynx"})
    np.testing.assert_equal(essence(desk.load()), essence(plain))


@pytest.mark.parametrize("days", [1, 7, 30])
@pytest.mark.parametrize("when", ["2024-05-07", "2024-05-08 10:00", "2024-05-09 23:00"])
def test_a_record_while_the_camera_was_broken_is_left_out(desk, days, when):
    sound = captures_of(cameras(desk, occasion_days=days).load())
    cameras(desk, records=f"{RECORDS}C,lynx,bob,{when}", occasion_days=days)
    assert captures_of(desk.load()) == sound
    assert says(desk.notes(), "had a problem are left out (rows 8)")


def test_a_record_stays_if_the_stations_other_camera_worked(desk):
    stations = STATIONS + "C,100,0,2024-05-01,2024-05-21,,,4"
    cameras(desk, stations, RECORDS + "C,lynx,cat,2024-05-08 10:00")
    assert "cat 1 2 C" in captures_of(desk.load())


def test_a_position_read_again_is_one_detector_and_a_move_is_another(desk):
    again = "A,{},0,2024-05-21,2024-05-30,,,1.5"
    survey = cameras(desk, STATIONS + again.format(4)).load().surveys[0]
    assert (survey.names, survey.xy[0].tolist()) == (["A", "B", "C"], [0, 0])
    assert "up to 4 m apart" in " ".join(desk.load().setting.inputs.understood)
    assert len(desk.nets(same_place=0).load().surveys[0].names) == 4
    assert (
        len(cameras(desk, STATIONS + again.format(40), same_place=None).load().surveys[0].names)
        == 4
    )


def test_an_event_on_two_cameras_of_a_station_counts_once(desk):
    records = """Station,Camera,Individual,DateTimeOriginal
A,left,ann,2024-05-02 18:00:00
A,right,ann,2024-05-02 18:00:02
A,right,ann,2024-05-02 18:00:30
A,right,bob,2024-05-02 18:00:03
A,left,ann,2024-05-02 19:00:00
"""
    cameras(desk, records=records, detector="count")
    assert [row[:3] for row in captures_of(desk.load())] == ["ann", "ann", "ann", "bob"]
    assert len(captures_of(desk.nets(same_event=0).load())) == 5


def test_paired_cameras_with_names_of_their_own_do_not_set_the_prior_of_sigma(desk):
    rows = [f"{n}{side},{1000 * n + 3 * side},0" for n in range(6) for side in (0, 1)]
    desk.write("detectors.csv", "\n".join(["detector,x,y", *rows])).nets(captures=None)
    assert desk.load(with_data=False).surveys[0].spacing == pytest.approx(1000, abs=4)
