"""The keys of a telemetry survey that do not go together, or with the rest of the study."""

from demoscape.observation.surveys.telemetry.fieldwork import CollarFieldwork
from demoscape.runtime.faults import refusal
from demoscape.study.species import species_of

_WITHOUT_FATES = {"cjs": "a Cormack-Jolly-Seber model", "pool": "a pool with re-entry"}
_OF_HOME_RANGES = "halfnormal", "hazard-halfnormal"


def check_keys(survey: CollarFieldwork) -> None:
    spec, study, faults = survey.spec, survey.inputs.spec, survey.inputs.faults
    if survey.lacks("identified") or survey.lacks("collared"):
        return
    if spec.identified and not spec.collared:
        remedy = (
            'Add collared = "at-capture" if a survey above this one caught them, or "at-random" '
            "if any animal of the habitat was as likely to be collared. If neither holds, or the "
            "other surveys cannot tell who wears a collar, add identified = false."
        )
        faults.add(survey.where(), "it does not say how its animals came to be collared", remedy)
    for key in () if spec.identified else ("collared", "retention"):
        if getattr(spec, key) is not None:
            faults.add(survey.where(key), "it is for identified animals", "Remove it.")
            setattr(spec, key, None)
    if spec.probability and spec.collared != "at-random":
        faults.add(survey.where("probability"), 'it is for collared = "at-random"', "Remove it.")
    above = list(study.surveys.values())[: list(study.surveys).index(survey.name)]
    if spec.collared == "at-capture" and not any(hasattr(one, "captures") for one in above):
        remedy = "List the survey that caught them above this one."
        faults.add(survey.where("collared"), "no survey above this one catches animals", remedy)
    for dynamics in {one.spec.dynamics for one in species_of(study)} & _WITHOUT_FATES.keys():
        if spec.identified:
            cause = f"identified collars cannot be fitted in {_WITHOUT_FATES[dynamics]}"
            faults.add(survey.where(), cause, 'Use dynamics = "open", or identified = false.')


def check_shared_sigma(survey: CollarFieldwork) -> None:
    """Fixes are normal about the centre, so another function's sigma would mean something else."""
    surveys, own = survey.inputs.spec.surveys, f"{survey.name}.sigma"
    source = survey.same_as.get("sigma", own)
    for name, other in surveys.items():
        for key, rate in dict(other).items():
            if (
                source not in (f"{name}.{key}", getattr(rate, "same_as", None))
                or key == "home_range"
            ):
                continue
            function = getattr(other, "detection", "halfnormal")
            if key != "sigma" or hasattr(other, "home_range") or hasattr(other, "truncation"):
                cause = f"{name}.{key} is not the scale of a home range"
                raise refusal(survey.where("sigma"), cause, "Give each a sigma of its own.")
            if function not in _OF_HOME_RANGES:
                cause = (
                    f"only a half-normal function can share it, and that of {name} is {function}"
                )
                remedy = f'Give {name} detection = "halfnormal", or each a sigma of its own.'
                raise refusal(survey.where("sigma"), cause, remedy)
