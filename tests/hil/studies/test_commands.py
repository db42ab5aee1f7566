"""What all studies and trainings have in common."""

import os
from functools import partial

import pytest
import typer.core

from hil.studies import STUDIES
from hil.studies.running import run_all
from hil.workflows.campaign.engine import Workers
from tests.hil.in_process import exit_status_of

SEEDED = [*(f"study {name}" for name in STUDIES), "train pulse", "train soc", "train thermal", "train topology"]
LIMITS = [
    *((f"{command} --seed", 2**32 - 1) for command in SEEDED),
    *((f"study {name} --scheduler tcp://127.0.0.1:1 --workers", 1024) for name in STUDIES),
    ("study dsm --cycles", 1000),
    ("study pulse --packs", 10_000),
    ("study pulse --trials", 1000),
    ("study thermal --days", 1000),
    ("study topology --packs", 100_000),
    ("train pulse --cells", 256),
    ("train pulse --strings", 1_000_000),
    ("train soc --repeats", 100),
    ("train topology --packs", 2000),
]


@pytest.fixture
def status_of(monkeypatch):
    """Parses a command line with the real options, and runs nothing."""
    invoke = typer.core.TyperCommand.invoke
    monkeypatch.setattr(
        typer.core.TyperCommand,
        "invoke",
        lambda self, context: context.info_name in ("study", "train") and invoke(self, context),
    )
    return lambda line: exit_status_of(*line.split())


@pytest.mark.parametrize(("option", "most"), LIMITS)
def test_a_count_is_taken_up_to_its_limit_and_no_further(status_of, option, most):
    assert [status_of(f"{option} {count}") for count in (most, most + 1, 10**30)] == [0, 2, 2]


@pytest.mark.parametrize(
    "option",
    [
        *(f"study dsm --{name}" for name in ("current-a", "low-v", "high-v", "noise-v")),
        *(
            f"train pulse --{name}"
            for name in ("noise-mv", "rest-s", "capacity-ah", "cell-error-pct", "gain-error-pct")
        ),
    ],
)
def test_a_quantity_must_be_a_number(status_of, option):
    assert [status_of(f"{option} {value}") for value in ("0.5", "nan", "inf", "-1")] == [0, 2, 2, 2]


def test_answers_come_under_their_keys_in_the_order_given(far_workers):
    answers = run_all({"b": partial(pow, 2, 3), "a": partial(pow, 3, 2)}, Workers(), "powers")
    assert list(answers.items()) == [("b", 8), ("a", 9)]


def test_calls_are_made_in_another_process():
    assert run_all({"pid": os.getppid}, Workers(1), "calls") == {"pid": os.getpid()}
