"""The shortcuts that the command line takes in its imports."""

import subprocess
import sys

SCRIPT = """
from sdpprep.cli.imports import import_sparingly
import_sparingly()
import dataclasses, pickle, numpy, scipy.linalg
from sdpprep.passes import EliminateFree, Report

rule = dataclasses.replace(EliminateFree(), threshold=0.5)
assert rule == EliminateFree(threshold=0.5) != EliminateFree() and "threshold=0.5" in repr(rule)
assert len({rule, pickle.loads(pickle.dumps(rule))}) == 1 and Report(name="one").details == {}
try:
    rule.threshold = 1
except dataclasses.FrozenInstanceError:
    print(scipy.linalg.det(numpy.eye(2)), numpy.ma.masked_less([1, 3], 2).sum())
"""


def test_deferred_parts_behave_as_ever():
    assert subprocess.check_output([sys.executable, "-c", SCRIPT]).split() == [b"1.0", b"3"]
