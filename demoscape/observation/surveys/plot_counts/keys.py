"""The keys of counts in plots."""

from typing import ClassVar, Literal

from demoscape.observation.surveys.plot_recaptures.keys import PlotsSpec
from demoscape.study.schema.surveys import CountedSpec


class PlotCountsSpec(PlotsSpec, CountedSpec):
    located: ClassVar[bool] = False

    kind: Literal["plot-counts"]
