import shutil
import subprocess
import sys

import numpy as np
import pytest

from riocpd_core.simulation import Fault, simulate_service
from tests.deploy.files import ROOT, image_environment, run_tool
from tests.support.commands import RIOCPD, clean_environment


def test_dockerfile_passes_hadolint():
    run_tool("hadolint", "--failure-threshold=style", "Dockerfile")


@pytest.mark.image
@pytest.mark.timeout(900)
def test_the_files_of_the_image_detect_without_compiling_anything(tmp_path):
    admitted = [line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")]
    for name in admitted:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, tmp_path / name)
    environment = clean_environment(image_environment() | {"PYTHONPATH": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"})
    environment.pop("NUMBA_CACHE_DIR", None)

    def run(*command, **variables):
        return subprocess.check_output(command, cwd=tmp_path, env=environment | variables, text=True)

    assert f"data saved to '{tmp_path}" in run(sys.executable, "deploy/compile_kernel.py")

    service = simulate_service(500, [Fault(300, "level", "cpu"), Fault(400, "correlation", "latency_p95")], seed=3)
    rows = np.column_stack([1_767_225_600 + np.arange(500), service.values])
    np.savetxt(tmp_path / "shop.csv", rows, "%.12g", ",", header=",".join(["time", *service.names]), comments="")
    for profile in ("adaptive", "paper"):
        output = run(*RIOCPD, "detect", "--json", "shop.csv", RIOCPD_DETECTOR__PROFILE=profile)
        assert '"key":"shop"' in output
        assert f"data loaded from '{tmp_path}" in output
        assert "data saved" not in output

    output = run(sys.executable, "-c", "from worker.detection.preload import *; load_point_kernels()")
    assert f"data loaded from '{tmp_path}" in output
    assert "data saved" not in output
