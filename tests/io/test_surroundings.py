"""Threads, locks, full disks and limits on memory."""

import errno
import os
import re
import resource
import shutil
import subprocess
import sys
import time
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import jax
import numpy as np
import openpyxl
import psutil
import pytest

import chaosrecon as cr
from chaosrecon import _memory
from chaosrecon._checks import require_memory
from chaosrecon.io.atomic import require_writable

MODEL = Path(__file__).parents[1] / "learning" / "model-format-1.nc"
MIB = 2**20


def test_the_library_never_swaps_the_warning_filters():
    """They belong to the process, so two threads can leave an "ignore" in place for good."""
    swaps = re.compile(
        r"^(?! *>>>).*warnings\.(catch_warnings|simplefilter|filterwarnings)\(", re.M
    )
    sources = Path(cr.__file__).parent.rglob("*.py")
    assert not [path.name for path in sources if swaps.search(path.read_text(encoding="utf-8"))]


@pytest.mark.filterwarnings("error")
def test_a_workbooks_decorations_raise_no_warning(tmp_path):
    book = openpyxl.Workbook()
    for row in [("t", "x"), *((t, t * t % 7) for t in range(60))]:
        book.active.append(row)
    book.save(tmp_path / "plain.xlsx")
    extension = '<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst>'
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain:
        parts = {name: plain.read(name).decode() for name in plain.namelist()}
    with zipfile.ZipFile(path := tmp_path / "a.xlsx", "w") as decorated:
        for name, text in parts.items():
            text = re.sub("<cellStyles.*</cellStyles>", "", text)
            decorated.writestr(name, text.replace("</worksheet>", f"{extension}</worksheet>"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        openpyxl.load_workbook(path)
    assert len(caught) == 2
    assert cr.read(path).state[:4, 0].values.tolist() == [0, 1, 4, 2]


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [("time", "x"), *((datetime(2024, 1, 1, 0, t), t * t % 7) for t in range(60))]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    return tmp_path / "a.xlsx"


def test_no_library_hides_our_warnings_for_a_moment_while_a_file_is_read(workbook, monkeypatch):
    """Any other thread that saves and restores the filters in that moment makes it last."""
    hidden = []

    def note(action, category=Warning, *_, **__):
        hidden.extend([category] * (action == "ignore"))

    workbook.with_suffix(".csv").write_text("date;x\n30.01.2024;1,5\n31.01.2024;2,5\n")
    cr.write(cr.read(workbook), workbook.with_suffix(".nc"))
    with monkeypatch.context() as patch:
        patch.setattr(warnings, "simplefilter", note)
        for suffix in (".xlsx", ".csv", ".nc"):
            cr.read(workbook.with_suffix(suffix))
    assert not [kind for kind in hidden if issubclass(cr.ChaosReconWarning, kind)]


def test_threads_that_read_leave_the_warning_filters_as_they_were(workbook, monkeypatch):
    cr.read(workbook)  # A library may add filters as it is imported.
    filters, add = list(warnings.filters), warnings.simplefilter

    def add_and_let_others_in(*arguments):
        add(*arguments)
        time.sleep(0.002)

    with monkeypatch.context() as patch, ThreadPoolExecutor(8) as threads:
        patch.setattr(warnings, "simplefilter", add_and_let_others_in)
        assert len(list(threads.map(cr.read, [workbook] * 16))) == 16
    assert warnings.filters == filters


def test_a_locked_model_is_not_called_damaged(tmp_path, monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    path = shutil.copy(MODEL, tmp_path)
    code = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, path], **pipes) as holder:
        holder.stdout.readline()
        assert cr.is_model(path)
        with pytest.raises(cr.InputError, match=r"is locked.*Close it"):
            cr.load(path)
        with pytest.raises(cr.InputError, match=r"is locked.*Close it"):
            cr.fit(np.sin(np.arange(1000)), checkpoint=path)
        holder.communicate(b"\n")
    assert cr.load(path).dt == 0.03


def test_a_store_on_a_full_disk_ends_with_an_error_and_no_crash(tmp_path):
    code = (
        "import resource, chaosrecon as cr\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))\n"
        "cr.sweep(lambda a: [a] * 5000, {'a': [1]}, store='.')"
    )
    paths = {"PYTHONPATH": str(Path(cr.__file__).parents[1])}
    command = [sys.executable, "-B", "-c", code]
    run = subprocess.run(command, cwd=tmp_path, env=os.environ | paths, capture_output=True)
    assert (run.returncode, os.listdir(tmp_path)) == (1, ["job.json"])
    assert b"disk is full" in run.stderr.splitlines()[-1]


def test_a_folder_that_refuses_is_asked_only_once(tmp_path, monkeypatch):
    tries = []

    def refuse(path, *_, **__):
        tries.append(path)
        assert len(tries) < 5
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as patch, pytest.raises(cr.InputError, match="Permission denied"):
        patch.setattr(os, "open", refuse)
        require_writable(tmp_path / "a.nc")
    assert len(tries) == 1


def test_matrix_products_keep_all_their_digits_on_any_device():
    """A CPU always does, so this looks at what the compiler is asked for."""
    asked = []

    def rule(u, params, t):
        product = jax.make_jaxpr(lambda v: v @ v)(np.eye(2, dtype=np.float32))
        asked.extend(product.eqns[-1].params["precision"] or [None])
        return 0.5 * u

    system = cr.Map(rule, [1.0])
    with jax.default_matmul_precision("bfloat16"):
        cr.trajectory(system, 5)
        cr.lyapunovspectrum(system, 200)
        assert jax.config.jax_default_matmul_precision == "bfloat16"
    assert set(asked) == {jax.lax.Precision.HIGHEST}


def assert_room(mib, words):
    require_memory(0.7 * mib * MIB, "It", "")
    with pytest.raises(cr.InputError, match=f"is free under .*{words}"):
        require_memory(0.9 * mib * MIB, "It", "")


@pytest.mark.parametrize(
    ("line", "mount", "names"),
    [
        ("0::/job/step", "/ {} rw - cgroup2 cgroup2 rw", ("max", "current", "")),
        ("0::/pod/job/step", "/pod {} rw - cgroup2 cgroup2 rw", ("max", "current", "")),
        (
            "4:memory:/job/step",
            "/ {} rw shared:9 - cgroup cgroup rw,memory",
            ("limit_in_bytes", "usage_in_bytes", "total_"),
        ),
    ],
)
def test_an_enclosing_control_group_binds(tmp_path, monkeypatch, line, mount, names):
    limit, used, prefix = names
    (tmp_path / "job/step").mkdir(parents=True)
    files = {
        "cgroup": f"5:cpu:/other\n{line}\n",
        "mountinfo": f"30 24 0:26 {mount.format(tmp_path)}\n",
        f"job/step/memory.{limit}": "max" if limit == "max" else 2**63 - 4096,
        f"job/memory.{limit}": 500 * MIB,
        f"job/memory.{used}": 450 * MIB,
        "job/memory.stat": f"anon 1\n{prefix}inactive_file {50 * MIB}\n",
    }
    for name, content in files.items():
        (tmp_path / name).write_text(str(content))
    monkeypatch.setattr(_memory, "_PROCESS", tmp_path)
    assert_room(100, "container or job")


@pytest.mark.parametrize("cpus", [0, 4])
def test_a_slurm_request_binds(monkeypatch, cpus):
    request = psutil.Process().memory_info().rss // MIB + 200
    monkeypatch.setenv("SLURM_MEM_PER_NODE", str(request * (not cpus)))
    monkeypatch.setenv("SLURM_MEM_PER_CPU", str(request // 4))
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", str(cpus))
    assert_room(200, "SLURM")


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces it.")
def test_ulimit_binds():
    limits = resource.getrlimit(resource.RLIMIT_AS)
    room = psutil.Process().memory_info().vms + 1000 * MIB
    resource.setrlimit(resource.RLIMIT_AS, (room, limits[1]))
    try:
        assert_room(1000, "ulimit -v")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
