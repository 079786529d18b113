"""The forms in which people and spreadsheets save one table."""

import csv
import io
import re

from tests.study.desk import workbook


def rows_of(text):
    return list(csv.reader(io.StringIO(text)))


def joined(rows, delimiter=",", **options):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter, lineterminator="\n", **options).writerows(rows)
    return stream.getvalue()


def with_commas(text):
    return [[re.sub(r"^(-?\d+)\.(\d+)$", r"\1,\2", cell) for cell in row] for row in rows_of(text)]


def respelt(text, **words):
    header, *rows = rows_of(text)
    words[""] = words.pop("empty", "")
    return joined([header, *([words.get(cell, cell) for cell in row] for row in rows)])


def with_header(text, change):
    header, *rows = rows_of(text)
    return joined([list(map(change, header)), *rows])


def reversed_rows(text):
    header, *rows = rows_of(text)
    return joined([header, *rows[::-1]])


FORMS = {
    "workbook": lambda text: workbook(data=rows_of(text), spare=[]),
    "workbook with a title": lambda text: workbook(data=[["Field work"], [], *rows_of(text)]),
    "semicolons and decimal commas": lambda text: joined(with_commas(text), ";"),
    "tabs and decimal commas": lambda text: joined(with_commas(text), "\t"),
    "quoted decimal commas": lambda text: joined(with_commas(text), quoting=csv.QUOTE_ALL),
    "sep=;": lambda text: "sep=;\n" + joined(rows_of(text), ";"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: joined(rows_of(text), "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-le"),
    "windows-1252": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "title": lambda text: "Field work, by the river\n\n" + text,
    "blank rows": lambda text: "\n" + text.replace("\n", "\n,,\n\n"),
    "capitals": lambda text: with_header(text, str.upper),
    "stray spaces": lambda text: with_header(text, " {}\xa0".format),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "NA": lambda text: respelt(text, empty="NA"),
    "#N/A": lambda text: respelt(text, empty="#N/A"),
    "sexes in words": lambda text: respelt(text, F="Female", M="male"),
    "rows reversed": reversed_rows,
}
