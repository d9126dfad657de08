"""docs/configuration.md is held to the settings, and docs/metrics.md to the metrics, in both directions."""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, get_args, get_origin

import pytest
import yaml
from pydantic import BaseModel, TypeAdapter
from pydantic.fields import FieldInfo

from worker.detection import Pipeline
from worker.inputs import Splitter
from worker.model.tallies import Tallies
from worker.outputs.prometheus import Snapshot, create_registry
from worker.routing.metrics import RouterMetrics
from worker.settings import Settings

DOCS = Path(__file__).parents[1] / "docs"
PAGE = (DOCS / "configuration.md").read_text()
ONLY_IN_PYTHON = {"detector.time_unit"}


def fields_of(section):
    if not isinstance(section, type):
        return {}
    if dataclasses.is_dataclass(section):
        return {each.name: FieldInfo.from_annotated_attribute(each.type, each) for each in dataclasses.fields(section)}
    return section.model_fields if issubclass(section, BaseModel) else {}


def settings_in(annotation, path=""):
    """(name, field) at every depth. `[]` stands for an entry of a list, and `NAME` for a key of a mapping."""
    for name, field in fields_of(annotation).items():
        full_name = f"{path}.{field.validation_alias or name}".removeprefix(".")
        yield full_name, field
        yield from settings_in(field.annotation, full_name)
    step = {tuple: "[]", dict: ".NAME", Mapping: ".NAME"}.get(get_origin(annotation), "")
    for argument in get_args(annotation):
        yield from settings_in(argument, path + step)


def listed_settings():
    """(name, the text of its default). A row of several names has one default for all, or one for each."""
    tables = re.findall(r"^\| (?:Setting|Under `(.+)`) \| Default \|.*\n.*\n((?:\|.*\n)+)", PAGE, re.MULTILINE)
    for section, rows in tables:
        for row in rows.splitlines():
            _, first, second, *_ = row.split("|")
            names = re.findall(r"`(.+?)`", first)
            defaults = re.findall(r"`(.+?)`", second) or [second.strip()]
            for name, default in zip(names, defaults * len(names) if len(defaults) == 1 else defaults, strict=True):
                yield f"{section}.{name}".removeprefix("."), default


# `topics` is two fields, of which the first has its default.
FIELDS = {name: field for name, field in reversed(list(settings_in(Settings))) if name not in ONLY_IN_PYTHON}
LISTED = list(listed_settings())


def test_every_setting_is_listed_once_and_no_other():
    names = [name for name, _ in LISTED]
    sections = {name for name in FIELDS if any(other.startswith((f"{name}.", f"{name}[]")) for other in FIELDS)}
    assert set(names) - sections == FIELDS.keys() - sections
    assert len(names) == len(set(names))


def states_default(field, text):
    if field.is_required():
        return text == "required"
    default = field.get_default(call_default_factory=True)
    if default in (None, (), {}) or not text:
        return default in (None, (), {}) and not text
    annotation = Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
    return TypeAdapter(annotation).validate_python(yaml.safe_load(text)) == default


def test_the_stated_defaults_are_the_models():
    assert [name for name, text in LISTED if not states_default(FIELDS[name], text)] == []


@pytest.mark.parametrize("page", ["configuration.md", "start.md"])
def test_the_example_is_valid(page):
    (example,) = re.findall(r"```yaml\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    assert Settings.model_validate(yaml.safe_load(example)) != Settings()


def test_every_metric_is_listed_and_no_other():
    settings = Settings()
    empty = Snapshot(False, [], {}, 0, 0)
    worker = create_registry(settings, Tallies(1), Splitter(settings), Pipeline(settings), lambda: empty)
    metrics = [*worker.collect(), *RouterMetrics().registry.collect()]
    names = {m.name + "_total" * (m.type == "counter") for m in metrics if m.name.startswith("riocpd_")}
    cells = re.findall(r"^\| (`.*?) \|", (DOCS / "metrics.md").read_text(), re.MULTILINE)
    listed = {f"riocpd_{name}" for cell in cells for name in re.findall(r"`(\w+)(?:\{.*?\})?`", cell)}
    assert listed == names | {"riocpd_config_last_reload_successful"}  # The reloader registers that one.
