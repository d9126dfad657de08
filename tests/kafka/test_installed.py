"""The package works outside the checkout. Its dependencies are borrowed from this environment."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.support.commands import clean_environment
from tests.support.services import in_order, offline_events, published_events, service_samples

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_a_wheel_runs_the_worker_and_detect(kafka, start_worker, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    venv.create(root := tmp_path / "environment")
    python = root / "bin" / "python"
    subprocess.run([sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel], check=True)
    (packages,) = root.glob("lib/*/site-packages")
    # A directory named in a .pth file adds its packages, but not its own .pth files and so not the checkout.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    location = subprocess.check_output([python, "-c", "import worker; print(worker.__file__)"], text=True)
    assert location.startswith(str(packages))
    assert (packages / "worker" / "outputs" / "event.schema.json").is_file()

    riocpd, samples = str(root / "bin" / "riocpd"), service_samples(keys=1)
    (dump := tmp_path / "samples.jsonl").write_text("".join(json.dumps(sample) + "\n" for sample in samples))
    # This profile is quick to compile. The test of the image compiles every kernel, outside the checkout too.
    for cached in ROOT.glob("worker/**/*.nb[ic]"):
        (copy := packages / cached.relative_to(ROOT)).parent.mkdir(exist_ok=True)
        shutil.copy(cached, copy)
    environment = clean_environment({"RIOCPD_DETECTOR__PROFILE": "paper"})
    printed = subprocess.check_output([riocpd, "detect", "--json", dump], env=environment)
    expected = offline_events(samples, detector={"profile": "paper"})
    assert in_order(map(json.loads, printed.splitlines())) == expected

    settings = kafka.settings(detector={"profile": "paper"})
    kafka.produce(settings["topics"][0], samples)
    start_worker(settings, program=[riocpd])
    assert published_events(kafka, settings, at_least=len(expected)) == expected
