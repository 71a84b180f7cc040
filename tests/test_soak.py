import subprocess
import sys

import pytest
from helpers import ROOT


@pytest.mark.slow
def test_the_short_soak_passes():
    arguments = [sys.executable, ROOT / "benchmarks" / "soak.py", "--short"]
    result = subprocess.run(arguments, capture_output=True, text=True, timeout=170)
    assert (result.returncode, result.stdout.count("ok ")) == (0, 14), result.stdout + result.stderr
