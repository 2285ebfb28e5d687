"""The package as users get it, outside the checkout."""

import os
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.install


def call(*command, **options):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def installed(folder, source):
    """The `fluxnb` command of a new environment, which borrows this one's other packages to save time."""
    venv.create(folder / "venv")
    scripts = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    call(
        sys.executable, "-m", "pip", "--python", scripts / "python", "install", "--no-deps", "--quiet", source
    )
    packages = call(scripts / "python", "-c", "import site; print(site.getsitepackages()[-1])").strip()
    Path(packages, "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    assert packages in call(scripts / "python", "-c", "import fluxnb; print(fluxnb.__file__)", cwd=folder)
    return scripts / "fluxnb"


def test_the_demo_works_from_a_wheel(tmp_path):
    call(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)  # by way of the source archive
    printed = call(installed(tmp_path, next(tmp_path.glob("*.whl"))), "demo", cwd=tmp_path)
    report = Path(printed.rpartition("Report: ")[2].strip())
    assert "simulated" in printed and "furan" in report.read_text(encoding="utf-8")
    assert report.with_name("results.nc").is_file()


@pytest.mark.skipif(not (ROOT / ".git").exists() or not shutil.which("git"), reason="this is no git checkout")
def test_the_lab_is_laid_out_from_a_git_url_and_keeps_edits(tmp_path):
    command = installed(tmp_path, f"git+{ROOT.as_uri()}")
    notebook = tmp_path / "lab" / "00-quick-start.ipynb"
    call(command, "lab", "lab", "--no-launch", cwd=tmp_path)
    assert nbformat.read(notebook, 4).cells and any((tmp_path / "lab/sample/urban/raw").iterdir())
    for path in (notebook, tmp_path / "lab/sample/urban/campaign.toml"):
        path.write_text(path.read_text(encoding="utf-8") + "\n\n", encoding="utf-8")
    call(command, "lab", "lab", "--no-launch", cwd=tmp_path)
    assert notebook.read_text(encoding="utf-8").endswith("\n\n\n")
    assert (tmp_path / "lab/sample/urban/campaign.toml").read_text(encoding="utf-8").endswith("\n\n\n")
