"""A real Prometheus server on loopback."""

import json
import re
import subprocess
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import yaml

from tests.support.tools import require_tool

_START_SECONDS = 120
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@dataclass(frozen=True)
class Prometheus:
    url: str

    def api(self, path: str, **parameters: object) -> dict:
        """The `data` of a GET on /api/v1/PATH."""
        try:
            with _DIRECT.open(f"{self.url}/api/v1/{path}?{urllib.parse.urlencode(parameters)}", timeout=60) as reply:
                return json.load(reply)["data"]
        except urllib.error.HTTPError as error:
            raise AssertionError(f"Prometheus refused {parameters}: {error.read().decode()}") from None

    def query(self, expression: str) -> list[dict]:
        return self.api("query", query=expression)["result"]


@contextmanager
def running_prometheus(directory: Path, config: dict | None = None, history: str = "") -> Iterator[Prometheus]:
    """`config` is prometheus.yml. `history` is past samples, a line each: `name{label="x"} value epoch_seconds`."""
    program = require_tool("prometheus")
    data, config_file, log = directory / "data", directory / "prometheus.yml", directory / "prometheus.log"
    data.mkdir(parents=True, exist_ok=True)
    config_file.write_text(yaml.safe_dump(config or {}))
    if history:
        _backfill(history, directory / "history.txt", data)
    command = [
        program,
        f"--config.file={config_file}",
        f"--storage.tsdb.path={data}",
        "--storage.tsdb.retention.time=100y",
        "--web.listen-address=127.0.0.1:0",
    ]
    with log.open("wb") as output, subprocess.Popen(command, stdout=output, stderr=output) as process:
        try:
            yield Prometheus(f"http://{_address_once_ready(process, log)}")
        finally:
            process.kill()


def _backfill(history: str, file: Path, data: Path) -> None:
    file.write_text(history.rstrip("\n") + "\n# EOF\n")
    # The whole file is parsed once per block, and blocks are two hours long by default.
    command = ["tsdb", "create-blocks-from", "--max-block-duration=8760h", "openmetrics", file, data]
    done = subprocess.run([require_tool("promtool"), *command], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def _address_once_ready(process: subprocess.Popen, log: Path) -> str:
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        text = log.read_text()
        address = re.search(r'"Listening on".* address=(127\.0\.0\.1:\d+)', text)
        if address and "Server is ready" in text:
            return address[1]
        time.sleep(0.05)
    raise AssertionError(f"Prometheus did not start:\n{log.read_text()}")
