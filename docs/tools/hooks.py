"""Brings the pages at the top of the repository into the site, with links that work in both."""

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
