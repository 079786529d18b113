"""Brings the top pages of the repository into the site, and lets its search run from a file."""

import json
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

_PAGES = "CONTRIBUTING.md", "CHANGELOG.md"


def on_files(files: Files, config: Any) -> Files:
    for page in _PAGES:
        text = Path(config.config_file_path).with_name(page).read_text("utf-8")
        files.append(File.generated(config, page, content=text.replace("](docs/", "](")))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    for page in _PAGES:
        markdown = markdown.replace(f"../{page}", page)
    return markdown


def on_post_build(config: Any) -> None:
    """Turns the search's JSON, which a file may not fetch, into a script for search/main.js."""
    index = Path(config.site_dir, "search/search_index.json")
    entries = json.loads(index.read_text("utf-8"))["docs"]
    # A page's own entry repeats the text of all its sections.
    titles = {entry["location"]: entry["title"] for entry in entries}
    sections = []
    for entry in entries:
        page, _, anchor = entry["location"].partition("#")
        if anchor:
            title = ": ".join(dict.fromkeys([titles[page], entry["title"]]))
            sections.append(entry | {"title": title})
    index.with_name("sections.js").write_text(f"manualSections = {json.dumps(sections)};", "utf-8")
    index.unlink()
