"""The catalogue of messages agrees with the code that makes notes, and every template renders."""

import ast
import datetime as dt
import itertools
import re
from functools import cache
from pathlib import Path

import pytest
from jinja2 import meta, nodes

import fleetline
from fleetline.model.messages import Weight, catalogue, environment, message
from fleetline.model.notes import note

SUBJECTS = {"lines", "stops"}
DATE = dt.date(2025, 3, 4)
# Values of the types that the code passes, by their names. Any other value is a number.
TEXTS = """a_name an_id clock_of closed column current encoding end example feed file folder given
kept_as known_in label lacking line matched name of original other problem sheet start station
timezone url version"""
LISTS = """blocks categories columns figures ids labels measured names periods places results
still_open versions zones"""
SAMPLES = {
    **dict.fromkeys(TEXTS.split(), "text"),
    **dict.fromkeys(LISTS.split(), ("a", "b")),
    **dict.fromkeys(("date", "first", "last", "typical"), DATE),
    **dict.fromkeys(("combinations", "load_cvs", "starts_min"), (1, 2)),
    **dict.fromkeys(("by_line", "minutes"), (("a", 1, 2),)),
    **dict.fromkeys(("guesses", "limits", "shares"), (("a", 1),)),
    "bands": (("a", 1, 60, 120),),
    "alike": (DATE,),
    "fault": "unknown-id",
    "nearest": ("b",),
    "what": "synthetic",
    "needs": (("a", 1, 2, 7.5),),
    "pairs": (("a", "b"),),
    "segments": ((("a", "b", "c"), "a", "b", "c", 1.0, 2.0, 3.0),),
    "span": (DATE, DATE),
    "speeds": ((2.5, "a"),),
    "stretches": (("a", "b", "c"),),
    "totals": (("a", None, 1.0, 2.0), (None, "b", 1.0, 2.0)),
}
# Where a kind has a value of another type than most do under that name.
SAMPLES_BY_KIND = {
    **{
        kind: {"cells": ("A1", "B2")}
        for kind in ("formulas-failed", "formulas-not-computed", "merged-numbers", "stray-cells")
    },
    **{
        kind: {"rows": (4, 6)}
        for kind in (
            *("matrix-cells-unlabelled", "possible-subtotal", "rows-not-data"),
            *("total-rows-left-out", "totals-missing"),
        )
    },
    "columns-unused": {"nearest": (("b",), ())},
    "events-counted": {"others": ("a", "b")},
    "feeds-share-ids": {"ids": 2},
    "leading-zeros": {"ids": 2},
    "many-walks": {"places": 2},
    "names-matched-loosely": {"names": 2},
    "one-way-lines-paired": dict.fromkeys(("ids", "names"), (("a", "b"), ("c", "d"))),
    "plan-vehicles-differ": {"vehicles": (("a", 1, 2),)},
    "rows-cut-across-slices": {"minutes": 60},
}
each_kind = pytest.mark.parametrize("kind", catalogue())


@cache
def calls():
    """The names of the arguments in each `note(...)` of the source, by kind."""
    found = {}
    for path in Path(fleetline.__file__).parent.rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        imports = (n for n in ast.walk(tree) if isinstance(n, ast.ImportFrom))
        names = {a.name for n in imports if n.module == "fleetline.model.notes" for a in n.names}
        for node in ast.walk(tree) if "note" in names else ():
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "note":
                (kind,) = node.args
                assert isinstance(kind, ast.Constant), f"{path}:{node.lineno} computes its kind"
                found.setdefault(kind.value, []).append({key.arg for key in node.keywords})
    return found


def parsed(kind):
    return environment().parse(f"{message(kind).text} {message(kind).remedy}")


def variables(kind):
    return meta.find_undeclared_variables(parsed(kind)) - {"is_to_do"}


@pytest.mark.slow
def test_the_source_makes_notes_of_every_kind_in_the_catalogue_and_of_no_other():
    assert calls().keys() == catalogue().keys()


@each_kind
def test_each_call_passes_just_the_values_that_its_templates_use(kind):
    assert re.fullmatch("[a-z]+(-[a-z]+)*", kind)
    used = variables(kind)
    for passed in calls()[kind]:
        assert passed - SUBJECTS - {"weight"} == used - SUBJECTS
        assert used & SUBJECTS <= passed
        assert set(message(kind).adds_up) <= passed - {"weight"}


@each_kind
def test_what_can_be_more_than_a_caveat_has_a_brief_for_a_manager(kind):
    brief = message(kind).brief
    if message(kind).weight > Weight.CAVEAT or any("weight" in passed for passed in calls()[kind]):
        assert brief
    # Names of files and settings have points or underscores, and templates have braces.
    assert re.fullmatch(r"([A-Z][A-Za-z ,'-]{10,90}\.)?", brief)


def variants(kind):
    """Yield sample values that take each branch of a kind's templates."""
    samples = SAMPLES | SAMPLES_BY_KIND.get(kind, {})
    values = {name: samples.get(name, 3) for name in variables(kind) - SUBJECTS}
    tests = [branch.test for branch in parsed(kind).find_all(nodes.If)]
    options = {name: [value] for name, value in values.items()}
    for test in tests:
        if isinstance(test, nodes.Compare):
            options[test.expr.name] += [test.ops[0].expr.value, "other"]
        elif isinstance(test, nodes.Getitem):  # This asks whether a list has more than one item.
            options[test.node.name].append(values[test.node.name][:1])
        elif (name := getattr(getattr(test, "node", test), "name", None)) in values:
            options[name].append(() if isinstance(values[name], tuple) else None)
    for chosen in itertools.product(*options.values()):
        yield dict(zip(options, chosen, strict=True))


@each_kind
def test_every_branch_of_every_template_renders_as_sentences(kind):
    subjects = {"lines": {"R": "7"}, "stops": {"A": "Alder"}}
    for values, weight in itertools.product(variants(kind), Weight):
        text = note(kind, weight=weight, **subjects, **values).text
        assert text.endswith((".", values.get("problem", ".")))
        assert not re.search(r"\{[{%]|  | [,.](\s|$)|<generator", text)
