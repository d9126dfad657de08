"""Finds the outside programs that some tests need. `.ci/tools` installs them all."""

import os
import shutil
from pathlib import Path

import pytest

TOOLS = Path(__file__).resolve().parents[2] / ".tools"
_DEBIAN_NAMES = {"alertmanager": "prometheus-alertmanager"}


def require_tool(name: str) -> str:
    """The program's path. Without it the calling test is skipped, or fails when CI=true."""
    search_path = os.pathsep.join([str(TOOLS / "bin"), *os.get_exec_path()])
    for candidate in (name, _DEBIAN_NAMES.get(name, name)):
        if path := shutil.which(candidate, path=search_path):
            return path
    reason = f"{name} is not installed: run .ci/tools, or put it on PATH"
    if os.environ.get("CI") == "true":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)
