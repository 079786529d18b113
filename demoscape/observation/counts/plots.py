"""Plot counts: each animal whose centre lies in a plot is counted, or not."""

from demoscape.observation.counts.state import BINOMIAL, ONCE_EACH
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.plots import PlotSurvey
from demoscape.study.setting import Setting


class PlotCounts(CountSurvey, PlotSurvey):
    @property
    def form(self) -> int:
        return BINOMIAL if self.compiled.views == 1 else ONCE_EACH

    def build(self, setting: Setting) -> None:
        self.choose_species(setting)
        super().build(setting)
