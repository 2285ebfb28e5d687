"""The students' lessons, made from the solutions. `python -m fluxnb.course.versions` rewrites them."""

import ast
import copy
import re
import textwrap
from pathlib import Path
from typing import Any

import nbformat

from fluxnb import atomic, bundled
from fluxnb.errors import FluxnbError

_SOLUTION = re.compile(r"^( *)# begin solution\n(.*?)\n *# end solution$", re.MULTILINE | re.DOTALL)


def student_version(solution: Any) -> Any:
    """The notebook without outputs, without cells tagged `solution`, and with a blank for each marked block."""
    lesson = copy.deepcopy(solution)
    lesson.cells = [cell for cell in lesson.cells if "solution" not in cell.metadata.get("tags", ())]
    for cell in lesson.cells:
        if cell.cell_type == "code":
            cell.source, cell.outputs, cell.execution_count = blanked(cell.source), [], None
    return lesson


def blanked(source: str) -> str:
    """Code in which `...` stands for what lay between `# begin solution` and `# end solution`."""
    result = _SOLUTION.sub(lambda block: block[1] + _blank(block[2]), source)
    if re.search(r"#\s*(begin|end) solution", result, re.IGNORECASE):
        raise FluxnbError(f"A solution's marks do not pair up in:\n{source}")
    return result


def write_lessons(folder: Path) -> list[Path]:
    """Write a lesson into `folder` for each notebook in `folder/solutions`."""
    written = []
    for source in sorted(folder.glob("solutions/*.ipynb")):
        written.append(folder / source.name)
        atomic.write_text(written[-1], nbformat.writes(student_version(nbformat.read(source, 4))) + "\n")
    return written


def _blank(block: str) -> str:
    # The blank must run, and must leave defined the name that the check asks for.
    last = ast.parse(textwrap.dedent(block)).body[-1]
    if isinstance(last, ast.Return):
        return "return ...  # your code"
    if isinstance(last, ast.Assign) and isinstance(last.targets[0], ast.Name):
        return f"{last.targets[0].id} = ...  # your answer"
    raise FluxnbError(f"A solution must end by returning its answer or by giving it a name:\n{block}")


if __name__ == "__main__":
    print(*write_lessons(bundled.NOTEBOOKS), sep="\n")
