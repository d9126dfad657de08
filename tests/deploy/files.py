"""The deployment files, as the real tools read them, and input to try them on."""

import json
import re
import shlex
import subprocess
import time
from pathlib import Path
from string import Template

import yaml

from tests.support.services import service_samples
from tests.support.tools import require_tool

ROOT = Path(__file__).resolve().parents[2]
CHART = ROOT / "helm"
RULES = sorted(CHART.glob("files/rules/*.yml"))
DASHBOARDS = sorted(CHART.glob("files/dashboards/*.json"))


class RefusedError(AssertionError):
    pass


def run_tool(name, *arguments, stdin=None):
    """The tool's standard output, if it succeeds."""
    done = subprocess.run([require_tool(name), *arguments], input=stdin, capture_output=True, text=True, cwd=ROOT)
    if done.returncode:
        raise RefusedError(f"{name} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def feature_flags(features):
    return [f"--values={CHART}/ci/{feature}-values.yaml" for feature in features]


def render(*features, values=None, release="riocpd", chart=CHART):
    """The chart's objects by (kind, name), with the named files of helm/ci and then `values`."""
    flags = ["--namespace=sre", *feature_flags(features), "--values=-"]
    text = run_tool("helm", "template", release, chart, *flags, stdin=json.dumps(values or {}))
    documents = [document for document in yaml.safe_load_all(text) if document]
    objects = {(document["kind"], document["metadata"]["name"]): document for document in documents}
    assert len(objects) == len(documents)
    return objects


def pod_template(objects, component):
    kind = {"worker": "StatefulSet", "router": "Deployment"}[component]
    return objects[kind, f"riocpd-{component}"]["spec"]["template"]


def compose_model():
    """docker-compose.yml in its long form, checked against the Compose Specification by Compose's own loader."""
    return json.loads(run_tool("compose-spec", "-format", "json", "docker-compose.yml"))


def image_instructions(name):
    """The arguments of each such instruction of the Dockerfile."""
    return re.findall(rf"^{name} (.*)", (ROOT / "Dockerfile").read_text().replace("\\\n", ""), re.MULTILINE)


def image_environment():
    def assignments(name):
        return dict(pair.split("=", 1) for line in image_instructions(name) for pair in shlex.split(line))

    arguments = assignments("ARG")
    return {name: Template(value).substitute(arguments) for name, value in assignments("ENV").items() if name != "PATH"}


def incident_just_now():
    """A service's samples up to this second, with a step in latency_p95 100 s ago. Older events page nobody."""
    samples = service_samples(keys=1, samples=400)
    start = int(time.time()) - len(samples)
    return [sample | {"timestamp": start + row} for row, sample in enumerate(samples)]
