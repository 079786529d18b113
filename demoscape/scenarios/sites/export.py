"""Writes a study of sites again with all that it reads, as a folder that stands alone."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from demoscape.inference.sites.model import SiteModel
from demoscape.scenarios.export import StudyFolder, resolved_keys, write_landscape
from demoscape.study.scenarios.export import write_agenda
from demoscape.study.text import write_csv


def write_site_study(
    model: SiteModel, path: Path, data: Mapping[str, pd.DataFrame] | None = None, remark: str = ""
) -> None:
    """As `write_study`."""
    alike: Any = model  # it has the habitat and the layers
    keys, folder = resolved_keys(model), StudyFolder(path)
    folder.taken.add("abundance.csv")
    keys.pop("designs", None)
    keys.setdefault("abundance", {})  # which tells the kind of study, even if all is by default
    if model.setting.habitat:
        write_landscape(alike, keys, folder)
        keys["landscape"].pop("buffer", None)
    write_agenda(model.setting.inputs.agenda, keys, path, folder.name)
    tables = {key: table.as_used() for key, table in model.setting.inputs.tables.items()}
    for name, table in (data or {}).items():
        tables["surveys", name.rpartition(".")[0], "counts"] = table
    for key, table in tables.items():
        owner, place = (key[:1], key[1:]) if key[0] == "sites" else (key[:2], key[2:])
        section = keys[owner[0]][owner[1]] if len(owner) > 1 else keys.setdefault(owner[0], {})
        section.pop("columns", None)
        stem = owner[-1] if place[0] == "table" else place[0]
        several = key[0] == "surveys" and len(model.surveys) > 1
        file = folder.name(f"{owner[-1]}-" * several + stem, ".csv")
        write_csv(table, path / file)
        if place[0] == "covariates":
            section["covariates"][int(place[1])] = file
        else:
            section[place[0]] = file
    (path / "study.toml").write_text(f"# {remark}\n" * bool(remark) + tomli_w.dumps(keys), "utf-8")
