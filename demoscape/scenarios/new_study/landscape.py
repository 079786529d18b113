"""The habitat, the buffer and the layers of a new study."""

import math
import re
from dataclasses import replace

from demoscape.runtime.faults import InputError, listing
from demoscape.scenarios.new_study import naming
from demoscape.scenarios.new_study.draft import Draft
from demoscape.scenarios.new_study.evidence import Evidence
from demoscape.scenarios.new_study.parts import InputPart, having
from demoscape.study.setting import RESERVED_NAMES
from demoscape.study.tables.r_frames import by_session, sheet_from_r

_LANDSCAPE, _LAYERS = ("landscape",), ("landscape", "layers")
_MOST_CATEGORIES = 12
_SPREADS = 5  # secr advises four sigmas, and the spread of captures is somewhat below sigma


def _rounded_up(metres: float) -> float:
    unit = 10.0 ** math.floor(math.log10(metres))
    return next(
        unit * step for step in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if unit * step >= metres
    )


def _is_binary(part: InputPart) -> bool:
    return part.source.bands == 1 and {1} <= set(part.source.some_values()) <= {0, 1}


def _write_mask(draft: Draft, mask: InputPart, reason: str) -> None:
    """secr may have a mask for each session."""
    try:
        if mask.format == "r":
            sheet_from_r(mask.source, [])
    except InputError:
        session = by_session(mask.source)[0][0]
        if any(draft.value(section, "sessions") for section in draft.sections):
            session = "{area}"
        else:
            reason += " The masks of the sessions differ, and all periods take the first."
        draft.used.append(mask)
        mask = replace(mask, within=("object", f"{mask.source.name}${session}".removeprefix("$")))
    draft.guess(_LANDSCAPE, "habitat", mask, reason)


def _write_habitat(draft: Draft, parts: list[InputPart]) -> InputPart | None:
    found = [*having(parts, "mask"), *filter(_is_binary, having(parts, "raster"))]
    found += [part for part in having(parts, "polygons") if part not in draft.used]
    found.sort(key=lambda part: not re.search("habitat|mask", part.stem.lower()))
    if not found:
        return None
    habitat, *others = found
    reason = {
        "mask": "it is taken as a mask that reaches as far as a detected animal could live.",
        "raster": "it holds only 0 and 1, so it is taken as the habitat.",
    }.get(habitat.role, "these polygons are taken as the habitat: no animal lives outside them.")
    if others:
        reason += f" There is also {listing([part.label for part in others])}."
    _write_mask(draft, habitat, reason)
    return habitat


def _write_buffer(draft: Draft, evidence: list[Evidence], is_marked: bool) -> None:
    spread = max((seen.spread for seen in evidence), default=0) * is_marked
    spacing = max((seen.spacing for seen in evidence), default=0)
    advice = "It should be at least four times the fitted sigma."
    if spread:
        reason = f"an animal's captures spread about {float(f'{spread:.2g}'):,g} m from their mean."
        buffer = _rounded_up(max(_SPREADS * spread, 2 * spacing))
        draft.guess(_LANDSCAPE, "buffer", buffer, f"{reason} {advice}")
    elif spacing:
        reason = "no animal was seen to move, so this rests on the spacing of the detectors."
        draft.guess(_LANDSCAPE, "buffer", _rounded_up(3 * spacing), f"{reason} {advice}")
    elif not draft.value(_LANDSCAPE, "habitat"):
        reason = (
            f"give the metres from a detector within which a caught animal could live. {advice}"
        )
        draft.need(_LANDSCAPE, "buffer", 100, reason)


def _write_layers(draft: Draft, parts: list[InputPart]) -> None:
    taken = set(RESERVED_NAMES)
    for part in having(parts, "raster"):
        if part in draft.used:
            continue
        if part.source.bands > 1:
            part.reason = "it has several bands; if they are periods, see the key band_per_period"
            continue
        taken.add(name := naming.plain_name(part.stem, "layer", taken))
        values = part.source.some_values()
        if 2 < len(values) <= _MOST_CATEGORIES and (values == values.round()).all():
            reason = f"it has {len(values)} whole values, which are taken as codes of categories."
            draft.guess(_LAYERS, name, {"file": part, "categorical": True}, reason)
        else:
            draft.set(_LAYERS, name, part, f'for formulas, as in density = "~ scale({name})"')


def write_landscape(draft: Draft, parts: list[InputPart], evidence: list[Evidence] | None) -> None:
    """`evidence` is None for a study with no detectors, which can have no buffer round them."""
    habitat = _write_habitat(draft, parts)
    if evidence is not None and not (habitat and habitat.role == "mask"):
        _write_buffer(draft, evidence, bool(having(parts, "captures", "locations")))
    elif not habitat and ("population",) in draft.sections:
        reason = "name a raster or polygons of where the animals could live."
        draft.need(_LANDSCAPE, "habitat", "habitat.tif", reason)
    _write_layers(draft, parts)
