import sys
from types import ModuleType

import pytest

from fluxnb.progress import progress_bar
from fluxnb.simulate.files import write_raw_files
from fluxnb.simulate.scenario import Scenario


@pytest.fixture(autouse=True)
def bars_allowed(monkeypatch):
    monkeypatch.delenv("FLUXNB_NO_PROGRESS")
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)


def test_a_terminal_gets_the_bar_on_stderr(capsys):
    assert list(progress_bar("Counting", 3, "step", True)) == [0, 1, 2]
    printed = capsys.readouterr()
    assert "3/3" in printed.err
    assert printed.out == ""


def test_simulating_in_a_notebook_writes_nothing_in_red(capsys, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "ipykernel", ModuleType("ipykernel"))
    write_raw_files(Scenario(periods=1), tmp_path, progress=True)
    printed = capsys.readouterr()
    assert "Simulating" in printed.out
    assert printed.err == ""


def test_a_hidden_bar_still_counts(capsys):
    assert list(progress_bar("Counting", 2, "step", False)) == [0, 1]
    assert capsys.readouterr() == ("", "")
