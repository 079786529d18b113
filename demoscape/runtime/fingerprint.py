"""Fingerprints: hashes of plain data, which say whether stored work is of the same study."""

import hashlib
import json
from typing import Any

import numpy as np

# Raise it whenever a fingerprint would change for a study that has not, and keep the older
# version recognisable, as `model/legacy_fingerprints.py` does for version 1.
FINGERPRINT_VERSION = 2


def _as_json(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
        raise TypeError(f"a {type(value).__name__} has no fingerprint: give plain data")
    numbers = value.astype("<f8", order="C") + 0.0  # which turns -0.0 into 0.0
    numbers[np.isnan(numbers)] = np.nan  # whatever its sign and payload were
    return {"shape": value.shape, "sha256": hashlib.sha256(numbers.tobytes()).hexdigest()}


def _without_defaults(value: Any) -> Any:
    if isinstance(value, dict):
        members = {key: _without_defaults(inner) for key, inner in value.items()}
        return {key: inner for key, inner in members.items() if inner is not None} or None
    if isinstance(value, list | tuple):
        return [_without_defaults(inner) for inner in value]
    return value


def fingerprint_of(**parts: Any) -> str:
    """Of dicts, lists, text, numbers and arrays.

    The order of a dict does not count, nor does a member that is None or an empty dict. So a later
    release can add a member that is None for every study that exists today.
    """
    text = json.dumps(_without_defaults(parts), sort_keys=True, default=_as_json)
    return f"{FINGERPRINT_VERSION}:{hashlib.sha256(text.encode()).hexdigest()}"
