"""Where the notebooks, templates and samples are, in a wheel or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent

NOTEBOOKS = _ROOT / "notebooks"
TEMPLATES = _ROOT / "templates"
SAMPLES = _ROOT / "data" / "sample"
