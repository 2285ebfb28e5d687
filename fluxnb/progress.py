"""Progress bars, the same in a terminal and in a notebook."""

import os
import sys
from typing import Any

from tqdm import tqdm


def in_notebook() -> bool:
    return "ipykernel" in sys.modules


def progress_shown(wanted: bool) -> bool:
    return wanted and not os.environ.get("FLUXNB_NO_PROGRESS")


def progress_bar(title: str, total: int, unit: str, wanted: bool) -> Any:
    """Loop over it to count up to `total`, or enter it and call `update`."""
    # Notebooks paint stderr red, as if something had gone wrong.
    stream = sys.stdout if in_notebook() else sys.stderr
    hidden = not total or not progress_shown(wanted)
    return tqdm(range(total), title, unit=unit, disable=hidden, file=stream, ncols=88)
