"""One Snakemake process's view of the project. All that ldpo reads of Snakemake's own objects is read here."""

import atexit
import gc
import os
import shlex
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._config.reader import from_module, read_config
from .._errors import InputError, refusing
from .._potential.process import SAFE_PATH
from .._store.files import write_text
from .._store.hashes import fingerprint
from . import publish, receipts
from .bundle import SCRIPTS
from .project import Project

_PLANS = Path(".snakemake/ldpo")
_DEFAULT_RATE = (100, 1)  # jobs, seconds
_PLAN_LIFETIME = 60 * 86400  # seconds: longer than any job waits in a queue


def _settings(workflow: Any) -> tuple[list[Path], dict[str, Any], bool, bool, Path]:
    """Snakemake documents none of these, so a release that moves them must say so plainly."""
    try:
        given, modifier = workflow.config_settings, workflow.modifier
        results = Path(modifier.modify_path("results/orbits.csv")).parent
        files = [Path(path) for path in given.configfiles]
        return files, dict(given.config), workflow.is_main_process, not modifier.is_main_snakefile(), results
    except AttributeError as error:
        raise InputError(f"this Snakemake is not supported ({error}). Install snakemake 9.27.") from None


class Session:
    """The main process plans, and saves the plan. The Snakemake inside a cluster job loads it."""

    def __init__(self, workflow: Any, config: Mapping[str, Any], server: str) -> None:
        self._workflow, self._server = workflow, server
        with refusing():
            files, overrides, is_main, is_module, results = _settings(workflow)
            folder = _PLANS / fingerprint(str(results))
            self.variable = f"LDPO_PLAN_{folder.name}"
            self.outdated = str(folder / "outdated")
            if is_main:
                # Not Snakemake's own reading, which merges a user's systems with others and overlooks duplicate keys.
                files = [] if is_module and config else files or [Path("config.yaml")]
                parsed = read_config(files, overrides) if files else from_module(config)
                self.project = Project.of(parsed, Path(os.path.relpath(files[-1].parent if files else ".")), results)
                self.project.inherited = receipts.inherited(results)
                self._plan_file = self._save(folder)
                self._mark_outdated()
            else:
                self._plan_file = self._submitted(folder)
                self.project = Project.from_json(self._plan_file.read_text())
        os.environ[self.variable] = str(self._plan_file)

    def _save(self, folder: Path) -> Path:
        text = self.project.to_json()
        for old in folder.glob("*.json"):
            if old.stat().st_mtime < time.time() - _PLAN_LIFETIME:
                old.unlink(missing_ok=True)
        write_text(path := folder / f"{fingerprint(text)}.json", text)
        return path

    def _mark_outdated(self) -> None:
        """An input of the tables that is new just when they were made for another config.

        Snakemake alone would keep them if its records are lost or were touched, and only a table is asked for.
        """
        current = publish.are_current(self.project)
        if not current or not os.path.exists(self.outdated):
            write_text(self.outdated, str(time.time()))
        if current:
            os.utime(self.outdated, (0, 0))

    def _submitted(self, folder: Path) -> Path:
        """Where a site drops the environment, the latest plan serves; a job that is not in it refuses to run."""
        named = [Path(os.environ[self.variable])] if self.variable in os.environ else folder.glob("*.json")
        if not (plans := [path for path in named if path.exists()]):
            raise InputError(f"the submitted plan in {folder} is gone. Run again, and leave .snakemake in place.")
        return max(plans, key=lambda path: path.stat().st_mtime)

    def command(self, output: str, threads: int) -> str:
        """It starts a job, given the script and the log."""
        # Snakemake's benchmark measures the processes below its own shell, which a job of the server is not.
        server = "" if any(rule.benchmark for rule in self._workflow.rules) else self._server
        client = [sys.executable, "-S", "-P", str(SCRIPTS / "run.py"), server]
        return shlex.join([*client, str(self._plan_file), str(output), str(threads)])

    def start(self) -> None:
        """Lift Snakemake's default limit on the rate of jobs, which means nothing on a single machine.

        Under any limit, each finished job leaves a timer that reviews all waiting jobs once a second.
        """
        if not getattr(self._workflow, "local_exec", True) and "PYTHONSAFEPATH" not in os.environ:
            os.environ.update({"PYTHONSAFEPATH": "1", SAFE_PATH: "1"})  # a job starts 'python -m' beside users' files
        with suppress(AttributeError):  # a Snakemake that is built otherwise is only slower
            limit = self._workflow.scheduler.job_rate_limiter
            if self._workflow.local_exec and (limit.max_jobs, limit.timespan) == _DEFAULT_RATE:
                self._workflow.scheduler.job_rate_limiter = None

    def finish(self) -> None:
        """After a run that may have been partial, as with --until, or only pretended, as with --touch."""
        project, results = self.project, self.project.results
        if publish.are_current(project):
            publish.clean_up(project)
            drawn = sum((results / path).exists() for path in project.figure_files() if path.endswith("png"))
            figures = f"{drawn} figures, as PDF and PNG: {results}/figures\n" * bool(drawn)
            sys.stderr.write(f"ldpo: done.\n{(results / 'summary.txt').read_text(encoding='utf-8')}{figures}")
        else:
            print("ldpo: the tables were not rebuilt, and do not show this config. Run again in full.", file=sys.stderr)
        for thread in threading.enumerate():  # a limit on the rate leaves timers that delay the exit by a second
            if isinstance(thread, threading.Timer):
                thread.cancel()
        atexit.register(gc.freeze)  # or Python searches all that Snakemake has imported for garbage, to no purpose
        if getattr(self._workflow, "touch", False) and not all((results / p).exists() for p in project.figure_inputs()):
            write_text(results / project.stamps["figures"], str(time.time()))  # so the next run draws them again
