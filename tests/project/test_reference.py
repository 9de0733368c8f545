"""Every public call's docstring is complete, and its example runs. The API reference is built from them.

`pytest tests/project/test_reference.py -k rbdsp.comm` checks one module. Examples run in an empty folder,
with `np` and `rbdsp` already imported.
"""

import doctest
import inspect

import numpy as np
import pytest

import rbdsp
from docs.tools.docstrings import omissions, public_objects


def example_failures(name, documented):
    parsed = doctest.DocTestParser().get_doctest(
        inspect.getdoc(documented) or "", {"np": np, "rbdsp": rbdsp}, name, None, 0
    )
    report = []
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    doctest.DocTestRunner(verbose=False, optionflags=flags).run(parsed, out=report.append)
    return "".join(report)


@pytest.mark.parametrize(
    ("name", "documented", "owner"), [pytest.param(*each, id=each[0]) for each in public_objects()]
)
def test_docstring(name, documented, owner, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if lacking := omissions(documented, owner):
        pytest.fail(f"{name} lacks {', '.join(lacking)}", pytrace=False)
    if failures := example_failures(name, documented):
        pytest.fail(failures, pytrace=False)


def test_the_check_notices_what_is_missing_or_wrong():
    def incomplete(range_m, angle_rad) -> float:
        """Summary.

        Parameters
        ----------
        range_m : float
            In metres, not angle_rad.
        """

    def wrong() -> None:
        """Summary.

        Examples
        --------
        >>> 1 + 1
        3
        """

    assert omissions(incomplete) == ["the parameter angle_rad", "a Returns section", "an example"]
    assert not omissions(wrong)
    assert "Expected" in example_failures("wrong", wrong)
