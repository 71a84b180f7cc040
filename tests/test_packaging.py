"""Installing with CMake, and what pip would do. .ci/environment tries wheels and git addresses."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT

pytestmark = [pytest.mark.packaging, pytest.mark.timeout(900)]
BASE_PYTHON = f"{sys.base_prefix}/bin/python3"
CORE = Path(sys.prefix, "build/lib/libpilotloop_core.a")  # from scripts/setup
PROBE = """
import numpy
from gnuradio import gr, pilotloop
pilotloop.transmitter(pilotloop.link_config())
print(pilotloop.__file__, numpy.__version__)
"""


def call(*arguments, **options):
    result = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def assert_works(python, prefix, **environment):
    options = {"cwd": prefix, "env": os.environ | environment}
    location, numpy_version = call(python, "-c", PROBE, **options).split()
    assert location.startswith(str(prefix))
    assert numpy_version == np.__version__
    assert "5 blocks" in call(prefix / "bin" / "pilotloop", "run", "--blocks", 5, **options)
    assert (prefix / "share/gnuradio/grc/blocks/pilotloop_framer.block.yml").exists()


@pytest.fixture
def source(tmp_path):
    skipped = shutil.ignore_patterns(".*", "build", "*.so", "__pycache__")
    return shutil.copytree(ROOT, tmp_path / "source", ignore=skipped)


def test_pip_keeps_gnu_radios_numpy_even_if_not_told_to(source, tmp_path):
    call(BASE_PYTHON, "-m", "venv", "--system-site-packages", tmp_path / "venv")
    plan = "install", "--dry-run", "--quiet", "--report", "-", f"{source}[cvxpy,dask]"
    report = json.loads(call(tmp_path / "venv/bin/pip", *plan))
    names = {each["metadata"]["name"].lower() for each in report["install"]}
    assert "gr-pilotloop" in names
    assert "numpy" not in names


def test_cmake_and_make_install(source, tmp_path):
    build, prefix = tmp_path / "build", tmp_path / "prefix"
    options = [f"-DCMAKE_INSTALL_PREFIX={prefix}", "-DPILOTLOOP_NATIVE_TESTS=ON"]
    if CORE.exists():
        options += [f"-DPILOTLOOP_CORE={CORE}", "-DCMAKE_CXX_FLAGS_RELEASE=-DNDEBUG"]
    call("cmake", "-S", source, "-B", build, f"-DPython_EXECUTABLE={sys.executable}", *options)
    call("make", "-j2", "install", cwd=build)
    (packages,) = prefix.glob("lib/python*/*-packages")
    assert_works(sys.executable, prefix, PYTHONPATH=str(packages))

    warming_up, afterwards = np.loadtxt(call(build / "count_allocations").splitlines()).T
    assert warming_up.all()
    assert not afterwards.any()


@pytest.mark.parametrize(
    ("option", "named"),
    [
        ("-DCMAKE_DISABLE_FIND_PACKAGE_Eigen3=ON", "libeigen3-dev"),
        ("-DCMAKE_DISABLE_FIND_PACKAGE_Python=ON", "python3-dev"),
        ("-DCMAKE_CXX_COMPILER=NOTFOUND", "g++"),
    ],
)
def test_a_missing_need_is_named(source, tmp_path, option, named):
    result = subprocess.run(
        ["cmake", "-S", source, "-B", tmp_path / "build", option], capture_output=True, text=True
    )
    assert result.returncode != 0
    assert named in result.stderr
