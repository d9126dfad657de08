"""Checks the custom resources on standard input against models generated from their operators' definitions.

`.ci/tools` installs it as `validate-custom-resources`, in an environment that has those models.
"""

import sys

import yaml
from cloudcoil.models.keda.v1alpha1 import ScaledObject, TriggerAuthentication
from cloudcoil.models.prometheus_operator.v1 import PrometheusRule, ServiceMonitor

MODELS = {model.__name__: model for model in (PrometheusRule, ScaledObject, ServiceMonitor, TriggerAuthentication)}

for resource in yaml.safe_load_all(sys.stdin):
    MODELS[resource["kind"]].model_validate(resource, extra="forbid")
