import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from slurm import cluster, wait_for
from support import ROOT, command, digests, read_csv, snakemake, write_config

pytestmark = pytest.mark.cluster

SWEEP = {
    "barrier": {
        "potential": "gaussian_barrier",
        "parameters": {"omega_y": [1.5, 2]},
        "energies": {"start": 2.1, "stop": 4, "count": 10},
    },
    "bec": {"potential": "dipolar_bec", "energies": [600000, 425000]},
    "wave": {
        "potential": "x^4/4 - x^2/2 - 0.3*x*cos(w*t)",
        "coordinates": ["x"],
        "parameters": {"w": [1, 2]},
        "saddle": [0],
        "driving": {"period": "2*pi/w", "friction": 0.1},
    },
}
# What a cluster without accounting needs, and quicker polling.
SITE = [
    "--slurm-status-command",
    "squeue",
    "--slurm-init-seconds-before-status-checks",
    "2",
    "--slurm-no-account",
]


def test_a_sweep_survives_a_cancelled_job_and_equals_a_local_run(tmp_path):
    local, remote = (write_config(tmp_path / name, SWEEP) for name in ("local", "remote"))
    with (
        tempfile.TemporaryDirectory() as folder,
        cluster(Path(folder)) as environment,
    ):  # sockets need a short path

        def slurm(*arguments):
            return subprocess.check_output(arguments, env=environment, text=True)

        def job_in_mid_chain():
            """One whose grid is written, while its last stage is not."""
            for job in slurm("squeue", "--noheader", "--states=RUNNING", "--format=%i").split():
                for log in remote.glob(f".snakemake/slurm_logs/**/{job}.log"):
                    grid = re.search(r"results/stages/\w+/grid/(\S+?)\.\w+\.nc", log.read_text())
                    if (
                        grid
                        and (remote / grid[0]).exists()
                        and not list(remote.glob(f"results/stages/*/simplex/{grid[1]}*"))
                    ):
                        return job
            return None

        arguments = command(remote, "--profile", str(ROOT / "workflow/profiles/slurm"), *SITE)
        with subprocess.Popen(arguments, env=environment) as run:
            try:
                victim = wait_for(job_in_mid_chain, "a job to cancel", seconds=300)
                slurm("scancel", victim)
                assert run.wait(timeout=1500) == 0
            finally:
                run.kill()
        lines = slurm("squeue", "--noheader", "--states=all", "--format=%i %T %m").splitlines()

    states = {job: (state, int(memory.rstrip("M"))) for job, state, memory in map(str.split, lines)}
    state, memory = states.pop(victim)
    assert state == "CANCELLED" and {state for state, _ in states.values()} == {"COMPLETED"}
    assert 2 * memory in [memory for _, memory in states.values()]  # the retry asked for more
    snakemake(local)
    assert [row["status"] for row in read_csv(remote / "results/orbits.csv")] == ["ok"] * 22
    assert [row["status"] for row in read_csv(remote / "results/transition_states.csv")] == ["ok"] * 2
    assert digests(remote) == digests(local)


def test_a_molecule_s_job_asks_for_what_its_calls_need(tmp_path):
    folder = shutil.copytree(
        ROOT / "examples/molecule", tmp_path / "molecule", ignore=shutil.ignore_patterns("results", ".*")
    )
    arguments = command(folder, "results/rates.csv", "--profile", str(ROOT / "workflow/profiles/slurm"), *SITE)
    with tempfile.TemporaryDirectory() as sockets, cluster(Path(sockets)) as environment:
        subprocess.run([*arguments, "--set-threads", "molecule=2"], env=environment, check=True, timeout=900)
        asked = subprocess.check_output(["squeue", "-h", "--states=all", "--format=%C %m"], env=environment, text=True)
    assert "2 2000M" in asked.splitlines()
    assert {row["uniform_status"] for row in read_csv(folder / "results/rates.csv")} == {"ok"}
