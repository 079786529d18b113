"""The files of one section of a study, opened as that section's keys say."""

import hashlib
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError, listing, refusal, suggestion
from demoscape.study.formulas.factors import NAME
from demoscape.study.inputs import Inputs
from demoscape.study.schema.files import FilesSpec
from demoscape.study.tables import r_files, sheets
from demoscape.study.tables.headers import Heading, below_titles
from demoscape.study.tables.r_files import RValue, is_r_file
from demoscape.study.tables.r_frames import sheet_from_r
from demoscape.study.tables.sheets import Sheet
from demoscape.study.tables.spelling import bare, plain
from demoscape.study.tables.table import Table
from demoscape.study.tables.text import decoded

_R_CLASSES = {"detectors": "traps"}


class Files:
    def __init__(self, inputs: Inputs, owner: tuple[str, ...], spec: FilesSpec) -> None:
        self.inputs, self.owner, self.faults = inputs, owner, inputs.faults
        self.spec: Any = spec  # which keys it has depends on the kind of survey
        self.found: set[str] = set()  # the keys of `columns` that some table has answered to
        self.sightings: dict[str, Table] = {}  # a capthist's Tu and Tm, by the keys for their files

    def where(self, *key: str) -> str:
        return self.inputs.where(*self.owner, *key)

    def tell(self, sentence: str) -> None:
        self.inputs.understood.append(f"Survey {self.owner[-1]}: {sentence}")

    @contextmanager
    def stopping_on_faults(self) -> Iterator[None]:
        """Stop after the block if it found faults, from which others would only follow."""
        before = len(self.faults.found)
        yield
        if len(self.faults.found) > before:
            raise InputError()

    def is_foreign(self, key: str, *tidy_columns: str) -> bool:
        """False for a file that is yet to be simulated, and for a DataFrame that was."""
        file = getattr(self.spec, key)
        if file in self.inputs.frames:
            return not set(tidy_columns) <= set(self.inputs.frames[file].columns)
        return bool(file) and self.inputs.has_file(file)

    def is_frame(self, file: str) -> bool:
        """Whether its columns have names, so that no header need be looked for."""
        return file in self.inputs.frames or is_r_file(file)

    def r_object(self, key: str, file: str, kinds: tuple[str, ...]) -> RValue:
        """The object that the study names, or else the file's only one of these kinds."""
        path, _, name = file.partition(r_files.OBJECT_NAME)
        objects = self.inputs.r_objects(path, *self.owner, key)
        where = os.path.normpath(self.inputs.folder / path)
        candidates = [r_files.named(objects, name, where)] if name else r_files.offered(objects)
        found = r_files.chosen(candidates, key, kinds, where)
        said = f"Of the objects in {os.path.basename(path)}, {found.name} is read."
        self.inputs.understood += [said] * (
            len(candidates) > 1 and said not in self.inputs.understood
        )
        return found

    def sheet(
        self,
        key: str,
        file: str,
        parse: Callable[[str, str], Sheet],
        title: str | None = None,
        r_class: str | None = None,
    ) -> Sheet:
        """`parse` is for text, and takes it with the file's name.

        A file of R's must hold an object of `r_class`, or a plain data frame.
        """
        inputs, title = self.inputs, title or self.spec.sheets.get(key)
        if file in inputs.frames:
            sheet = sheets.sheet_from_frame(inputs.frames[file], file)
            inputs.hashes[file] = hashlib.sha256(str(sheet.rows[1:]).encode()).hexdigest()
            return sheet
        name = os.path.normpath(inputs.folder / file)
        content = b"" if is_r_file(file) else inputs.content(file, *self.owner, key)
        if is_r_file(file) and title is None:
            kinds = filter(None, (r_class or _R_CLASSES.get(key), "data.frame"))
            sheet = sheet_from_r(self.r_object(key, file, tuple(kinds)), inputs.notes)
        elif sheets.is_workbook(content):
            sheet = sheets.sheet_from_workbook(content, name, title, key)
        elif title is not None:
            cause = f"{file} is not an .xlsx workbook, so it has no sheets"
            raise refusal(self.where("sheets", key), cause, "Remove it, or name the workbook.")
        else:
            advice = 'give its code page beside its name, such as encoding = "cp1250"'
            sheet = parse(decoded(content, name, self.spec.encoding, inputs.notes, advice), name)
        inputs.openings[file] = "\n".join(map(",".join, sheet.rows[:50]))[:5000].casefold()
        return sheet

    def table(self, sheet: Sheet, aliases: Mapping[str, str]) -> Table:
        table = Table(sheet, self.faults, aliases)
        table.spec, table.notes = self.spec, self.inputs.notes
        table.locate = self.inputs.projection.locate
        return table

    def _sheet_from_header(self, key: str, file: str, heading: Heading) -> Sheet:
        def parse(text: str, name: str) -> Sheet:
            return sheets.sheet_from_text(text, name, sheets.delimiter_of(text, heading.score))

        sheet = self.sheet(key, file, parse)
        if self.is_frame(file):
            return sheet
        return below_titles(sheet, heading, self.inputs.notes)

    def tidy(self, key: str, file: str, aliases: Mapping[str, str]) -> Table:
        """With all its rows, whatever `keep` says."""
        sheet = self._sheet_from_header(key, file, Heading.of_table(key, aliases))
        table = self.table(sheet, aliases)
        if crs := getattr(self.inputs.frames.get(file), "attrs", {}).get("crs"):  # as simulated
            table.spec = self.spec.model_copy(update={"crs": crs, "length_unit": None})
        return table

    def foreign(self, key: str, names: Mapping[str, str], *marks: str) -> Table:
        """A table whose columns answer to their tidy names. `names` gives a program's for each."""
        given = self.spec.columns
        choices = {column: usual.split() for column, usual in names.items()}
        choices |= {column: [given[column], *choices[column]] for column in given.keys() & names}
        heading = Heading(*(choices[column] for column in marks))
        sheet = self._sheet_from_header(key, getattr(self.spec, key), heading)
        headers, aliases = {bare(header): header for header in sheet.rows[0][::-1]}, dict(given)
        for column, usual in choices.items():
            found = [headers[bare(name)] for name in usual if bare(name) in headers]
            if found or column in marks:
                aliases[column] = (found or usual)[0]
        table = self.table(sheet, aliases)
        self.found |= {c for c in given.keys() & names if bare(given[c]) in headers}
        return table

    def kept_by_column(self, table: Table) -> dict[str, NDArray[np.bool_]]:
        rows = {}
        for column, wanted in self.spec.keep.items():
            cells = table.peek(column)
            folded = np.array([plain(cell) for cell in cells], object)
            for word in wanted:
                if len(table) and plain(word) not in folded:
                    cause = f"no row of {os.path.basename(table.name)} has {column} '{word}'"
                    remedy = suggestion(word, sorted(set(cells) - {""}))
                    raise refusal(self.where("keep", column), cause, remedy)
            rows[column] = np.isin(folded, [plain(word) for word in wanted])
        return rows

    def kept(self, table: Table) -> NDArray[np.bool_]:
        """The rows that the key `keep` picks."""
        rows = np.all([np.ones(len(table), bool), *self.kept_by_column(table).values()], axis=0)
        if self.spec.keep and not rows.all():
            columns = listing(list(self.spec.keep))
            self.tell(f"{rows.sum():,} of {len(rows):,} rows are kept, by their {columns}.")
        return rows

    def named_in_formulas(self, table: Table, *but: str) -> list[str]:
        """Those of its columns, as the formulas spell them. `check` names the others as unused."""
        formulas = " ".join(re.findall(r"~[^']*", str(self.inputs.spec.model_dump())))
        names = {name.strip("`") for name in re.findall(NAME, formulas)} - {*but}
        used = sorted(filter(table.has, names))
        if idle := list(table.others(*but, *used)):
            file = os.path.basename(table.name)
            self.inputs.understood.append(f"Columns of {file} that are not used: {listing(idle)}.")
        return used

    def period_column(self, period: NDArray) -> dict[str, NDArray]:
        """For a tidy table, from each row's position in `periods`, if the study lists any."""
        labels = self.inputs.spec.periods
        return {"period": np.array(labels, object)[period]} if labels else {}

    def lists_sites(self) -> bool:
        """Whether the study's table of sites is this survey's own file of counts."""
        sites, counts = getattr(self.inputs.spec, "sites", None), getattr(self.spec, "counts", None)
        if not counts or not (table := getattr(sites, "table", None)):
            return False
        if table in self.inputs.frames:
            return self.inputs.frames[table] is self.inputs.frames.get(counts)
        sheet, of_sites = self.spec.sheets.get("counts"), getattr(sites, "sheets", {})
        return bool(table == counts and of_sites.get("table", sheet) == sheet)

    def among_covariates(self) -> list[str]:
        """Where this survey's own file of counts stands among the covariates of [sites]."""
        frames, counts = self.inputs.frames, getattr(self.spec, "counts", None) or ""
        listed = getattr(getattr(self.inputs.spec, "sites", None), "covariates", [])
        same = [f == counts or (f in frames and frames[f] is frames.get(counts)) for f in listed]
        return [str(n) for n in np.flatnonzero(same)]

    def converted(self, tables: dict[str, Table], *renamed: str) -> dict[str, Table]:
        """The last step of a conversion, after which the `renamed` columns have their own names."""
        for column in sorted((self.spec.columns.keys() & renamed) - self.found):
            cause = f"no table has a column '{self.spec.columns[column]}'"
            self.faults.add(self.where("columns", column), cause, "Correct it, or remove it.")
        for key in ("columns", "codes"):
            left = {name: v for name, v in getattr(self.spec, key).items() if name not in renamed}
            setattr(self.spec, key, left)
        for table in tables.values():
            axes = {axis: header for axis, header in table.aliases.items() if axis in ("x", "y")}
            table.aliases = self.spec.columns | axes
            table.overlong = np.zeros(len(table), bool)
        return tables
