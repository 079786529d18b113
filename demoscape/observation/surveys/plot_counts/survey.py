"""Plot counts: a binomial count of the animals whose centres lie in a plot."""

from typing import ClassVar, Literal

from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.data.counts import CountForm
from demoscape.observation.surveys.plot_recaptures.kernels import KERNELS
from demoscape.observation.surveys.plot_recaptures.keys import PlotsSpec
from demoscape.observation.surveys.plot_recaptures.survey import PlotSurvey
from demoscape.study.schema.surveys import CountedSpec
from demoscape.study.setting import Setting


class PlotCountsSpec(PlotsSpec, CountedSpec):
    located: ClassVar[bool] = False

    kind: Literal["plot-counts"]


class PlotCounts(CountSurvey, PlotSurvey):
    keys = PlotCountsSpec
    kernels = KERNELS

    @property
    def form(self) -> CountForm:
        return CountForm.BINOMIAL if self.compiled.views == 1 else CountForm.ONCE_EACH

    def build(self, setting: Setting) -> None:
        self.choose_species(setting)
        super().build(setting)
