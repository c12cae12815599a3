"""As a user installs it: a new environment, far from the checkout."""

import os
import subprocess
import sys
import tomllib

import pytest
from support import ROOT, read_csv

pytestmark = pytest.mark.install


@pytest.mark.parametrize("source", ["wheel", "git", "lowest"])
def test_init_and_run(tmp_path, source):
    def run(*arguments, cwd=tmp_path):
        environment = os.environ | {"PATH": os.defpath, "LDPO_CACHE_DIR": str(tmp_path / "cache")}
        subprocess.run(arguments, cwd=cwd, env=environment, check=True)

    def listing():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("env/lib/*/site-packages/ldpo/**/*")}

    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    run(sys.executable, "-m", "venv", "env")
    versions = ["--constraint", ROOT / "requirements.lock"]
    if source == "lowest":  # the very bounds of pyproject.toml, all at once
        requirement, declared = ROOT, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
        versions = [line.replace(">=", "==").partition(",")[0] for line in declared]
    run(sys.executable, "-m", "pip", "--python", "env", "install", "--quiet", *versions, requirement)
    installed = listing()

    run(tmp_path / "env/bin/ldpo", "init", "study")
    run(tmp_path / "env/bin/ldpo", "run", "--cores", "2", cwd=tmp_path / "study")
    rows = read_csv(tmp_path / "study/results/orbits.csv")
    assert [row["status"] for row in rows] == ["ok"] * 3
    assert float(rows[1]["period"]) == pytest.approx(3.6139535733, rel=1e-9)
    head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT, text=True).strip()
    assert head in (tmp_path / "study/results/provenance.json").read_text()
    run(tmp_path / "env/bin/ldpo", "run", "--report", "report.html", cwd=tmp_path / "study")
    assert "The two valleys" in (tmp_path / "study/report.html").read_text()
    assert len(list(tmp_path.glob("study/results/figures/*/*.p??"))) == 10
    assert installed and listing() == installed  # so the installation may be read-only
