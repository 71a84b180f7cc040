"""Each way of installing gives a module that works outside the checkout. Each one compiles."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT

pytestmark = [pytest.mark.packaging, pytest.mark.timeout(900)]
BASE_PYTHON = f"{sys.base_prefix}/bin/python3"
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


@pytest.fixture
def venv(tmp_path):
    call(BASE_PYTHON, "-m", "venv", "--system-site-packages", tmp_path / "venv")
    return tmp_path / "venv"


def test_a_wheel_built_from_a_git_address(source, venv, tmp_path):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init", "-q"], ["add", "-A"], [*identity, "commit", "-qm", "Source"]):
        call("git", *step, cwd=source)
    call(venv / "bin/pip", "wheel", "--no-deps", "-w", tmp_path, f"git+file://{source}")
    call(venv / "bin/pip", "install", *tmp_path.glob("*.whl"))
    assert_works(venv / "bin/python", venv)


def test_cmake_and_make_install(source, tmp_path):
    build, prefix = tmp_path / "build", tmp_path / "prefix"
    options = [f"-DCMAKE_INSTALL_PREFIX={prefix}", "-DPILOTLOOP_NATIVE_TESTS=ON"]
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
