"""A simulation study's folder while it runs: each replicate is kept as soon as it is finished."""

import json
from pathlib import Path
from typing import Any

from demoscape.runtime.faults import refusal
from demoscape.runtime.files import claim, new_file, new_folder

VALIDATION_FORMAT = 2  # format 1 had fingerprints of version 1
_RECORD = "validation.json"


def _read(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text("utf-8"))
        version = content["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        remedy = "Delete it, and run the command again."
        raise refusal(path, "this file is damaged", remedy) from None
    if version not in (1, VALIDATION_FORMAT):
        cause = f"it has format {version}, and this release reads up to {VALIDATION_FORMAT}"
        raise refusal(path, cause, "Upgrade demoscape.")
    return content


def _write(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps({"format_version": VALIDATION_FORMAT} | content, indent=1)
    with new_file(path) as draft:
        draft.write_text(text, "utf-8")


def earlier_settings(folder: Path) -> dict[str, Any] | None:
    return _read(folder / _RECORD)["settings"] if (folder / _RECORD).exists() else None


class Store:
    def __init__(
        self, folder: Path, settings: dict[str, Any], about: dict[str, Any], overwrite: bool
    ) -> None:
        self.folder, self.designs = folder, list(settings["designs"])
        if overwrite or earlier_settings(folder) is None:
            with new_folder(folder, overwrite) as draft:
                _write(draft / _RECORD, {"settings": settings} | about)
        (folder / "replicates").mkdir(exist_ok=True)

    def _name(self, design: str, number: int) -> str:
        return f"replicates/{self.designs.index(design) + 1}-{number + 1:05}.json"

    def expect(self, replicates: int) -> list[dict[str, Any]]:
        """Those that are already done."""
        names = [
            self._name(design, number) for design in self.designs for number in range(replicates)
        ]
        claim(self.folder, set(names))
        return [_read(self.folder / name) for name in names if (self.folder / name).exists()]

    def keep(self, result: dict[str, Any]) -> None:
        _write(self.folder / self._name(result["design"], result["replicate"]), result)
