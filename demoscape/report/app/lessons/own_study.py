"""A user's study in place of a lesson, with a slider for each of its values."""

import math
from dataclasses import dataclass
from pathlib import Path

from demoscape.model.loading import load_study
from demoscape.model.sites.model import SiteModel
from demoscape.report.app.slider_range import SliderRange
from demoscape.runtime.faults import refusal


@dataclass(frozen=True)
class OwnStudy:
    path: Path
    title: str
    dials: tuple[SliderRange, ...]
    question: str = "What would this study find, if its values were the truth?"
    notice: tuple[str, ...] = (
        "The animals and the data are simulated from the study's [values].",
        "After the study's last period, its data can be fitted or downloaded.",
    )
    seed: int = 1


def _slider_range(
    name: str, words: str, unit: str, value: float, low: float, high: float
) -> SliderRange:
    """Up to twice the study's value away from it, inside the limits. That value is a stop."""
    reach = 2 * abs(value) or 1
    step = 10 ** math.floor(math.log10(reach / 20))

    def end(room: float, sign: int) -> float:
        stops = max(math.ceil(min(room, reach + step) / step - 1e-9) - 1, 0)
        return float(f"{value + sign * stops * step:.12g}")

    return SliderRange(name, words, unit, value, end(value - low, -1), end(high - value, 1), step)


def own_study(path: Path) -> OwnStudy:
    model = load_study(path, None, False)
    if isinstance(model, SiteModel):
        remedy = "Run it, and give the app the run's folder, to see its forecast."
        raise refusal(path, "a study of counts at sites has no animals to map", remedy)
    model.given_coefficients()  # refuses a study that lacks values, with the lines to add
    given, dials = model.parameters.given, []
    for one in model.parameters:
        if one.name in given and one.prior and one.fixed is None:
            words = one.meaning[:1].upper() + one.meaning[1:]
            words += f" ({one.name})" * (one.name != one.meaning)
            dials.append(_slider_range(one.name, words, one.unit, given[one.name], *one.limits))
    return OwnStudy(path, model.spec.title, tuple(dials))
