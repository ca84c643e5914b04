"""What has been released keeps working."""

import inspect
import re
from operator import attrgetter

import nearjoin
import pytest
from conftest import ROOT

RECORD = (ROOT / "tests/fixtures/released/python.txt").read_text()
RELEASED = re.findall(r"^([\w.]+)(?:\(([^)]*)\))?", RECORD, re.MULTILINE)


def accepts_every_call_of(old, new):
    """Each parameter keeps its name, kind, default and position, and a new one is optional."""
    old, new = (list(inspect.signature(call).parameters.values()) for call in (old, new))
    new = [each.replace(annotation=each.empty) for each in new]
    by_position = [each for each in old if each.kind != each.KEYWORD_ONLY]
    added = [each for each in new if each not in old]
    return (
        new[: len(by_position)] == by_position
        and all(each in new for each in old)
        and all(each.default is not each.empty for each in added)
    )


@pytest.mark.parametrize(("name", "parameters"), RELEASED, ids=[name for name, _ in RELEASED])
def test_a_released_name_takes_what_it_took(name, parameters):
    found = attrgetter(name)(nearjoin)
    assert name.partition(".")[0] in dir(nearjoin)
    assert not parameters or accepts_every_call_of(eval(f"lambda {flat(parameters)}: 0"), found)


def flat(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    ("new", "is_accepted"),
    [
        (lambda a, b=0, *, d=2, c=1: 0, True),
        (lambda b=0, a=0, *, c=1: 0, False),
        (lambda a, *, c=2: 0, False),
        (lambda a, *, c=1, d: 0, False),
        (lambda a: 0, False),
    ],
)
def test_only_additions_are_accepted(new, is_accepted):
    assert accepts_every_call_of(lambda a, *, c=1: 0, new) == is_accepted
