import importlib.util
import itertools
import subprocess
import sys

import numba
import pytest

from riocpd_core import compiled

SOURCE = """
from pathlib import Path
from riocpd_core.compiled import compiled

@compiled(also_from=(Path(__file__).parent / "elsewhere" / "callee.py",))
def double(x):
    return 2 * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Runs a kernel as a new process would, and tells whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "kernel.py").write_text(SOURCE)
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere" / "callee.py").touch()
    numbers = itertools.count()

    def run():
        compiled._digest_sources.cache_clear()
        spec = importlib.util.spec_from_file_location(f"kernel{next(numbers)}", tmp_path / "kernel.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, spec.name, module)
        spec.loader.exec_module(module)
        assert module.double(21) == 42
        return bool(module.double.stats.cache_hits)

    return run


def forbid_writing(monkeypatch):
    # File permissions would not stop root.
    def refuse(*args, **kwargs):
        raise OSError("read-only file system")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    monkeypatch.setattr("os.replace", refuse)


def test_a_kernel_runs_with_nowhere_to_cache_it(start, monkeypatch):
    forbid_writing(monkeypatch)
    assert [start(), start()] == [False, False]


def test_a_filled_cache_is_used_when_read_only(start, monkeypatch):
    assert not start()
    forbid_writing(monkeypatch)
    assert start()


@pytest.mark.parametrize("callee", ["callee.py", "elsewhere/callee.py"])
def test_a_changed_callee_makes_even_a_read_only_cache_stale(callee, start, tmp_path, monkeypatch):
    start()
    (tmp_path / callee).write_text("FACTOR = 3\n")
    forbid_writing(monkeypatch)
    assert not start()


def test_importing_the_package_does_not_load_numba():
    code = "import sys, riocpd_core, riocpd_core.scoring, riocpd_core.simulation; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize("profile", ["adaptive", "paper"])
def test_a_new_process_detects_from_the_cache_without_the_compiler(profile):
    code = (
        "import sys, riocpd_core, riocpd_core.preload as preload\n"
        f"preload.load_kernels([riocpd_core.DetectorConfig(profile={profile!r}, metric='log_euclidean')])\n"
        "print('numba.np.random.generator_core' in sys.modules)"
    )
    subprocess.check_output([sys.executable, "-c", code])  # Fills the cache.
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
