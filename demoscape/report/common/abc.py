"""What a report says of a fit by ABC: how it was made, and how it did on its own simulations."""

from typing import Any

import numpy as np
import pandas as pd

from demoscape.runtime.faults import listing


def _last(details: dict[str, Any]) -> dict[str, Any]:
    return details["generations"][-1] if details.get("generations") else {}


def is_adjusted(details: dict[str, Any]) -> bool:
    """Older releases did not adjust their particles."""
    return "stage" in _last(details)


def abc_method(details: dict[str, Any]) -> str:
    last = _last(details)
    said = (
        f"ABC-SMC: {details['particles']:,} particles, an effective "
        f"{details['effective_size']:,.0f}, from {details['simulations']:,} simulations in "
        f"{len(details['generations'])} generations. It ended because {details['ending']}. "
    )
    if is_adjusted(details):
        own, non_linear = details.get("own_statistics"), last.get("non_linear")
        said += f"Its summaries were learnt from {details['statistics']:,} statistics"
        said += f", those of {own} among them," * bool(own) + " by linear regression"
        said += f", and by a neural network for {listing(non_linear, 6)}" if non_linear else ""
        said += (
            ". The particles were moved by regression adjustment, and then weighted. It made no "
            "moves by MCMC and no updates by block. "
        )
    return said + "ABC sees only summaries of the data, so its intervals tend to be somewhat wide."


def abc_calibration(details: dict[str, Any]) -> str:
    """Empty if it made no such check."""
    if not (calibration := _last(details).get("calibration")):
        return ""
    shares = calibration["coverage"]
    lowest = min(shares, key=shares.get)
    said = (
        f"ABC was tried on {calibration['trials']:,} of its own simulations that are like the "
        f"data. Its 95% intervals held the true value in {np.mean([*shares.values()]):.0%} of them"
    )
    return said + f", and least often for {lowest} ({shares[lowest]:.0%})" * (len(shares) > 1) + "."


def _coverage_table(details: dict[str, Any]) -> pd.DataFrame | None:
    if not (calibration := _last(details).get("calibration")):
        return None
    shares = calibration["coverage"]
    held = [f"{share:.0%}" for share in shares.values()]
    return pd.DataFrame({"Parameter": list(shares), "95% intervals that held it": held})


def abc_content(details: dict[str, Any]) -> dict[str, Any]:
    return {
        "method": abc_method(details),
        "calibration": abc_calibration(details),
        "coverage": _coverage_table(details),
    }
