import multiprocessing
import os
import pickle
import platform
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import xarray as xr

import ldpo

PROGRAM = """
import sys, ldpo
print(ldpo.System("exp(x)*y", coordinates=["x", "y"]).energy([1.0, 2.0]), "numba" in sys.modules)
"""


def start(cache, **environment):
    environment = os.environ | {"LDPO_CACHE_DIR": str(cache)} | environment
    return subprocess.Popen([sys.executable, "-c", PROGRAM], env=environment, stdout=subprocess.PIPE, text=True)


def compiled(process):
    value, imported_numba = process.communicate()[0].split()
    assert abs(float(value) - 5.43656365691809) < 1e-14
    return imported_numba == "True"


@pytest.mark.long
def test_survives_concurrent_first_use_torn_entries_and_other_cpus(tmp_path):
    assert any([compiled(process) for process in [start(tmp_path) for _ in range(3)]])  # noqa: C419
    (entry,) = tmp_path.iterdir()
    assert not compiled(start(tmp_path))

    entry.write_bytes(entry.read_bytes()[:200])
    assert compiled(start(tmp_path))
    assert not compiled(start(tmp_path))

    assert compiled(start(tmp_path, NUMBA_CPU_NAME="generic"))
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.long
def test_the_other_stepper_loads_without_numba(tmp_path):
    program = """
import sys, ldpo
slope = ldpo.System("-x", coordinates=["x"], kinetic="p_x^2/2")
print(ldpo.descriptor(slope, [0.0], [3.0], tau=2), "numba" in sys.modules)
"""
    environment = os.environ | {"LDPO_CACHE_DIR": str(tmp_path)}
    for imported in ("True", "False"):
        length, numba = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True).split()
        assert float(length) == pytest.approx(8, abs=1e-12) and numba == imported


def test_works_where_it_cannot_write(tmp_path):
    (tmp_path / "file").touch()  # even root cannot make a folder under a file
    assert compiled(start(tmp_path / "file" / "cache"))


@pytest.mark.parametrize("setting", [{"NUMBA_ENABLE_AVX": "0"}, {"NUMBA_OPT": "0"}])
@pytest.mark.long
def test_numba_s_settings_work_and_leave_the_usual_kernel_alone(tmp_path, setting):
    assert compiled(start(tmp_path, **setting))
    assert compiled(start(tmp_path))


def test_it_is_private_and_runs_nothing_that_others_could_write(tmp_path):
    assert compiled(start(tmp_path / "cache"))
    (entry,) = (tmp_path / "cache").iterdir()
    assert [path.stat().st_mode & 0o777 for path in (entry.parent, entry)] == [0o700, 0o600]
    entry.chmod(0o666)
    assert compiled(start(tmp_path / "cache"))


@pytest.mark.long
def test_a_used_system_goes_to_another_process():
    system = ldpo.System(lambda x, y: (x**2 - 1) ** 2 + 2 * y**2, saddle=[0, 0])
    here = ldpo.find_orbits(system, 1.5)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        xr.testing.assert_identical(pool.submit(ldpo.find_orbits, system, 1.5).result(), here)
    deep = ldpo.System("+".join(f"exp({k}e-3*x)" for k in range(1, 1500)), coordinates="x").model.potential.energy
    assert pickle.loads(pickle.dumps(deep)).key == deep.key


@pytest.mark.skipif(platform.machine() != "x86_64", reason="elsewhere subnormal numbers cost nothing")
def test_trajectories_flush_subnormal_numbers_and_leave_the_processor_as_it_was():
    slope = ldpo.System("a*x", coordinates="x", parameters={"a": 1e-310})
    assert slope.model.only_dynamics().advance(np.zeros(2), 1.0).tolist() == [0, 0]
    assert slope.energy([1.0]) == 1e-310 and np.float64(1e-300) * 1e-10 > 0
