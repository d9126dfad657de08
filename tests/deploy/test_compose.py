import re
from pathlib import Path

import pytest
import yaml

from tests.deploy.files import CHART, ROOT, compose_model, image_environment, run_tool
from worker.settings import Settings

CONFIGS = ROOT / "deploy/compose"


@pytest.fixture(scope="module")
def model():
    return compose_model()


def on_host(service, path):
    """The file of the checkout that a service sees at `path`."""
    mount = next(mount for mount in service["volumes"] if Path(path).is_relative_to(mount["target"]))
    return Path(mount["source"], Path(path).relative_to(mount["target"]))


def read(name):
    return yaml.safe_load((CONFIGS / name).read_text())


def test_images_are_pinned_and_ports_stay_on_loopback(model):
    for name, service in model["services"].items():
        assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"]), name
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", ())), name
        assert "healthcheck" in service or name == "simulator", name


def test_everything_that_a_service_mounts_or_waits_for_exists(model):
    for service in model["services"].values():
        for mount in service["volumes"]:
            assert Path(mount["source"]).exists() if mount["type"] == "bind" else mount["source"] in model["volumes"]
        assert all("healthcheck" in model["services"][name] for name in service.get("depends_on", ()))


def test_services_look_for_each_other_where_they_listen(model):
    settings = Settings.model_validate(read("riocpd.yaml"))
    (broker,) = settings.brokers
    assert f"://{broker}" in model["services"]["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert image_environment()["RIOCPD_HTTP_HOST"] == "0.0.0.0"
    jobs = {job["job_name"]: job["static_configs"][0]["targets"] for job in read("prometheus.yml")["scrape_configs"]}
    assert jobs == {
        "riocpd-worker": [f"worker:{settings.http_port}"],
        "riocpd-router": [f"router:{settings.routing.http_port}"],
    }


def test_prometheus_and_alertmanager_accept_their_configs(model, tmp_path):
    config = read("prometheus.yml")
    config["rule_files"] = [str(on_host(model["services"]["prometheus"], path)) for path in config["rule_files"]]
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    assert "2 rule files found" in run_tool("promtool", "check", "config", tmp_path / "prometheus.yml")
    run_tool("amtool", "check-config", CONFIGS / "alertmanager.yml")


def test_grafana_is_given_the_dashboards_of_the_chart(model):
    grafana = model["services"]["grafana"]
    (provider,) = read("grafana-dashboards.yml")["providers"]
    assert on_host(grafana, provider["options"]["path"]) == CHART / "files/dashboards"
    assert on_host(grafana, grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]).is_file()
