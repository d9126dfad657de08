"""riocpd's commands as real processes."""

import json
import os
import sys
import urllib.error
import urllib.request
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families

from tests.support.waiting import wait_until
from worker.localkafka.processes import LOOPBACK, Child, claim_port

RIOCPD = (sys.executable, "-m", "worker")
_WITHOUT_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def clean_environment(extra=None):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RIOCPD_")}
    return inherited | {"OMP_NUM_THREADS": "1", "PYTHONUNBUFFERED": "1"} | (extra or {})


def has_ended(process: psutil.Process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Command(Child):
    """`riocpd ARGUMENTS` in the background. `output()` has standard output and standard error together.

    `settings` reach it as a config file, with a data directory and a free HTTP port added unless they name them.
    """

    def __init__(self, directory: Path, *arguments, settings=None, environment=None, program=RIOCPD):
        directory.mkdir(parents=True, exist_ok=True)
        self.arguments = [str(argument) for argument in arguments]
        self.settings = settings
        if settings is not None:
            self.settings = {"data_dir": directory / "data", "http_port": claim_port(), **settings}
            config = directory / "config.yaml"
            config.write_text(json.dumps(self.settings, default=str, ensure_ascii=False))
            self.arguments += ["--config", str(config)]
        super().__init__([*program, *self.arguments], directory / "output.log", clean_environment(environment))

    @property
    def address(self):
        return f"{LOOPBACK}:{self.settings['http_port']}"

    def get(self, path, timeout=10):
        """The HTTP status and body, or status 0 if nothing answers."""
        try:
            with _WITHOUT_PROXY.open(f"http://{self.address}{path}", timeout=timeout) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def samples(self):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return [sample for family in families for sample in family.samples]

    def metric(self, name, /, **labels):
        """The sum of the series with this name and at least these labels."""
        return sum(s.value for s in self.samples() if s.name == name and labels.items() <= s.labels.items())

    def wait_for(self, condition, what="the condition", timeout=90):
        """Like `wait_until`, but fails at once if the process ends first."""

        def met():
            was_running = self.running
            value = condition()
            assert value or was_running, f"exited with status {self.process.returncode} before {what}"
            return value

        return wait_until(met, what, timeout)

    def wait_ready(self):
        self.wait_for(lambda: self.get("/readyz")[0] == 200, "/readyz")
        return self

    def wait_metric(self, name, at_least, /, **labels):
        self.wait_for(lambda: self.metric(name, **labels) >= at_least, f"{name}{labels or ''} to reach {at_least}")

    def wait_output(self, text, timeout=90):
        self.wait_for(lambda: text in self.output(), f"{text!r} in the output", timeout)

    def wait_exit(self, timeout=90):
        return self.process.wait(timeout)
