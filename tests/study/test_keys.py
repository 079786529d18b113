"""The keys of a study file."""

import subprocess
import sys

import pytest

import demoscape
from tests.study.desk import says


@pytest.mark.parametrize(
    ("section", "wrong", "right"),
    [
        ("", "period", "periods"),
        ("", "survey", "surveys"),
        ("landscape", "bufer", "buffer"),
        ("surveys.nets", "Occasions", "occasions"),
        ("surveys.nets", "detectorss", "detectors"),
        ("surveys.nets", "knd", "kind"),
    ],
)
def test_a_misspelt_key_is_one_fault_that_suggests_the_right_one(desk, section, wrong, right):
    table = desk.section(section)
    table[wrong] = table.pop(right)
    assert says(desk.fault(), "study.toml, key", wrong, f"Did you mean '{right}'?")


@pytest.mark.parametrize(
    ("section", "values", "words"),
    [
        ("population", {"survival": 0.8}, ["population.survival", "[fixed]"]),
        ("landscape", {"buffer": "200 m"}, ["landscape.buffer", "without quotes or units"]),
        ("landscape", {"buffer": -1}, ["landscape.buffer", "greater than"]),
        ("landscape", {"buffer": None}, ["where the animals can live"]),
        ("landscape", {"crs": "UTM17"}, ["not a known CRS"]),
        ("landscape", {"crs": "EPSG:4326"}, ["cannot be longitude and latitude"]),
        ("landscape", {"cell": 0.01}, ["landscape.cell", "limit"]),
        ("surveys.nets", {"detector": "single"}, ["single-catch"]),
        ("surveys.nets", {"detector": "polygon"}, ['kind = "area-searches"']),
        ("surveys.nets", {"detector": "telemetry"}, ['kind = "telemetry"']),
        ("surveys.nets", {"detector": None}, ["'detector' is missing"]),
        ("surveys.nets", {"captures": None}, ["'captures' is missing"]),
        ("surveys.nets", {"occasions": [2, 2]}, ["2 numbers for 3 periods"]),
        ("surveys.nets", {"shape": "~ 1"}, ["hazard-rate"]),
        ("surveys.nets", {"traps": "a.csv"}, ["nets.traps", "no such key"]),
        ("", {"surveys": None}, ["no survey"]),
        ("", {"periods": [2022, 2021, 2020]}, ["not in order"]),
        ("", {"intervals": [1]}, ["1 intervals for 3 periods"]),
        ("", {"format_version": 2}, ["Upgrade"]),
        ("population", {"movement": {"kernel": "none", "scale": "~ 1"}}, ["has no scale"]),
        ("population", {"dynamics": "cjs", "density": "~ 1"}, ["has no density"]),
        ("population", {"releases": "absent.csv"}, ["has no releases"]),
        ("population", {"unrecorded": {"sex": 0.5}}, ["no such trait"]),
        ("scenarios.a", {"harvest": {"mean": 1, "rate": 0.1}}, ["one of mean"]),
    ],
)
def test_a_bad_value_is_one_fault(desk, section, values, words):
    assert says(desk.set(section, **values).fault(), *words)


def test_a_top_level_key_typed_under_a_table_is_sent_back_up(desk):
    desk.set("landscape", periods=desk.keys.pop("periods"))
    assert says(desk.fault(), "landscape.periods", "top of the file")


def test_a_key_under_the_wrong_table_is_sent_to_its_own(desk):
    desk.nets(buffer=desk.keys["landscape"].pop("buffer"))
    assert says(desk.fault(), "surveys.nets.buffer", "under [landscape]")


def test_a_survey_needs_a_name(desk):
    assert "[surveys.NAME]" in desk.set("", surveys=desk.section("surveys.nets")).fault()


@pytest.mark.parametrize("values", [{"detector": "proxymity"}, {"kind": "trap"}])
def test_a_misspelt_choice_does_not_hide_the_surveys_other_faults(desk, values):
    choice, capture = desk.nets(**values).captures("dan,2020,1,Z").faults()
    assert "Did you mean" in choice
    assert "'Z' is unknown" in capture


def test_a_faulty_layer_is_not_blamed_on_the_formula_that_uses_it(desk):
    desk.set("landscape.layers", elev=3).population(survival="~ elev").nets(sigma="~ elev")
    assert "landscape.layers.elev" in desk.fault()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("title = Bears", ["line 1", "quotes"]),
        ('title = "a"\ntitle = "b"\n', ["line 2", "only once"]),
        ('title = "data\\captures.csv"', ["backslash"]),
    ],
)
def test_bad_toml_names_its_line(desk, text, words):
    with pytest.raises(demoscape.InputError) as caught:
        demoscape.check(desk.write("bad.toml", text).folder / "bad.toml")
    assert says(str(caught.value), "bad.toml", *words)


def test_periods_may_be_a_range_and_uneven_ones_are_queried(desk):
    desk.set("", periods={"first": 2020, "last": 2023})
    assert desk.load().setting.labels == ["2020", "2021", "2022", "2023"]
    assert desk.set("", periods=[2020.0, 2021.0, 2022.0]).load().setting.labels[0] == "2020"
    assert "intervals = [1.0, 1.0, 3.0]" in desk.set("", periods=[2020, 2021, 2022, 2025]).notes()
    assert desk.set("", intervals=[1, 1, 3]).notes() == ""


def test_the_command_reports_faults_of_every_kind_together(desk):
    desk.set("landscape", cel=50, cell=None, layers={"elev": "absent.tif"})
    desk.population(survival="~ rain", recruitment="~ system(1)").set("priors", density="flat(1)")
    desk.write("detectors.csv", "detector,x,y\nA,0,0\nB,100,0\nC,0,100\nD,100,100\nD,5,5")
    desk.effort("detector,effort", "A,1", "B,0", "C,1", "D,1")
    desk.captures("dan,2020,1,Z", "ann,2022,1,A,M").nets(baseline="~ sex")
    command = [sys.executable, "-m", "demoscape", "run", desk.study, "--out", desk.folder / "run"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr.startswith("9 faults in the input:")
    for words in (
        "key landscape.cel: there is no such key",
        "absent.tif does not exist",
        "'rain' names nothing known",
        "system() is not a function",
        "'flat' is not a known prior",
        "detectors.csv, rows 5, 6: detector 'D' is given more than once",
        "captures.csv, row 3: a capture at detector 'B', which was not being run",
        "captures.csv, row 8: detector 'Z' is unknown",
        "captures.csv, rows 2, 3, 9: animal 'ann' is recorded with two sexes",
    ):
        assert words in done.stderr
    assert "Traceback" not in done.stderr
    assert not (desk.folder / "run").exists()
