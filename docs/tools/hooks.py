"""Brings CONTRIBUTING.md into the site, with links that work there and in the repository."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files


def on_files(files: Files, config: Any) -> Files:
    text = Path(config.config_file_path).with_name("CONTRIBUTING.md").read_text("utf-8")
    files.append(File.generated(config, "CONTRIBUTING.md", content=text.replace("](docs/", "](")))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("../CONTRIBUTING.md", "CONTRIBUTING.md")
