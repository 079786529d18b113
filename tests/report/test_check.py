"""What `check` says that it understood, and what it warns of."""

import pandas as pd
import pytest

import demoscape
from tests.study.desk import DETECTORS, says
from tests.support import detector_grid, small_study


def checked(*walks):
    """Each walk is the detectors, of a 10 by 10 grid, at which one animal was caught."""
    rows = [
        (f"a{n}", k + 1, f"d{at:02}") for n, walk in enumerate(walks) for k, at in enumerate(walk)
    ]
    captures = pd.DataFrame(rows, columns=["individual", "occasion", "detector"])
    survey = {"detectors": detector_grid(10), "captures": captures}
    return demoscape.check(small_study(1, surveys={"traps": survey}))


NEAR = [(n, n + 1, n + 11) for n in range(8)]


def test_it_counts_animals_recaptures_moves_and_effort(desk):
    desk.effort("detector,occasion,effort", "A,1,2", "B,2,1", "C,1,1", "D,1,1", "D,2,1")
    said = " ".join(demoscape.check(desk.study).data)
    assert "6 captures of 3 animals, 2 of them caught more than once" in said
    assert "15 of 24 detector-occasions were run, with an effort of 18" in said
    assert "3, of which 3 at another detector; those moved a median of 100 m" in said


def test_it_draws_the_layout_north_up(desk):
    desk.write("detectors.csv", DETECTORS + "E,0,400")
    description = demoscape.check(desk.set("", title="<script>$x^$").study)
    marks = [row.replace(".", "").strip() for row in description.layout.splitlines()[1:]]
    assert list(filter(None, marks)) == ["+", "##", "##"]
    assert description.layout in str(description)
    assert says(page := description._repr_html_(), "&lt;script&gt;", "data:image/png")
    assert "<script>" not in page


def test_sound_data_bring_no_warning():
    assert checked(*NEAR).warnings == []


@pytest.mark.parametrize(
    ("walks", "words"),
    [
        ([(1, 1), (5,), (7, 7)], ["No animal was caught at two detectors"]),
        ([(1, 2), *((n, n, n) for n in range(8))], ["100 m apart", "1 of 17 recaptures"]),
        ([*NEAR, (0, 99, 1)], ["'a8' moved 1,273 m", "d00 to d99"]),
    ],
    ids=["no spatial recaptures", "detectors too far apart", "an outlier"],
)
def test_it_warns_of_what_spoils_estimates(walks, words):
    (warning,) = checked(*walks).warnings
    assert says(warning, *words)


@pytest.mark.parametrize(("one", "other"), [("Ann", "ann"), ("F 12", "F12"), ("F012", "F12")])
def test_it_warns_of_animals_whose_names_nearly_agree(desk, one, other):
    desk.captures(f"{one},2021,2,C", f"{other},2021,2,D")
    (warning,) = demoscape.check(desk.study).warnings
    assert f"'{one}' and '{other}'" in warning


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("01,50,0\n1,0,50", ["different detectors", "'01' and '1'"]),
        ("a,50,0", ["different detectors", "'A' and 'a'"]),
        ("E,50,50\nF,9000,0", ["8,900 m from any other", "F"]),
    ],
)
def test_it_warns_of_odd_detectors(desk, rows, words):
    (warning,) = demoscape.check(desk.write("detectors.csv", DETECTORS + rows).study).warnings
    assert says(warning, *words)


def test_it_warns_of_a_detector_far_from_the_habitat(desk):
    desk.write("detectors.csv", DETECTORS + "E,0,5000").raster("h.tif", [[1] * 10] * 10)
    (warning,) = demoscape.check(desk.set("landscape", habitat="h.tif").study).warnings
    assert says(warning, "outside the habitat: E")
