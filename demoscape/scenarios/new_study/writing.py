"""Writes the study file, checks it, and says what was guessed."""

import os
import shlex
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from demoscape.model.loading import load_study
from demoscape.runtime.faults import InputError, listing, refusal
from demoscape.runtime.files import new_file, unwritable
from demoscape.scenarios.new_study.counts import write_counts
from demoscape.scenarios.new_study.draft import Draft, printable
from demoscape.scenarios.new_study.landscape import write_landscape
from demoscape.scenarios.new_study.opening import open_parts
from demoscape.scenarios.new_study.pairing import trap_surveys
from demoscape.scenarios.new_study.parts import InputPart, having
from demoscape.scenarios.new_study.searches import write_searches
from demoscape.scenarios.new_study.traps import write_traps

_OPENING = (
    "Written by `demoscape new`. Look at each key that is marked as a guess, and then run "
    "`demoscape check` on this file. Lengths are in metres, and paths start from this file."
)


@dataclass(repr=False)
class NewStudy:
    """The study file that `new` wrote.

    Attributes:
        path: where it is.
        guesses: the keys that the files do not settle, each with the reason for its value.
        needed: what must be filled in or mended before it passes `check`; empty if it passes.
        left_out: the files, sheets and objects that it does not use, each with the reason.
    """

    path: Path
    guesses: list[str]
    needed: list[str]
    left_out: list[str]

    def __repr__(self) -> str:
        blocks = [printable(f"Wrote {self.path}.")]
        for heading, items in (
            ("Guessed, and marked GUESS in the file:", self.guesses),
            ("Left out:", self.left_out),
            ("Before it can be fitted, fill in or mend:", self.needed),
        ):
            wrap = textwrap.TextWrapper(
                100, "- ", "  ", break_long_words=False, break_on_hyphens=False
            )
            blocks += ["\n".join([heading, *map(wrap.fill, items)])] * bool(items)
        then = "Then run" if self.needed else "It has no faults. To see what was understood, run"
        command = printable(f"demoscape check {shlex.quote(str(self.path))}")
        return "\n\n".join([*blocks, f"{then}: {command}"])


def _left_out(parts: list[InputPart]) -> list[str]:
    """Parts with the same reason share a line, as the fitted models in one of R's files do."""
    by_reason: dict[str, list[str]] = {}
    for part in parts:
        by_reason.setdefault(part.why_left_out, []).append(part.label)
    return [printable(f"{listing(labels)}: {reason}.") for reason, labels in by_reason.items()]


def _draft_of(parts: list[InputPart], title: str) -> Draft:
    draft = Draft()
    draft.set((), "title", title)
    surveys = trap_surveys(parts)
    if any(one.detectors or one.layouts or one.records.format == "r" for one in surveys) or (
        surveys and not having(parts, "counts")
    ):
        write_landscape(draft, parts, write_traps(draft, surveys, parts))
    elif having(parts, "counts"):
        sites = write_counts(draft, parts)
        if sites and {"x", "y"} <= sites.fields.keys():
            write_landscape(draft, parts, None)
    elif found := having(parts, "captures") or having(parts, "locations"):
        write_searches(draft, found[0], parts)
        write_landscape(draft, parts if "plot" in found[0].fields else [], None)
    else:
        held = [f"{p.label}: {p.why_left_out}" for p in parts]
        cause = "none holds captures or counts that can be fitted"
        cause += f" ({'; '.join(held[:12]) or 'there are no files'})"
        remedy = (
            "Give a table with the columns individual and detector, or site and count; secr's "
            "files; or a capthist or one of unmarked's frames."
        )
        raise refusal("the files", printable(cause), remedy)
    return draft


def _title(parts: list[InputPart]) -> str:
    paths = {part.path.absolute() for part in parts}
    if len(paths) == 1:
        return printable(paths.pop().stem)
    return printable(parts[0].path.resolve().parent.name if parts else "") or "Untitled study"


def _needed(draft: Draft, path: Path) -> list[str]:
    """Faults in the data come first, as they may be why no buffer could be worked out."""
    blanks = draft.marked("FILL IN:", path.parent.resolve())
    if not all(blank.startswith("landscape.buffer") for blank in blanks):
        return blanks  # the check would only repeat them
    try:
        load_study(path, with_data=None)
    except InputError as error:
        faults = [one for one in error.faults if not (blanks and "key landscape" in one.where)]
        return [*(printable(str(fault)) for fault in faults), *blanks]
    return blanks


def start_study(
    files: Sequence[Path], out: Path = Path("study.toml"), overwrite: bool = False
) -> NewStudy:
    """A folder among the `files` stands for the files in it, and as `out` for its study.toml."""
    out = Path(out) / "study.toml" if os.path.isdir(out) else Path(out)
    if out.suffix.lower() != ".toml":  # so that not even `overwrite` can replace a file of data
        raise refusal(
            out, "a study file's name ends in .toml", "Give such a name, or a folder that exists."
        )
    if os.path.lexists(out) and not overwrite:
        raise refusal(out, "it exists already", "Choose another name, or add --overwrite.")
    parts = open_parts([Path(file) for file in files])
    draft, folder = _draft_of(parts, _title(parts)), out.parent.resolve()
    left_out = _left_out([part for part in parts if part not in draft.used])
    text = draft.text(folder, [_OPENING, *(f"Left out: {one}" for one in left_out)])
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(folder, error) from None
    with new_file(out) as path:
        path.write_bytes(text.encode(errors="replace"))
    return NewStudy(out, draft.marked("GUESS:", folder), _needed(draft, out), left_out)
