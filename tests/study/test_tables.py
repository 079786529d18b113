"""CSV files and DataFrames, as people save them."""

import io

import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.model.individuals.loading import load_model
from tests.study.desk import CAPTURES, DETECTORS, essence, says

SPELLINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n"),
    "semicolons": lambda text: text.replace(",", ";").replace(";100;", ";100,0;"),
    "padding": lambda text: text.replace(",", " , "),
    "capitals in the header": lambda text: text[:30].upper() + text[30:],
    "empty rows": lambda text: "\n" + text.replace("\n", "\n,,\n"),
    "empty columns": lambda text: text.replace("\n", ",,\n"),
    "invisible characters": lambda text: text.replace("A,", "A\u200b\xa0,", 1),
    "years with a point": lambda text: text.replace("2020", "2020.0"),
    "a title": lambda text: "Snares of 2020\n" + text,
    "a title, from a spreadsheet": lambda text: "Snares of 2020,,,,\n" + text,
    "NA": lambda text: text.replace(",,\n", ",NA,NA\n"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_way_a_table_is_saved_changes_nothing(desk, spelling):
    plain, respell = desk.nets(sigma="~ sex + weight + cover").load(), SPELLINGS[spelling]
    desk.write("captures.csv", respell(CAPTURES)).write("detectors.csv", respell(DETECTORS))
    np.testing.assert_equal(essence(desk.load()), essence(plain))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", ["empty"]),
        ("detector,x,y\n", ["no detector"]),
        (DETECTORS.replace("x,", "east,"), ["no column 'x'", "columns = { x ="]),
        (DETECTORS.replace("cover", "x"), ["2 columns are called 'x'"]),
        (DETECTORS + "A,5,5", ["rows 2, 6", "'A' is given more than once"]),
        (DETECTORS + "E,5 m,5", ["row 6", "'5 m', not a number"]),
        (DETECTORS + "E,,5", ["row 6", "x is missing"]),
        (DETECTORS + "E,5,5,5,5,5", ["row 6", "more cells"]),
        (DETECTORS + 'E,5,5,"open', ["row 6", "quotes"]),
        ((DETECTORS + "É,5,5\n").encode() + b"\xc9,9,9", ["row 7", "UTF-8", "row 6"]),
        (b"PK\x03\x04 and so on", ["workbook", "CSV"]),
        ("detector height x y\nA 1 0 0\nB 100 0", ["row 3", "3 cells under a header of 4"]),
        (DETECTORS + "Total,200,200,,16", ["row 6", "totals"]),
        ("E,5,5,open,1\n" + DETECTORS, ["row 1", "looks like a record"]),
        (DETECTORS + "detector,y,x\nE,5,9", ["row 6", "second header"]),
        ("A 0 0\nB 100 0", ["not a header", "detector,x,y"]),
        (DETECTORS.replace("x,y", "Longitude,Latitude"), ["rows 4, 5", "decimal degrees"]),
        (DETECTORS.replace(",100", ",35.01").replace(",0", ",35"), ["look like longitude"]),
        (DETECTORS.replace(",", ";") + "E;1.250;5", ["row 6", "decimals or thousands"]),
        (DETECTORS.replace(",", "\t") + "E\t1,250\t5", ["row 6", "decimals or thousands"]),
    ],
)
def test_a_bad_table_is_one_fault(desk, content, words):
    assert says(desk.write("detectors.csv", content).fault(), "detectors.csv", *words)


def test_a_missing_file_names_its_key_and_its_likeness(desk):
    fault = desk.nets(captures="Capture.csv").fault()
    assert says(fault, "key surveys.nets.captures", "does not exist", "'captures.csv'")


def test_detectors_centimetres_apart_are_metres_if_the_study_says_so(desk):
    desk.write("detectors.csv", DETECTORS.replace(",100", ",0.2"))
    model = desk.set("landscape", crs="local", buffer=1, cell=0.25).load()
    assert model.surveys[0].spacing == pytest.approx(0.2)


def test_identifiers_keep_every_character(desk):
    names = ["007", "7", "1601.42010", "1601.4201", "1e3", "=1+1"]
    model = desk.captures(*(f"{name},2020,1,A" for name in names)).load()
    assert set(names) < set(model.observations.names)
    assert "'007' and '7'" in desk.notes()


def test_columns_that_no_formula_uses_are_not_checked(desk):
    desk.captures("dan,2020,1,A,unsure,heavy")
    assert "dan" in desk.load().observations.names
    assert says(desk.nets(sigma="~ weight").fault(), "row 8", "'heavy', not a number")


def test_columns_maps_other_names_in_whichever_table_has_them(desk):
    plain = desk.nets(sigma="~ sex").load()
    desk.write("captures.csv", CAPTURES.replace("individual", "Ring").replace("sex", "Gender"))
    desk.write("detectors.csv", DETECTORS.replace("detector", "Net no"))
    desk.nets(columns={"individual": "ring", "sex": "Gender", "detector": "Net no"})
    np.testing.assert_equal(essence(desk.load()), essence(plain))


def test_a_column_mapped_to_one_meaning_does_not_keep_its_own(desk):
    desk.write("captures.csv", "individual,year,period,detector\nann,2021,2,A")
    desk.effort("detector,period,effort", "A,2,1")
    model = desk.nets(columns={"period": "year", "occasion": "period"}).load()
    assert model.surveys[0].effort[:, :, 0].tolist() == [[0, 1]] * 3


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"x": "heigth"}, ["columns.x", "no table has a column 'heigth'", "'height'"]),
        ({"fate": "Status"}, ["no table has a column 'Status'"]),
        ({"fait": "cover"}, ["Did you mean 'fate'?"]),
        ({"cover": "fate"}, ['fate = "cover"']),
    ],
)
def test_a_slip_in_columns_is_not_passed_over(desk, columns, words):
    assert says(desk.nets(columns=columns).fault(), *words)


@pytest.mark.parametrize(("header", "column"), [("Session", "period"), ("ocasion", "occasion")])
def test_an_optional_column_under_another_name_is_queried(desk, header, column):
    desk.set("", periods=None).nets(occasions=None)
    desk.write("captures.csv", f"individual,{header},detector\nann,1,A\nann,2,B")
    assert f'{column} = "{header}"' in desk.notes()


def test_dataframes_stand_for_files(desk):
    plain = desk.nets(sigma="~ sex + weight + height").load()
    captures = pd.read_csv(io.StringIO(CAPTURES)).astype({"period": float, "sex": "category"})
    detectors = pd.read_csv(io.StringIO(DETECTORS), index_col="detector")
    before = captures.copy()
    for file in ("captures.csv", "detectors.csv"):
        (desk.folder / file).unlink()
    tables = {"nets.captures": captures.set_index(["individual", "period"])}
    by_name = desk.load(tables=tables | {"nets.detectors": detectors})
    in_keys = load_model(desk.nets(captures=captures, detectors=detectors).keys)
    np.testing.assert_equal(essence(by_name), essence(plain))
    np.testing.assert_equal(essence(in_keys), essence(plain))
    pd.testing.assert_frame_equal(captures, before)
    assert desk.section("surveys.nets")["captures"] is captures


def test_a_fault_in_a_dataframe_names_it(desk):
    captures = pd.read_csv(io.StringIO(CAPTURES + "dan,2020,1,Z"))
    assert "DataFrame nets.captures, row 6" in desk.fault(tables={"nets.captures": captures})
    with pytest.raises(demoscape.InputError, match=r"Did you mean 'nets\.captures'"):
        demoscape.check(desk.study, tables={"net.captures": captures})


def test_the_order_of_rows_changes_nothing(desk):
    effort = [f"{d},{p},{1 + n},w{n % 2}" for n, d in enumerate("ABCD") for p in (2020, 2021, 2022)]
    desk.effort("detector,period,effort,crew", *effort).population(removals="taken.csv")
    desk.write("taken.csv", "individual,period,sex\n,2020,M\n,2020,F\nbob,2022,\n,2021,F\n")
    plain = desk.nets(baseline="~ cover + crew + scale(height)", sigma="~ sex + weight").load()
    for file in ("detectors.csv", "captures.csv", "effort.csv", "taken.csv"):
        header, *rows = (desk.folder / file).read_text().splitlines()
        desk.write(file, "\n".join([header, *rows[::-1]]))
    np.testing.assert_equal(essence(desk.load()), essence(plain))
