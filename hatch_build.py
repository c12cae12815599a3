"""Writes the commit into a built package, where ldpo._version reads it."""

import runpy
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CommitHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        package = Path(self.root) / "src/ldpo"
        commit = runpy.run_path(str(package / "_version.py"))["commit"]()
        if commit and version != "editable" and not (package / "_commit.txt").exists():
            self._folder = tempfile.TemporaryDirectory()
            (file := Path(self._folder.name) / "_commit.txt").write_text(commit)
            build_data["force_include"][str(file)] = f"{'src/' * (self.target_name == 'sdist')}ldpo/_commit.txt"
