"""Apache Kafka's jars: pinned in `jars.lock`, downloaded once and cached."""

import hashlib
import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from worker.localkafka.errors import INSTALL_EXTRA, LocalKafkaError

_PARALLEL_DOWNLOADS = 6


class Jar(NamedTuple):
    group: str
    artifact: str
    version: str
    sha256: str

    @property
    def file_name(self) -> str:
        return f"{self.artifact}-{self.version}.jar"

    def is_at(self, path: Path) -> bool:
        return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == self.sha256


def pinned_jars() -> list[Jar]:
    lines = files("worker.localkafka").joinpath("jars.lock").read_text().splitlines()
    return [Jar(*line.replace(":", " ").split()) for line in lines if not line.startswith("#")]


def class_path() -> str:
    """Java's class path for the broker. Downloads any jar that the cache lacks or holds damaged."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "riocpd" / "jars"
    jars = pinned_jars()
    if missing := [jar for jar in jars if not jar.is_at(cache / jar.file_name)]:
        _download(missing, cache)
    return os.pathsep.join(str(cache / jar.file_name) for jar in jars)


def _download(jars: list[Jar], cache: Path) -> None:
    try:
        from jgo.config import GlobalSettings
        from jgo.maven import MavenContext
    except ImportError:
        raise LocalKafkaError(f"downloading Apache Kafka needs the package jgo: {INSTALL_EXTRA}") from None

    def fetch(jar: Jar) -> None:
        try:
            path = maven.project(jar.group, jar.artifact).at_version(jar.version).artifact().resolve()
        except (OSError, RuntimeError, ValueError) as error:
            raise LocalKafkaError(
                f"cannot download {jar.file_name} ({type(error).__name__}): "
                "check the network, or name a Maven mirror under [repositories] in ~/.config/jgo.conf"
            ) from None
        if not jar.is_at(path):
            raise LocalKafkaError(f"the download of {jar.file_name} does not have its pinned checksum")
        path.replace(cache / jar.file_name)

    try:
        cache.mkdir(parents=True, exist_ok=True)
        # jgo writes in place, so an interrupted or concurrent download must happen away from the cache.
        scratch = tempfile.TemporaryDirectory(dir=cache)
    except OSError as error:
        raise LocalKafkaError(f"cannot write to {cache}: {error.strerror}; set XDG_CACHE_HOME") from None
    print(f"Downloading Apache Kafka ({len(jars)} jars) to {cache}", file=sys.stderr)
    with scratch, ThreadPoolExecutor(_PARALLEL_DOWNLOADS) as pool:
        mirrors = GlobalSettings.load().repositories or None
        maven = MavenContext(repo_cache=Path(scratch.name), remote_repos=mirrors, timeout=30)
        list(pool.map(fetch, jars))
