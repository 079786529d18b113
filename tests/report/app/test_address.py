"""A lesson's address holds all of its state."""

import pytest

from demoscape.report.app.lessons import sentences
from demoscape.report.app.lessons.address import query_of, room_at
from demoscape.report.app.lessons.pictures.charts import abundance_chart
from demoscape.report.app.lessons.pictures.views import picture_of
from tests.report.app.lessons import FILES, SURVEYED, lesson, opened


def page_of(room):
    settings = [room.setting(one) for one in room.sliders]
    return settings, sentences.status_of(room), picture_of(room), abundance_chart(room)


@pytest.mark.parametrize("name", FILES)
def test_an_address_opens_the_same_page(name):
    room = opened(name)
    assert query_of(room) == f"lesson={name}"
    if name in SURVEYED:
        room.choose(survey="points")
    for slider in room.sliders:
        room.turn(slider.name, slider.start + slider.step)
    room.step_to(4)
    room.reseed(12)
    room.view = room.views[-1]
    assert page_of(opened(name, query_of(room))) == page_of(room) != page_of(opened(name))


def test_a_runaway_and_another_survey_lose_nothing():
    room = opened("chance", "survey=points&hearing=30&recruitment=2&step=24")
    assert room.is_paused and room.periods < 25
    room.turn("recruitment", 0.5)
    room.choose(survey="nets")
    assert query_of(room) == "lesson=chance&hearing=30&step=24"


def test_reset_stops_the_play():
    room = opened("chance")
    room.toggle_play()
    room.step()
    assert room.is_playing
    room.reset()
    assert (room.is_playing, room.periods) == (False, 1)


@pytest.mark.parametrize(
    ("part", "reason"),
    [
        ("survival=2", "a number from 0.4 to 0.95"),
        ("survival=nan", "a number from"),
        ("harvest=2.5", "a whole number from 0 to 30"),
        ("seed=-1", "a whole number"),
        ("step=25", "a whole number from 0 to 24"),
        ("survey=drones", "one of nets, unringed"),
        ("view=ages", "one of there"),
        ("scenario=rescue", "nothing of that name"),
        ("survivl=0.5", "nothing of that name"),
        ("earlier=1,x", "a whole number"),
        ("fit=nets", "a whole number"),
        ("fit=nets,2,3", "not a fit of this lesson"),
        ("fit=nets,2,99,0.3", "from 1 to 8"),
    ],
)
def test_what_a_link_gets_wrong_is_named_and_the_rest_is_used(part, reason):
    room = room_at(lesson("harvest"), f"{part}&founders=20")
    assert room.fault.startswith(f"The link's {part} was not used")
    assert reason in room.fault
    assert query_of(room) == "lesson=harvest&founders=20"
