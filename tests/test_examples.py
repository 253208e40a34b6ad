"""Every public function documents its arguments and its result, and has an example. Every example runs."""

import doctest
import inspect
import re
from importlib import import_module

import jax
import pytest
from places import ROOT

from docs import surface
from docs.make_reference import markdown

WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("smoltsim", "fitting", "ibm", "forcing")
    for path in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
FUNCTIONS = {name: thing for name, thing in surface.api().items() if inspect.isroutine(thing)}
METHODS = {
    f"{name}.{key}": member
    for name, thing in surface.api().items()
    if inspect.isclass(thing)
    for key, member in surface.members(thing).items()
    if inspect.isroutine(member) and callable(member)
}


def section(thing, heading):
    match = re.search(rf"(?m)^{heading}:\n((?:    .*\n|\n)+)", f"{inspect.getdoc(thing)}\n")
    return match[1] if match else ""


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings_run(module, tmp_path_factory, monkeypatch):
    examples = [test for test in doctest.DocTestFinder().find(import_module(module)) if test.examples]
    assert examples
    for example in examples:
        monkeypatch.chdir(tmp_path_factory.mktemp("example"))
        report = []
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):  # as a reader has them
            outcome = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example, out=report.append)
        assert not outcome.failed, "".join(report)


@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_arguments_and_results_are_documented(name):
    function = (FUNCTIONS | METHODS)[name]
    signature = inspect.signature(function)
    documented = re.findall(r"(?m)^    \**(\w+): \S", section(function, "Args"))
    assert set(documented) == set(signature.parameters) - {"self"}
    assert signature.return_annotation is None or section(function, "Returns")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_has_an_example(name):
    assert ">>> " in section(FUNCTIONS[name], "Example")


def test_examples_and_equations_become_code_blocks_in_the_manual():
    docstring = """Grow a fish, by Eq. 1:

        w = a l^3

    That is all.

    Args:
        days: How long,
            in days.
        **more: The rest.

    Returns:
        Its weight,
        in grams.

    Example:
        >>> if True:
        ...     grow(1)
        2

        >>> grow(2)
    """
    assert markdown(docstring).split("\n\n") == [
        "Grow a fish, by Eq. 1:",
        "```text\nw = a l^3\n```",
        "That is all.",
        "*Args*",
        "- `days`: How long, in days.\n- `**more`: The rest.",
        "*Returns*",
        "- Its weight, in grams.",
        "*Example*",
        "```pycon\n>>> if True:\n...     grow(1)\n2",
        ">>> grow(2)\n```",
    ]
