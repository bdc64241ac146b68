"""Large programs from outside, which a test may do without, except in CI."""

import os
import subprocess

import pytest


def require_tool(name, *probe):
    """Skip the test unless the command `probe` succeeds. In CI nothing is skipped: it fails."""
    try:
        subprocess.run(probe, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not installed")
