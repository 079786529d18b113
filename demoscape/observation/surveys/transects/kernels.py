"""The kernels of transects."""

from demoscape.observation.common.compiled import SurveyKernels
from demoscape.observation.surveys.transects.likelihood import (
    draw_sightings,
    log_sightings,
    set_transects,
    tally_distances,
)
from demoscape.observation.surveys.transects.likelihood_by_cell import weigh_sightings, weigh_unseen

KERNELS = SurveyKernels(
    set_rates=set_transects,
    log_likelihood=log_sightings,
    draw=draw_sightings,
    tally=tally_distances,
    weigh_unseen=weigh_unseen,
    weigh_seen=weigh_sightings,
)
