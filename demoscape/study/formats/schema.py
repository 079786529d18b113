"""The keys that say how a section's files are laid out."""

from demoscape.study.section import Section


class FilesSpec(Section):
    """What every section that names tables has."""

    columns: dict[str, str] = {}
