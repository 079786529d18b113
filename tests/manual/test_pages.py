import re
import runpy
import tomllib

import pytest

import demoscape
from demoscape.observation.registry import IndividualStudySpec
from demoscape.observation.site_registry import SiteStudySpec
from demoscape.runtime.faults import Faults
from demoscape.study.schema.sites import spec_for
from demoscape.study.schema.validation import validated
from tests.support import ROOT


def test_the_references_are_those_of_the_code():
    for path, page in runpy.run_path(str(ROOT / "docs/tools/references.py"))["pages"]().items():
        assert path.read_text("utf-8") == page, "Run: python docs/tools/references.py"


def test_the_study_files_for_switchers_have_sound_keys():
    text, faults = (ROOT / "docs/switching.md").read_text("utf-8"), Faults()
    studies = [tomllib.loads(block) for block in re.findall(r"```toml\n(.*?)```", text, re.S)]
    for keys in studies:
        schema = spec_for(keys, IndividualStudySpec, SiteStudySpec)
        validated(keys, schema, "switching.md", faults)
    assert (len(studies), faults.found) == (5, [])


def test_the_manual_s_life_tables_are_sound():
    pages = [(ROOT / f"docs/{name}.md").read_text("utf-8") for name in ("life-tables", "switching")]
    (whole, parts, _), (*_, vortex) = (
        [tomllib.loads(block) for block in re.findall(r"```toml\n(.*?)```", page, re.S)]
        for page in pages
    )
    parts["population"] = {"life_table": whole["population"]["life_table"]}
    assert [len(demoscape.check(one).tables["growth"]) for one in (whole, parts, vortex)] == [
        1,
        2,
        1,
    ]


def test_the_readme_links_to_files_that_exist():
    links = re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []


@pytest.mark.long
def test_the_page_on_abc_runs():
    names = {"__name__": "manual"}
    for block in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/abc.md").read_text("utf-8"), re.S
    ):
        exec(block, names)
    density = names["run"].summary.loc["density"]
    assert density["q025"] < 80 < density["q975"]
    assert density["q025"] < names["weights"] @ names["frame"]["density"] < density["q975"]
    assert names["choice"].ranking["run"][0] == "run 1"
