"""A part of the report that only some studies have."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Picture:
    image: str
    description: str  # for those who cannot see it
    caption: str


@dataclass(frozen=True)
class Section:
    title: str
    sentences: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    table: pd.DataFrame | None = None
    remark: str = ""  # under the table
