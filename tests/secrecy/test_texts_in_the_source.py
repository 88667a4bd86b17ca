"""No sentence is built from a value of the data, unless it is an error or the value went through a `Quoter`.

This reads the source of every module that can have records in hand. In each sentence outside a `raise`, whatever is
filled in must be plainly harmless, as a count or a name is, or be listed in reviewed.txt.
"""

import ast
import inspect
import re
import traceback
from pathlib import Path

import pytest

import hotdeck
from hotdeck.records.quoting import Quoter
from planted import planted_survey

ROOT = Path(__file__).parents[2]
REVIEWED = Path(__file__).with_name("reviewed.txt")
# Every module of these packages is read, and any other that imports from them or handles arrays.
PACKAGES = (
    "readers|records|edits|models|decks|design|imputation|estimators|variance|diagnostics|tabulation|series"
)
IMPORTS_RECORDS = re.compile(
    rf"^\s*(import|from) (numpy|pandas|pyarrow|hotdeck\.({PACKAGES}))\b", re.MULTILINE
)
# They write to the user's terminal or first spec, or about no real person. `report` reads only what is public,
# and errors.py only joins the words that it is given.
NOT_READ = ("cli/", "errors.py", "diff.py", "verify.py", "release/explain.py", "starter/", "demo/", "report/")
WORDS = re.compile(r"[a-z]{2,}[,:.]? [a-z]{2,}|[a-z]{2,} $|^[,:.]? [a-z]{2,}")
# Names and places, texts of the spec, and counts.
HARMLESS_ATTRIBUTES = {"name", "names", "place", "text", "shown", "key", "size", "count"}
HARMLESS_CALLS = {"counted", "len", "quote", "quote.each", "quote.where_to_look"}
# They only write what they are given.
WRITERS = re.compile(r"listing|in_words|as_yaml|as_sql|sql_name|sorted|list|map|str|types\.label|'.*'\.join")


def modules():
    for folder, prefix in (("src/hotdeck", ""), ("tasks", "tasks/"), ("flows", "flows/")):
        for path in sorted((ROOT / folder).rglob("*.py")):
            module, source = prefix + path.relative_to(ROOT / folder).as_posix(), path.read_text("utf-8")
            if re.match(f"({PACKAGES})/", module) or (
                IMPORTS_RECORDS.search(source) and not module.startswith(NOT_READ)
            ):
                yield module, source


def outside_errors(node, function=""):
    """Each node that is in no `raise`, with the name of the function around it."""
    yield function, node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.Raise):
            yield from outside_errors(child, node.name if isinstance(node, ast.FunctionDef) else function)


def has_words(node):
    parts = node.values if isinstance(node, ast.JoinedStr) else [node]
    return any(isinstance(each, ast.Constant) and WORDS.search(str(each.value)) for each in parts)


def filled_in(node):
    """What an f-string, `+`, `%` or `format` puts into a sentence."""
    if isinstance(node, ast.JoinedStr) and has_words(node):
        return [node]
    if (
        isinstance(node, ast.BinOp)
        and not isinstance(node.op, ast.Mult)
        and any(map(has_words, (node.left, node.right)))
    ):
        return [node.left, node.right]
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and node.func.attr == "format":
        return [*node.args, *(each.value for each in node.keywords)]
    return []


def doubtful_parts(node):
    match node:
        case ast.Constant():
            parts = []
        case ast.JoinedStr(values=parts) | ast.List(elts=parts) | ast.BoolOp(values=parts):
            pass
        case ast.FormattedValue(value=value) | ast.Starred(value=value):
            parts = [value]
        case ast.IfExp(body=one, orelse=other) | ast.BinOp(left=one, op=ast.Add(), right=other):
            parts = [one, other]
        case ast.BinOp(left=ast.Constant(value=str()) | ast.JoinedStr() as text, op=ast.Mult()):
            parts = [text]
        case ast.GeneratorExp(elt=element):
            parts = [element]
        case ast.Attribute(attr=attribute) if attribute in HARMLESS_ATTRIBUTES:
            parts = []
        case ast.Name(id=name) if name == "name" or name.isupper() or WRITERS.fullmatch(name):
            parts = []
        case ast.Call(func=function) if ast.unparse(function) in HARMLESS_CALLS:
            parts = []
        case ast.Call(func=function, args=parts) if WRITERS.fullmatch(ast.unparse(function)):
            pass
        case _:
            return [] if WRITERS.fullmatch(ast.unparse(node)) else [ast.unparse(node)]
    return [found for part in parts for found in doubtful_parts(part)]


def to_review(source):
    """By function."""
    found = {}
    for function, node in outside_errors(ast.parse(source)):
        for part in (part for each in filled_in(node) for part in doubtful_parts(each)):
            found.setdefault(function or "(module)", set()).add(part)
    return found


def reviewed():
    lines = (line for line in REVIEWED.read_text("utf-8").splitlines() if line and not line.startswith("#"))
    return {
        (place, part)
        for line in lines
        for place, parts in [line.split(": ", 1)]
        for part in parts.split(" | ")
    }


def test_all_that_is_filled_into_a_sentence_has_been_reviewed():
    known = reviewed()
    lines = [
        f"{module} {function}: {' | '.join(new)}"
        for module, source in modules()
        for function, parts in to_review(source).items()
        if (new := sorted(part for part in parts if (f"{module} {function}", part) not in known))
    ]
    assert not lines, (
        "If one of these may be a record's value or id in a public text, pass it through `wave.quoter(name)`, and "
        f"plant one in tests/planted.py. Otherwise add the lines to {REVIEWED.name}:\n" + "\n".join(lines)
    )


@pytest.mark.parametrize(
    ("line", "doubted"),
    [
        ("yield f'{name} holds {column[0]} in {counted(n, noun)}'", {"column[0]"}),
        ("yield f'{item.name} holds {listing(codes)}'", {"codes"}),
        ("yield f'the highest is {top:,.2f}'", {"top"}),
        ("yield 'the record with id ' + str(ids[0])", {"ids[0]"}),
        ("yield 'the highest is %s' % top", {"top"}),
        ("yield TEXT.format(top)", {"top"}),
        ("yield f'{name} holds {listing(quote.each(codes))}'", set()),
        ("raise HotdeckError(f'{name} holds {column[0]}')", set()),
    ],
)
def test_each_way_to_put_a_value_into_a_sentence_is_found(line, doubted):
    assert to_review(f"def warnings():\n    {line}").get("warnings", set()) == doubted


def test_every_text_that_quotes_has_a_planted_value(tmp_path, monkeypatch):
    reached, quote = set(), Quoter.__call__

    def noting_callers(self, value):
        reached.update(
            (Path(frame.f_code.co_filename).name, frame.f_code.co_name)
            for frame, _ in traceback.walk_stack(inspect.currentframe())
        )
        return quote(self, value)

    monkeypatch.setattr(Quoter, "__call__", noting_callers)
    hotdeck.run(hotdeck.load_spec(planted_survey(tmp_path, "sav")))
    quoting = {
        (Path(module).name, function)
        for module, source in modules()
        if "quote" in source
        for function, node in outside_errors(ast.parse(source))
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("quote", "quote.each")
    }
    lacking = sorted(quoting - reached)
    assert quoting and not lacking, f"Add a plant to tests/planted.py for {lacking}."
