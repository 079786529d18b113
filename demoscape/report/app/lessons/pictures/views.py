"""The picture for each choice of what to show."""

from demoscape.report.app.lessons.classroom import AGES, INBREEDING, SEEN, SUBPOPULATIONS, Classroom
from demoscape.report.app.lessons.life_table import LifeTablePopulation
from demoscape.report.app.lessons.pictures.charts import inbreeding_chart
from demoscape.report.app.lessons.pictures.map import map_of
from demoscape.report.app.lessons.pictures.structure import age_pyramid, subpopulation_panels


def picture_of(room: Classroom) -> str:
    population = room.population
    if room.view == INBREEDING:
        return inbreeding_chart(room)
    if room.view in (AGES, SUBPOPULATIONS):
        assert isinstance(population, LifeTablePopulation)
        return age_pyramid(population) if room.view == AGES else subpopulation_panels(population)
    return map_of(population, room.view != SEEN)
