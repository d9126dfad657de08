"""The router's settings, and what `riocpd route` says when it cannot start."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from riocpd_core.errors import ConfigError
from tests.support.commands import Command
from worker.localkafka.processes import claim_port
from worker.settings import load_settings

URL = "http://127.0.0.1:1/hunter2"
HOOK = {"type": "webhook", "url": URL}
PAGE = Path(__file__).parents[3] / "docs" / "routing.md"


def one(**options):
    return {"receivers": {"hook": HOOK | options}}


@pytest.mark.parametrize(
    ("routing", "message"),
    [
        (one(url="127.0.0.1/hunter2"), "hook.url: should be an http"),
        (one(url=[]), "needs either url or url_file"),
        (one(url=[URL, URL]), "only type alertmanager takes more than one url"),
        (one(hold="5m"), "only type alertmanager takes hold"),
        (one(type="alertmanager", hold="10s"), "resend_interval should be shorter than hold"),
        (one(type="alertmanager", labels={"k8s.pod": "a"}), "labels"),
        (one(type="pager"), "hook.type"),
        (one(password="hunter2"), "needs both username and password"),
        (one(username="ann", password="hunter2", token="hunter2"), "a token or a username, not both"),
        (one(proxy="socks5://ann:hunter2@127.0.0.1:1"), "hook.proxy: should be an http"),
        (one(headers={"Content-Type": "hunter2"}), "sets the header content-type itself"),
        (one(headers={"X Key": "hunter2"}), "hook.headers.X Key"),
        (one(key_file="a.pem"), "key_file needs cert_file"),
        (one(message="$sumary"), "hook.message: has the unknown placeholder sumary; use id, "),
        (one(message="costs 5$"), "write [$][$] for a dollar sign"),
        (one(links={"wiki": "javascript:$key"}), "hook.links.wiki: should be an http"),
        (one(links={"wiki": "https://wiki.test$key"}), "no placeholder in its host"),
        (one(links={"wiki": "https://${labels.site}/a"}), "no placeholder in its host"),
        (one(tokn="hunter2"), "did you mean token"),
        (one() | {"rules": [{"receivers": "hoook"}]}, "'hoook', which is not under receivers"),
        (one() | {"rules": [{"receivers": []}]}, "no rule names the receiver 'hook'"),
        (one() | {"rules": [{"match": {"severity": "page"}, "receivers": "hook"}]}, "severity.*'warning'"),
        (one() | {"rules": [{"match": {"key": []}, "receivers": "hook"}]}, "match.key"),
    ],
)
def test_a_wrong_setting_is_named_and_no_secret_shown(tmp_path, routing, message):
    (config := tmp_path / "config.yaml").write_text(json.dumps({"routing": routing}))
    with pytest.raises(ConfigError, match=message) as error:
        load_settings(config)
    assert "hunter2" not in str(error.value)


def test_a_variable_can_supply_one_receivers_secret(tmp_path, monkeypatch):
    (config := tmp_path / "config.yaml").write_text("routing: {receivers: {chat: {type: slack}}}")
    monkeypatch.setenv("RIOCPD_ROUTING__RECEIVERS__CHAT__URL", URL)
    settings = load_settings(config)
    assert settings.routing.receivers["chat"].url[0].get_secret_value() == URL
    assert "hunter2" not in repr(settings)


def test_the_manual_has_an_example_that_loads(tmp_path):
    page = PAGE.read_text()
    (config := tmp_path / "config.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    assert load_settings(config).routing.rules


@pytest.mark.parametrize(
    ("routing", "status", "message"), [({}, 2, "setting routing.receivers"), (one(), 1, "cannot reach Kafka")]
)
def test_a_router_that_cannot_start_says_why_in_one_line(tmp_path, routing, status, message):
    settings = {"brokers": [f"127.0.0.1:{claim_port()}"], "routing": routing, "log_level": "warning"}
    router = Command(tmp_path, "route", "--http-port", 0, settings=settings)
    try:
        assert router.wait_exit() == status
    finally:
        router.kill()
    (line,) = router.output().splitlines()
    assert line.startswith(f"riocpd: {message}")


def test_the_router_loads_neither_numba_nor_faust():
    code = "import sys, worker.cli, worker.routing.router; print(*{'numba', 'faust', 'scipy'} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
