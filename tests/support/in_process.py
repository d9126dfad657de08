"""Runs a short riocpd command inside the test's process, which saves its start-up time."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest import mock

import pytest

from tests.support.commands import clean_environment
from worker.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str

    def events(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


def riocpd(*arguments, stdin=b""):
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
    with (
        mock.patch.multiple(sys, argv=["riocpd", *map(str, arguments)], stdin=io.TextIOWrapper(io.BytesIO(stdin))),
        mock.patch.dict("os.environ", clean_environment(), clear=True),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as ending,
    ):
        main()
    return Result(ending.value.code, out.buffer.getvalue().decode(), err.getvalue())


def as_csv(samples):
    """Native records as a wide table with a key column."""
    rows = [["timestamp", "key", *samples[0]["metrics"]]]
    rows += [[sample["timestamp"], sample["key"], *sample["metrics"].values()] for sample in samples]
    return "".join(",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows)
