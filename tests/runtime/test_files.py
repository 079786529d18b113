"""Output folders appear whole, and never replace anything unasked."""

import pytest

import demoscape
from demoscape.runtime.files import new_folder


def write(folder, text, overwrite=False):
    with new_folder(folder, overwrite) as draft:
        (draft / "result.txt").write_text(text)


def test_results_are_replaced_only_on_request(tmp_path):
    write(tmp_path / "run", "first")
    with pytest.raises(demoscape.InputError, match="--overwrite"):
        write(tmp_path / "run", "second")
    assert (tmp_path / "run/result.txt").read_text() == "first"
    write(tmp_path / "run", "third", overwrite=True)
    assert (tmp_path / "run/result.txt").read_text() == "third"
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_a_users_own_file_is_never_replaced(tmp_path):
    write(tmp_path / "run", "first")
    (tmp_path / "run/notes.txt").write_text("mine")
    with pytest.raises(demoscape.InputError, match=r"notes\.txt"):
        write(tmp_path / "run", "second", overwrite=True)
    assert (tmp_path / "run/notes.txt").read_text() == "mine"


def test_a_failure_leaves_the_earlier_results(tmp_path):
    write(tmp_path / "run", "first")
    with pytest.raises(KeyboardInterrupt), new_folder(tmp_path / "run", True):
        raise KeyboardInterrupt
    assert (tmp_path / "run/result.txt").read_text() == "first"
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize(
    ("name", "words"),
    [("file", "is a file"), ("file/run", "cannot be written"), ("x" * 300, "cannot be written")],
    ids=["a file", "inside a file", "too long"],
)
def test_an_impossible_folder_is_refused(tmp_path, name, words):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(demoscape.InputError, match=words):
        write(tmp_path / name, "first", overwrite=True)


@pytest.mark.parametrize("command", [demoscape.simulate, demoscape.fit, demoscape.run])
def test_a_taken_folder_is_reported_with_the_studys_faults(desk, command):
    with pytest.raises(demoscape.InputError) as caught:
        command(desk.population(survival="~ rain").study, desk.folder, overwrite=True)
    folder, formula = caught.value.faults
    assert "did not write" in folder.cause
    assert "'rain'" in formula.cause
