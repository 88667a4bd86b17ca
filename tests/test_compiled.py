import os
import subprocess
import sys

PROGRAM = """
import numpy as np
from hotdeck.cli.screen import showing_progress
from hotdeck.variance.factor_classes import _add_to_bins
moments = np.zeros((2, 3))
with showing_progress():
    _add_to_bins(moments, np.array([0.5, 1.5, 1.5]), 0.5, 1.0)
print(moments[:, 0])
"""


def says_that_it_compiles(**settings):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], env=os.environ | settings, capture_output=True, text=True, check=True
    )
    assert done.stdout == "[1. 2.]\n"
    return "Compiling" in done.stderr


def test_only_the_first_run_compiles_and_it_says_so(tmp_path):
    assert [says_that_it_compiles(NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)] == [True, False]


def test_an_installation_with_nowhere_to_keep_its_kernels():
    """File modes do not stop root, so numba is left a single place, which cannot be made."""
    assert says_that_it_compiles(
        NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator", NUMBA_CACHE_DIR=f"{os.devnull}/cache"
    )
