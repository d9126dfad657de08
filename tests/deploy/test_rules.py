import re
from pathlib import Path

import pytest
import yaml

from tests.deploy.files import ROOT, RULES, run_tool


@pytest.mark.parametrize("rules", RULES, ids=lambda path: path.stem)
def test_each_alert_fires_when_it_should_and_has_a_runbook(rules):
    cases = Path(__file__).parent / "rules" / rules.name
    run_tool("promtool", "check", "rules", "--lint-fatal", rules)
    run_tool("promtool", "test", "rules", cases)

    alerts = {rule["alert"] for group in yaml.safe_load(rules.read_text())["groups"] for rule in group["rules"]}
    checks = [check for case in yaml.safe_load(cases.read_text())["tests"] for check in case["alert_rule_test"]]
    assert {check["alertname"] for check in checks if check.get("exp_alerts")} == alerts
    assert {check["alertname"] for check in checks if not check.get("exp_alerts")} == alerts
    assert alerts <= set(re.findall(r"^### (\w+)$", (ROOT / "docs/alerts.md").read_text(), re.MULTILINE))
