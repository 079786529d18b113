"""The area of each site, which is the largest that any of its surveys covers."""

import math

import numpy as np

from demoscape.abundance import dynamics as d
from demoscape.abundance.process import Process
from demoscape.observation.surveys.site_common.kind import SiteExtent, SiteFieldwork
from demoscape.runtime.faults import listing
from demoscape.study.schema.sites import AREA, STRATUM
from demoscape.study.sites.setting import SiteSetting
from demoscape.study.sites.strata import Strata


def _radius(setting: SiteSetting, fieldwork: dict[str, SiteFieldwork]) -> float | None:
    inputs = setting.inputs
    reaches = {name: one.radius for name, one in fieldwork.items() if one.radius}
    reach, radius = max(reaches.values(), default=None), setting.spec.sites.radius
    if radius and reach and radius < reach:
        cause = f"animals are counted out to {reach:g} m, beyond it"
        inputs.faults.add(inputs.where("sites", "radius"), cause, "Remove it.")
    radius = radius or reach
    for name, one in fieldwork.items():
        if one.visits.fraction is None or (circles := float(one.visits.fraction.max())) <= 1:
            continue
        if name not in reaches:
            where = inputs.where("surveys", name, "sample_fraction")
            inputs.faults.add(where, "it is above 1 somewhere", "List visits one by one.")
        elif (needed := reaches[name] * math.sqrt(circles)) > (radius or 0):
            radius = needed
            inputs.understood.append(
                f"Survey {name} pools up to {circles:g} visits, which are taken to meet different "
                f"animals. So a site has the area of {circles:g} circles, and N is for that area."
            )
    return radius


def extent_of(setting: SiteSetting, fieldwork: dict[str, SiteFieldwork]) -> SiteExtent:
    circles = SiteExtent(_radius(setting, fieldwork), None)
    if not (strips := [one.strips for one in fieldwork.values() if one.strips is not None]):
        return circles
    areas = np.max(strips, 0).clip(circles.circle or 0)
    if (unknown := areas == 0).any():
        areas[unknown] = areas[~unknown].mean()
        setting.inputs.notes.append(
            "These sites have no length, and are given the mean area of the others: "
            f"{listing(np.array(setting.sites)[unknown].tolist())}."
        )
    return SiteExtent(circles.radius, areas)


def _note_rates_per_site(setting: SiteSetting, process: Process) -> None:
    rates = [d.CAPACITY, d.IMMIGRATION, *[d.INITIAL] * (not setting.spec.abundance.density)]
    rates += [d.RECRUITMENT] * (process.dynamics == d.SiteDynamics.CONSTANT)
    for one in (process.predictors[rate] for rate in rates if rate in process.predictors):
        if one.design and "length" not in one.design.formula.names:
            remedy = "Use density" if one.name == "initial" else "Add offset(log(length)) to it"
            setting.inputs.notes.append(
                f"The lines differ in length, but {one.name} is for a site whatever its length. "
                f"{remedy}, unless that is meant."
            )


def check_extent(
    setting: SiteSetting, process: Process, extent: SiteExtent, strata: Strata | None
) -> None:
    """Notes the rates and strata that do not suit the sites' areas."""
    inputs, first = setting.inputs, process.predictors.get(d.INITIAL)
    if extent.areas is not None and np.ptp(extent.areas) > 0.01 * extent.areas.mean():
        _note_rates_per_site(setting, process)
    if strata is None or setting.table is None:
        return
    if process.is_occupancy or not extent.mean_area:
        cause = f"{AREA} needs a density of animals, and this model has none"
        remedy = "Remove the column, or fit abundance to sites with distances or a radius."
        inputs.faults.add(setting.table.name, cause, remedy)
    elif len(strata.names) > 1 and first and first.design and not first.design.formula.names:
        inputs.notes.append(
            "The strata are taken to have one density. To estimate each one's own, as Distance "
            f'does, write {first.name} = "~ {STRATUM}".'
        )
