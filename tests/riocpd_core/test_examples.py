import doctest
import importlib

import pytest


@pytest.mark.parametrize("name", ["envelope", "geometry", "paper.detector", "scoring", "simulation"])
def test_the_examples_in_docstrings_run(name):
    result = doctest.testmod(importlib.import_module(f"riocpd_core.{name}"))
    assert result.attempted > 0
    assert result.failed == 0
