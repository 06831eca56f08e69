"""Installs other commits of csdrcore beside the checkout."""

import subprocess
import sys
import tempfile
from pathlib import Path

_ROOT = Path(__file__).resolve().parent.parent


def _git(*arguments: str) -> str:
    done = subprocess.run(["git", "-C", _ROOT, *arguments], capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"git {' '.join(arguments)}: {done.stderr.strip()}")
    return done.stdout.strip()


def commit_of(revision: str) -> str:
    return _git("rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}")


def installed(commit: str) -> Path:
    """The folder to import it from. It uses this environment's dependencies, so that only csdrcore differs."""
    folder = _ROOT / "benchmarks" / "results" / "revisions" / commit
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            source, target = Path(scratch, "source.tar"), Path(scratch, "target")
            _git("archive", "--prefix=csdrcore/", "-o", str(source), commit)
            subprocess.run(
                [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", target, source], check=True
            )
            if not folder.exists():
                target.rename(folder)
    return folder
