"""Builds any revision of this repository beside the installed one, to be run in turns with it."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def _git(*arguments: str) -> bytes:
    return subprocess.run(
        ["git", "-C", ROOT, *arguments], stdout=subprocess.PIPE, check=True
    ).stdout


def built(revision: str) -> Path:
    """A folder for PYTHONPATH. It is kept under build/, since a build takes minutes."""
    commit = _git("rev-parse", "--verify", f"{revision}^{{commit}}").decode().strip()
    site = ROOT / "build" / "revisions" / commit
    if not site.exists():
        print(f"     building {revision}", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            subprocess.run(["tar", "-xC", scratch], input=_git("archive", commit), check=True)
            pip = [
                sys.executable,
                "-m",
                "pip",
                "install",
                "-q",
                "--no-deps",
                "--no-build-isolation",
            ]
            tools = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
            done = Path(scratch, "site")
            subprocess.run(
                [*pip, "-t", done, scratch], env=os.environ | {"PATH": tools}, check=True
            )
            site.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(done, site)
    return site
