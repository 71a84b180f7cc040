"""The first release, as a peer. PILOTLOOP_FIRST_RELEASE may name a Python that has it."""

import os
import subprocess
from pathlib import Path

COMMIT = "a0b83f2"
ROOT = Path(__file__).resolve().parents[1]


def first_release_python() -> str | None:
    """Builds it under build/ if need be. None if git does not have it."""
    if named := os.environ.get("PILOTLOOP_FIRST_RELEASE"):
        return named
    try:
        archive = subprocess.check_output(
            ["git", "archive", COMMIT], cwd=ROOT, stderr=subprocess.DEVNULL
        )
    except (FileNotFoundError, subprocess.CalledProcessError):
        return None
    folder = ROOT / "build" / "first-release"
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    venv = subprocess.check_output([folder / "scripts" / "setup"], text=True).strip()
    return f"{venv}/bin/python"
