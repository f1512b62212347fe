"""A sweep's folder: ``sweep.csv``, which survives an interruption, and ``sweep.json``."""

import csv
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bpmsr_ros.errors import InputError

VERSION = 1


def cell(value: Any) -> str:
    """Write a value for a CSV file, so that no spreadsheet takes text for a formula."""
    if not isinstance(value, str):
        return json.dumps(value)
    return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


class SweepFolder:
    """``identity`` is what every sweep into this folder must share; another's is left untouched.

    ``plugins`` are fingerprints by name. A later sweep may add to them, and never change one.
    """

    def __init__(self, folder: Path, identity: Mapping[str, Any], plugins: Mapping[str, str]):
        self._table, manifest = folder / "sweep.csv", folder / "sweep.json"
        identity, columns = {"version": VERSION, **identity}, identity["columns"]
        #: The finished runs.
        self.rows: list[list[str]] = []
        stored: dict[str, str] = {}
        if self._table.exists():
            found = _read_manifest(manifest)
            stored = found.pop("plugins", {})
            if found != identity or not isinstance(stored, dict):
                raise InputError(
                    f"{folder}: holds the results of another sweep; choose another --out"
                )
            self.rows = self._read_rows(len(columns))
            stored = stored if self.rows else {}
        for title in [t for t, mark in plugins.items() if stored.get(t, mark) != mark]:
            raise InputError(
                f"{folder}: holds results from before the {title} was edited; choose another --out"
            )
        if not self._table.exists() or plugins.keys() - stored.keys():
            folder.mkdir(parents=True, exist_ok=True)
            used = {"plugins": stored | dict(plugins)} if plugins else {}
            manifest.write_text(json.dumps(identity | used, indent=1))
        if not self._table.exists():
            self.add([cell(column) for column in columns])

    def add(self, row: list[str]) -> None:
        with self._table.open("a", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerow(row)

    def _read_rows(self, width: int) -> list[list[str]]:
        table, content = self._table, self._table.read_bytes()
        whole = content[: content.rfind(b"\n") + 1]
        rows = list(csv.reader(io.StringIO(whole.decode("utf-8-sig", errors="replace"))))
        if not rows or any(len(row) != width for row in rows if row):
            raise InputError(f"{table}: was changed since the sweep wrote it; choose another --out")
        if whole != content:
            # A kill cut the last row short.
            with table.open("r+b") as file:
                file.truncate(len(whole))
        return [row for row in rows[1:] if row]


def columns_in(folder: Path) -> Any:
    return _read_manifest(folder / "sweep.json").get("columns")


def _read_manifest(path: Path) -> dict[str, Any]:
    try:
        found = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return found if isinstance(found, dict) else {}
