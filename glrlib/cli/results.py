"""The results of one command: each run's files, the CSV of estimates and the record."""

import csv
import hashlib
import json
import os
import platform
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from io import StringIO
from pathlib import Path
from typing import Any

from glrlib.book.records import COLUMNS
from glrlib.cli.execute import CAVEATS, Outcome
from glrlib.cli.folder import ESTIMATES, FORMAT_VERSION, RECORD, UNSAVED, Folder
from glrlib.cli.watch import plain

_PACKAGES = ("glrlib", "jax", "jaxlib", "numpy", "scipy", "papermill")
_LISTS = (*CAVEATS, "unshown")


@dataclass
class Run:
    number: int
    stem: str  # its files' name, without an extension
    given: dict[str, Any]
    parameters: dict[str, Any]  # the given values and the defaults
    status: str = "not run"
    error: str | None = None
    rows: list[dict[str, Any]] = field(default_factory=list)
    reassigned: dict[str, Any] = field(default_factory=dict)
    caveats: dict[str, list[str]] = field(default_factory=lambda: dict.fromkeys(_LISTS, []))
    files: list[str] = field(default_factory=list)  # those written so far

    @property
    def names(self) -> tuple[str, str, str]:
        """The notebook while it runs, the finished notebook and the page."""
        return f"{self.stem}.unfinished.ipynb", f"{self.stem}.ipynb", f"{self.stem}.html"


class Results:
    """Saved at every step, so that the record holds even if the command is killed."""

    def __init__(self, out: Path, source: Path, runs: list[Run]) -> None:
        self.folder, self.source, self.runs = Folder(out, source), source, runs
        self.unsaved = self.folder.path / UNSAVED  # the CSV, while its own file is locked
        self._assets: list[str] = []
        self._header = {
            "format_version": FORMAT_VERSION,
            "source": str(source),
            "source_sha256": hashlib.sha256(source.read_bytes()).hexdigest(),
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "platform": platform.platform(),
            "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        }

    def claim(self, overwrite: bool) -> None:
        self.folder.clear([name for run in self.runs for name in run.names], overwrite)
        self.save()

    def start(self, run: Run) -> Path:
        """Record that a run has begun, and return the path for its notebook."""
        unfinished, _, _ = run.names
        path = self.folder.create(unfinished, b"")
        run.status, run.files = "interrupted", [unfinished]  # until it proves otherwise
        self.save()
        return path

    def finish(self, run: Run, outcome: Outcome) -> Path:
        """Record what a run did, and return the path of its finished notebook."""
        unfinished, finished, _ = run.names
        run.status, run.rows, run.reassigned = "finished", outcome.rows, outcome.reassigned
        run.parameters |= outcome.parameters
        run.caveats |= outcome.caveats
        path = (self.folder.path / unfinished).replace(self.folder.create(finished, b""))
        run.files = [finished]
        self.save()
        return path

    def add_page(self, run: Run, html: bytes, assets: dict[str, bytes]) -> Path:
        """Write a run's page, and those of its assets that are not there yet."""
        for name, content in assets.items():
            if not self.folder.holds(name, content):
                self.folder.create(name, content)
                self._assets.append(name)
        _, _, page = run.names
        path = self.folder.create(page, html)
        run.files.append(page)
        return path

    def save(self) -> None:
        """Replace each file in one step, so that an interruption leaves a complete version."""
        table = self._csv()
        # Without a byte-order mark, Excel misreads all but ASCII.
        _write(self.unsaved, table if table.isascii() else "\N{BYTE ORDER MARK}" + table)
        shared = list(self._assets)
        try:
            self.unsaved.replace(self.folder.path / ESTIMATES)
        except PermissionError:  # Windows locks an open file; the next save tries again
            shared.append(UNSAVED)
        runs = [self._describe(run) for run in self.runs]
        record = self._header | {"runs": runs, "shared_files": shared}
        draft = self.folder.path / f".{RECORD}.{os.getpid()}.part"
        _write(draft, _json(record, indent=2) + "\n")
        draft.replace(self.folder.path / RECORD)

    def _describe(self, run: Run) -> dict[str, Any]:
        return {
            "run": run.number,
            "status": run.status,
            "error": run.error,
            "seed": run.parameters.get("seed"),
            "parameters": run.parameters,
            "reassigned": run.reassigned,
            **run.caveats,
            "files": run.files,
        }

    def _csv(self) -> str:
        text = StringIO()
        writer = csv.writer(text)
        names = [f"param_{name}" for name in self.runs[0].parameters]
        writer.writerow(["notebook", "run", *COLUMNS, *names])
        for run in self.runs:
            for row in run.rows:
                cells = [self.source.stem, run.number, *(row[name] for name in COLUMNS)]
                writer.writerow(map(_cell, [*cells, *run.parameters.values()]))
        return text.getvalue()


def _cell(value: object) -> object:
    """Numbers in full, lists as JSON, and text that no spreadsheet takes for a formula."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return value if value is None or isinstance(value, int | float) else _json(value)


def _json(value: object, indent: int | None = None) -> str:
    return json.dumps(plain(value), indent=indent, ensure_ascii=False)


def _write(path: Path, text: str) -> None:
    path.write_bytes(text.encode(errors="backslashreplace"))  # a file's name may not be Unicode
