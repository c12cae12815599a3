"""The `ldpo` command."""

import argparse
import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from .._version import __version__


def _bundled() -> Path:
    """The folder with the Snakefile: inside an installed package, or the root of a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "_bundled" if (package / "_bundled").is_dir() else package.parents[1]


def _init(folder: Path) -> None:
    config, profile = folder / "config.yaml", folder / "profiles/slurm/config.yaml"
    if config.exists():
        sys.exit(f"ldpo: {config} exists already. Edit it, or choose another folder.")
    try:
        profile.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(Path(__file__).with_name("starter.yaml"), config)
        if not profile.exists():
            shutil.copyfile(_bundled() / "workflow/profiles/slurm/config.yaml", profile)
    except OSError as error:
        sys.exit(f"ldpo: cannot write to {folder} ({error.strerror}). Choose another folder.")
    print(f"Wrote {config}. Edit it, then in that folder: ldpo run --cores 2")


def _run(options: Sequence[str]) -> None:
    chosen = ("--cores", "-c", "--jobs", "-j", "--profile", "--workflow-profile", "--executor", "-e")
    cores = [] if any(option.startswith(chosen) for option in options) else ["--cores", "all"]
    # The last of our options takes no value, so it cannot swallow a target that follows.
    ours = ["--snakefile", str(_bundled() / "Snakefile"), *cores, "--rerun-incomplete"]
    os.execv(sys.executable, [sys.executable, "-m", "snakemake", *ours, *options])


def main(arguments: Sequence[str] | None = None) -> None:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if arguments[:1] == ["run"]:
        _run(arguments[1:])
    parser = argparse.ArgumentParser(prog="ldpo", description="Periodic orbits and instantons at saddles.")
    parser.add_argument("--version", action="version", version=f"ldpo {__version__}")
    commands = parser.add_subparsers(required=True, dest="command")
    init = commands.add_parser("init", help="write a commented starter config")
    init.add_argument("folder", nargs="?", default=".", type=Path, metavar="DIR")
    commands.add_parser("run", help="run config.yaml in this folder; all options go to Snakemake")
    _init(parser.parse_args(arguments).folder)
