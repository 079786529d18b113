"""The report's sections on parents and young, and on the ages and sexes in the population."""

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from demoscape.inference.assess.parentage import Parentage
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.report.common.figures import COLOURS, as_panels, panels, scale_bar
from demoscape.report.common.sections import Picture, ReportSection
from demoscape.report.common.words import number, whole, with_interval
from demoscape.study.geo.habitat import Habitat

_MOST_ROWS = 12


def structure(model: IndividualModel, posterior: Posterior) -> pd.DataFrame | None:
    """The rows of structure.csv: abundance by period, sex and age, if the model has ages."""
    traits, labels = model.setting.traits, model.setting.labels
    if not traits.has_ages or model.community.released:
        return None
    names = [name for name in traits.names if name in ("species", "sex", "age")]
    view_of, view_group = traits.views(set(names))
    counts = np.zeros((len(posterior.snapshots), len(labels), len(view_group)))
    for own, snapshot in zip(counts, posterior.snapshots, strict=True):
        animals, periods = snapshot.animals, np.arange(len(labels))
        row, period = np.nonzero(
            (animals["entry"][:, None] <= periods) & (periods <= animals["exit"][:, None])
        )
        np.add.at(own, (period, view_of[animals["group"][row, period]]), 1)
    period, view = np.indices(counts.shape[1:]).reshape(2, -1)
    table = {"period": np.array(labels, object)[period]}
    for name in names:
        levels = np.array(traits.classes[name], object)
        table[name] = levels[traits.level_of(name)[view_group[view]]]
    flat = counts.reshape(len(counts), -1)
    low, middle, high = np.quantile(flat, [0.025, 0.5, 0.975], axis=0)
    return pd.DataFrame(table | {"mean": flat.mean(0), "q025": low, "q500": middle, "q975": high})


def structure_sections(model: IndividualModel, posterior: Posterior) -> list[ReportSection]:
    if (table := structure(model, posterior)) is None:
        return []
    oldest, sexes = model.setting.traits.classes["age"][-1], {"F": "females", "M": "males"}
    cells: dict[str, list[str]] = {}
    for row in table.to_dict("records"):
        who = [row.get("species"), sexes.get(row.get("sex", ""), "animals"), "aged", row["age"]]
        title = " ".join(filter(None, who)) + " or more" * (row["age"] == oldest)
        cells.setdefault(title, []).append(with_interval(row, whole))
    shown = pd.DataFrame({model.setting.time_unit.capitalize(): model.setting.labels} | cells)
    return [
        ReportSection("Ages and sexes", table=shown, remark="Best estimate, with its 95% interval.")
    ]


@as_panels
def _lines(habitat: Habitat, found: Parentage) -> Figure:
    figure, (plan, spread) = panels(2, 2, (4.2, 3.8))
    left, bottom, right, top = habitat.grid.bounds
    land = habitat.image(np.ones(len(habitat.centres)))
    plan.imshow(land, "Greys", vmin=0, vmax=12, origin="lower", extent=(left, right, bottom, top))
    for recorded, label, colour in ((1, "Recorded", COLOURS[0]), (0, "Inferred", COLOURS[4])):
        lines = found.lines[found.lines[:, 5] == recorded]
        if len(lines):
            segments = list(lines[:, :4].reshape(-1, 2, 2))
            plan.add_collection(
                LineCollection(segments, colors=colour, alpha=lines[:, 4].clip(0, 1), lw=1.2)
            )
            plan.plot(lines[:, 2], lines[:, 3], "o", ms=3, color=colour, label=label)
    if len(found.lines):
        plan.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)
    scale_bar(plan, habitat)
    plan.set_title("From parent to young")
    plan.set_axis_off()
    every = np.concatenate(found.distances)
    edges = np.linspace(0, np.quantile(every, 0.995) if len(every) else 1, 21)
    counts = [np.histogram(own, edges)[0] for own in found.distances]
    low, middle, high = np.quantile(counts, [0.025, 0.5, 0.975], axis=0)
    spread.stairs(high, edges, baseline=low, fill=True, color=COLOURS[0], alpha=0.25)
    spread.stairs(middle, edges, color=COLOURS[0])
    spread.set(
        xlabel="Distance from the parent (m)", ylabel="Recruits, caught or not", title="Dispersal"
    )
    return figure


def family_sections(model: IndividualModel, found: Parentage | None) -> list[ReportSection]:
    if found is None or not (medians := [np.median(own) for own in found.distances if len(own)]):
        return []
    low, middle, high = map(number, np.quantile(medians, [0.025, 0.5, 0.975]))
    best = found.parents.drop_duplicates("individual")
    inferred = best[(best["recorded"] == 0) & best["parent"].isin(model.observations.names)]
    said = [
        f"Half of the recruits settled within {middle} m of their parent (95% interval {low} to "
        f"{high}). A parent is recorded for {best['recorded'].sum():,} animals."
    ]
    if likely := (inferred["probability"] > 0.5).sum():
        said[0] += f" For {likely:,} more, one known animal is more likely than not the parent."
    most = found.families.nlargest(_MOST_ROWS, "recruits_mean").merge(best, on="individual")
    table = pd.DataFrame({"Animal": most["individual"]})
    table["Recruits during the study"] = [
        f"{row.recruits_mean:.1f} ({row.recruits_q025:.0f} to {row.recruits_q975:.0f})"
        for row in most.itertuples()
    ]
    table["Its likeliest parent"] = [f"{r.parent}, {r.probability:.0%}" for r in most.itertuples()]
    caption = (
        "On the map, a line joins each caught animal (the dot) to any caught parent that has a "
        "chance of a quarter or more; fainter is less sure. The histogram has the best estimate "
        "and its 95% interval."
    )
    description = "Lines from parent to young, and dispersal distances"
    picture = Picture(_lines(model.setting.habitat, found), description, caption)
    remark = (
        "The animals with the most recruits, as the mean estimate with its 95% interval. "
        "parents.csv and families.csv list them all."
    )
    return [ReportSection("Parents and young", said, [picture], table, remark)]
