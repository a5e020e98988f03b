"""Re-execute chapters in place, ready for Jupyter and with nothing that changes from run to run."""

import argparse
import ast
import re
import textwrap
from collections.abc import Iterable
from copy import deepcopy
from pathlib import Path

import nbformat
from myst_nb.ext.glue import GLUE_PREFIX
from nbclient import NotebookClient
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

from glrlib.book.claims import assigned, digest
from glrlib.book.extension import DEFINITIONS
from glrlib.book.text import glued_forms

KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
LANGUAGE = {"file_extension": ".py", "name": "python", "pygments_lexer": "ipython3"}
EDITOR_STATE = ("collapsed", "execution", "jupyter", "papermill", "scrolled", "trusted")

# What Jupyter must hide, for each tag that folds a cell on the site.
FOLDS = {
    "hide-input": ["source_hidden"],
    "hide-output": ["outputs_hidden"],
    "hide-cell": ["source_hidden", "outputs_hidden"],
}
CHECK_LABEL = "Check the parameters"
WATCH_COMMENT = "# Written by make refresh, so that the chapter notices an edited model."
MODEL_PART = re.compile(
    r"def |[\w, ()]+ = (.*(\bModel\(|\bJoint\(|\breplace\(|\bstats\.|\blambda\b)|[-\d(), .]+$)"
)

NOTE_ID = "jupyter-note"
NOTE = f"""\
**To run this chapter** you need glrlib. In a clone of its repository, run `make lab`, or
`pip install -e ".[lab]"` with Python 3.11 or later.

Click a folded cell to open it. Where the text says {{glue:text}}`name`, the number is under the
cell that computes it, as `name = …`. Other words in braces become links and boxes in the built
book. ${DEFINITIONS}$"""


def refresh(path: Path, execute: bool = True) -> None:
    """Execute the notebook at `path`, tidy it and store it. If a cell fails, change nothing."""
    notebook = nbformat.read(path, as_version=4)
    _watch_models(notebook)
    if execute:
        NotebookClient(
            notebook,
            kernel_name=KERNEL["name"],
            timeout=300,
            coalesce_streams=True,
            resources={"metadata": {"path": str(path.parent)}},
        ).execute()
    path.write_text(nbformat.writes(tidied(notebook)) + "\n", encoding="utf-8", newline="\n")


def tidied(notebook: NotebookNode) -> NotebookNode:
    """A copy of `notebook` as a chapter is stored. Tidying it again changes nothing."""
    notebook = deepcopy(notebook)
    notebook.metadata.update(kernelspec=KERNEL, language_info=LANGUAGE)
    # The tag keeps the note off every built page, and those have the macros already.
    note = new_markdown_cell(NOTE, id=NOTE_ID, metadata={"tags": ["remove-cell"]})
    notebook.cells = [note, *(cell for cell in notebook.cells if cell.get("id") != NOTE_ID)]
    for cell in notebook.cells:
        for key in EDITOR_STATE:
            cell.metadata.pop(key, None)
        if cell.cell_type == "code":
            _fold(cell)
            _show_glued_text(cell)
    _watch_models(notebook)
    return notebook


def _watch_models(notebook: NotebookNode) -> None:
    """End the check cell with the call by which the chapter notices an edited model."""
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    names = dict.fromkeys(
        name
        for cell in code
        if not folded_parts(cell) and "parameters" not in cell.metadata.get("tags", [])
        for name in _model_parts(cell.source)
    )
    digests = [digest(cell.source) for cell in code if names.keys() & assigned(cell.source)]
    call = f"book.watch_models(\n{_literal(names)}\n{_literal(digests)}\n)"
    for cell in code:
        if "check-parameters" in cell.metadata.get("tags", []) and names:
            own = cell.source.partition(WATCH_COMMENT)[0].rstrip()
            cell.source = f"{own}\n\n{WATCH_COMMENT}\n{call}"


def _model_parts(source: str) -> list[str]:
    """The functions, models and distributions that a cell defines, and its constants."""
    statements = [ast.unparse(statement) for statement in ast.parse(source).body]
    parts = [text for text in statements if MODEL_PART.match(text) and "estimate(" not in text]
    return [name for text in parts for name in assigned(text) if name != "_"]


def _literal(words: Iterable[str]) -> str:
    lines = textwrap.wrap(" ".join(words), 80, drop_whitespace=False)
    return "\n".join(f'    "{line}"' for line in lines) + ","


def folded_parts(cell: NotebookNode) -> list[str]:
    return [part for tag in cell.metadata.get("tags", []) for part in FOLDS.get(tag, [])]


def _fold(cell: NotebookNode) -> None:
    if parts := folded_parts(cell):
        cell.metadata.jupyter = dict.fromkeys(parts, True)
        if "check-parameters" in cell.metadata.tags:
            own = cell.metadata.get("mystnb", {})
            cell.metadata.mystnb = {"code_prompt_show": CHECK_LABEL, **own}


def _show_glued_text(cell: NotebookNode) -> None:
    """Give each stored glued text every form that executing the cell would give it."""
    for output in cell.outputs:
        if quoted := output.get("data", {}).get(GLUE_PREFIX + "text/plain"):
            output.data = glued_forms(output.metadata.scrapbook.name, ast.literal_eval(quoted))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="+", type=Path, metavar="NOTEBOOK")
    parser.add_argument(
        "--no-execute", dest="execute", action="store_false", help="keep the stored results"
    )
    arguments = parser.parse_args()
    for path in arguments.notebooks:
        print("Executing" if arguments.execute else "Tidying", path, flush=True)
        refresh(path, arguments.execute)
