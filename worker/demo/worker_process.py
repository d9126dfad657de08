"""`riocpd run` as a child process, with default settings, watched through its metrics."""

import asyncio
import os
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from riocpd_core.errors import RiocpdError
from worker.localkafka.processes import LOOPBACK, Child, claim_port
from worker.settings import Settings
from worker.settings.loading import ENV_PREFIX

_POLL_SECONDS = 0.25
_PATIENCE_SECONDS = 180


class WorkerProcess:
    def __init__(self, child: Child, http_port: int) -> None:
        self._child = child
        self.metrics_url = f"http://{LOOPBACK}:{http_port}/metrics"

    async def wait_for(self, metric: str, at_least: int) -> dict[str, float]:
        """Waits until the series of `metric` sum to `at_least`, and returns the sum of every metric by name."""
        deadline = asyncio.get_running_loop().time() + _PATIENCE_SECONDS
        while (totals := await self._scrape())[metric] < at_least:
            self.check()
            if asyncio.get_running_loop().time() > deadline:
                raise RiocpdError(f"the worker's {metric} is {totals[metric]:.0f} and does not reach {at_least}")
            await asyncio.sleep(_POLL_SECONDS)
        return totals

    def check(self) -> None:
        if not self._child.running:
            last_line = self._child.output().strip().rpartition("\n")[2]
            raise RiocpdError(f"the worker stopped with status {self._child.process.returncode}: {last_line}")

    async def _scrape(self) -> dict[str, float]:
        totals: dict[str, float] = defaultdict(float)
        try:
            async with aiohttp.request("GET", self.metrics_url, raise_for_status=True) as response:
                text = await response.text()
        except (aiohttp.ClientError, TimeoutError):
            return totals
        for family in text_string_to_metric_families(text):
            for sample in family.samples:
                totals[sample.name] += sample.value
        return totals


@contextmanager
def worker_process(settings: Settings) -> Iterator[WorkerProcess]:
    try:
        http_port = claim_port(settings.http_port)
    except OSError:
        http_port = claim_port()
    # The user's own settings could point the worker at another cluster.
    environment = {name: value for name, value in os.environ.items() if not name.startswith(ENV_PREFIX)}
    with TemporaryDirectory(prefix="riocpd-demo-") as directory:
        flags = ["--brokers", ",".join(settings.brokers), "--data-dir", directory, "--http-port", str(http_port)]
        # -P keeps a package named `worker` in the current directory from being run instead.
        child = Child([sys.executable, "-P", "-m", "worker", "run", *flags], Path(directory, "worker.log"), environment)
        try:
            yield WorkerProcess(child, http_port)
        finally:
            child.kill()
