"""The report's section on one species keeping another away."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from demoscape.ibm.processes.inhibition import Inhibition, log_retention_by
from demoscape.model.base import abundance_name
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.report.common.figures import COLOURS, WIDEST, as_image, line_wrapped, panels
from demoscape.report.common.sections import Picture, ReportSection
from demoscape.report.common.words import interval, number
from demoscape.study.species import Species

# A range is as good as zero if it displaces under 1% of newcomers; that is ruled out at 99%.
_NEGLIGIBLE, _RULED_OUT = 0.01, 0.01


@as_image
def _curve(species: Species, ranges: NDArray) -> Figure:
    figure, (axis,) = panels(1, 1, (WIDEST, 2.9))
    low, middle, high = np.quantile(ranges, [0.025, 0.5, 0.975])
    distances = np.linspace(0, 3.5 * high, 120)

    def kept(reach: float) -> NDArray:
        inhibition = Inhibition(by=0, at=0, range=reach)
        return np.exp([log_retention_by(inhibition, distance, 0.0) for distance in distances])

    axis.fill_between(distances, kept(high), kept(low), color=COLOURS[0], alpha=0.25, lw=0)
    axis.plot(distances, kept(middle), color=COLOURS[0])
    axis.set(
        xlabel=line_wrapped(f"Distance from the centre of one {species.competitor} (m)", 3.8),
        ylabel=line_wrapped(f"Chance that a new {species.name} stays", 2.3),
        ylim=(0, 1.02),
    )
    return figure


def _displaced(
    model: IndividualModel, posterior: Posterior, species: Species
) -> tuple[NDArray, NDArray]:
    """For each draw: how many newcomers were displaced in all, and their share."""
    labels, prefix = model.setting.labels, species.prefix

    def total(of: str, periods: list[str]) -> NDArray:
        names = [abundance_name(labels, period, of=prefix + of) for period in periods]
        return posterior.draws[..., [posterior.names.index(n) for n in names]].sum(-1).ravel()

    displaced, kept = total("displaced", labels), total("N", labels)
    if species.spec.dynamics == "open":
        kept = total("N", labels[:1]) + total("recruits", labels[1:])
    return displaced, displaced / np.maximum(displaced + kept, 1)


def competition_sentences(
    model: IndividualModel, posterior: Posterior, species: Species
) -> list[str]:
    name, row = f"{species.prefix}inhibition", posterior.summary.loc[f"{species.prefix}inhibition"]
    displaced, share = _displaced(model, posterior, species)
    low, middle, high = np.quantile(displaced, [0.025, 0.5, 0.975])
    fixed = model.parameters[model.parameters.names.index(name)].fixed is not None
    if not fixed and np.mean(share < _NEGLIGIBLE) >= _RULED_OUT:
        return [
            f"The data cannot tell the range at which {species.competitor} inhibits {species.name} "
            f"from zero: there may be no inhibition at all. The range is probably below "
            f"{number(row.q975)} m, with at most {high:,.0f} displaced during the study; "
            "those limits may owe much to the prior."
        ]
    bounds = "fixed" if fixed else interval(row)
    return [
        f"The range at which {species.competitor} inhibits {species.name} is about "
        f"{number(row.q500)} m ({bounds}). During the study it displaced about "
        f"{middle:,.0f} newcomers ({low:,.0f} to {high:,.0f}), or {np.median(share):.0%} of them."
    ]


def competition_sections(model: IndividualModel, posterior: Posterior) -> list[ReportSection]:
    sections = []
    for species in model.setting.species:
        if species.competitor:
            ranges = posterior.draws[..., posterior.names.index(f"{species.prefix}inhibition")]
            caption = "Best estimate and 95% interval. Several neighbours multiply their effects."
            picture = Picture(_curve(species, ranges), "The inhibition curve", caption)
            title = f"Does {species.competitor} keep {species.name} away?"
            sections.append(
                ReportSection(title, competition_sentences(model, posterior, species), [picture])
            )
    return sections
