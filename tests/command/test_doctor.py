import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import pilotloop as pl
from helpers import command


def doctor(**environment):
    return command("doctor", env=os.environ | environment)


@pytest.fixture
def copy(tmp_path):
    """A copy of the package that comes first on the path."""
    return shutil.copytree(Path(pl.__file__).parent, tmp_path / "gnuradio" / "pilotloop")


def test_a_healthy_install_passes(tmp_path):
    (tmp_path / "pilotloop_transmitter.block.yml").touch()
    result = doctor(GRC_BLOCKS_PATH=str(tmp_path))
    assert result.returncode == 0
    assert {line.split()[0] for line in result.stdout.splitlines()} == {"ok"}


def test_blocks_off_companions_path(tmp_path):
    assert (
        f"cure: GRC_BLOCKS_PATH={sys.prefix}/share"
        in doctor(GRC_BLOCKS_PATH="", HOME=str(tmp_path)).stdout
    )


def test_a_missing_extension(copy):
    next(copy.glob("_native*.so")).unlink()
    result = doctor(PYTHONPATH=str(copy.parents[1]))
    assert (result.returncode, "missing extension" in result.stdout) == (1, True)


def test_a_numpy_mismatch(tmp_path):
    (tmp_path / "numpy.py").write_text("__version__ = '9.0.0'")
    result = doctor(PYTHONPATH=str(tmp_path))
    assert (result.returncode, "NumPy mismatch" in result.stdout) == (1, True)
    assert "pip install numpy==" in result.stdout


def test_the_wrong_python(copy, tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    arguments = [tmp_path / "bare/bin/python", "-m", "gnuradio.pilotloop", "doctor"]
    result = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (result.returncode, "wrong Python" in result.stdout) == (1, True)
    assert "-m venv --system-site-packages" in result.stdout
