"""What only a real process shows."""

import os
import signal
import subprocess
import sys

import pytest

import chaosrecon as cr
from chaosrecon_cli import main

COMMAND = [sys.executable, "-m", "chaosrecon_cli"]


@pytest.fixture(autouse=True)
def interruptible():
    """A shell that runs the tests in the background has them ignore SIGINT."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def test_help_imports_no_numerical_library():
    code = (
        "import sys; from chaosrecon_cli import main\n"
        f"for name in {[[], *([name] for name in main.commands)]}:\n"
        "    main([*name, '--help'], standalone_mode=False)\n"
        "sys.exit(', '.join({'jax', 'numpy', 'pandas', 'matplotlib'} & set(sys.modules)) or None)"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, encoding="utf-8")
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count("Usage:") == len(main.commands) + 1


def test_greek_letters_survive_a_terminal_without_them():
    env = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    result = subprocess.run([*COMMAND, "forecast", "--help"], capture_output=True, env=env)
    assert result.returncode == 0 and b"u03bb1" in result.stdout


def test_a_netcdf_file_cut_short_ends_with_status_1(here):
    cr.write(cr.observe([0.5, 0.25] * 500), path := here / "cut.nc")
    path.write_bytes(path.read_bytes()[:3000])
    result = subprocess.run([*COMMAND, "lyap", "cut.nc"], capture_output=True)
    assert result.returncode == 1 and b"cut short" in result.stderr


def test_ctrl_c_ends_a_long_run_cleanly(here):
    line = ["lyap", "henon", "-T", "1e12", "--progress", "-o", "out.nc"]
    with subprocess.Popen([*COMMAND, *line], stderr=subprocess.PIPE) as process:
        try:
            progress = process.stderr.read(20)
            process.send_signal(signal.SIGINT)
            rest = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert b"%" in progress + rest and b"Traceback" not in rest
    assert (process.returncode, rest.split()[-1], os.listdir(here)) == (130, b"Interrupted.", [])


def test_ctrl_c_in_a_finaliser_is_not_lost(shell, here):
    code = "import time\nclass A:\n def __del__(self): raise KeyboardInterrupt\nA()\n"
    (here / "slow.py").write_text(code + "for _ in range(1000): time.sleep(0.01)")
    assert shell("lyap slow.py:system", exit_code=130).stderr == "Interrupted.\n"


def test_ctrl_c_disguised_as_another_error_is_recognised(shell, here):
    code = "import signal\ntry: signal.raise_signal(2)\nexcept BaseException: pass\n"
    (here / "masked.py").write_text(code + "raise ImportError")
    assert shell("lyap masked.py:system", exit_code=130).stderr == "Interrupted.\n"
