"""The compile cache, tried on a package outside ours that is upgraded between runs."""

import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba.core.caching import NullCache

from bayesvol._kernel import fingerprint, kernel, vector_kernel

FILES = {
    "limits.py": "FACTOR = 2.0\nUNUSED = 0",
    "pairs.py": "from collections import namedtuple\nPair = namedtuple('Pair', 'a b')",
    "inner.py": """
from bayesvol._kernel import kernel
from outside.limits import FACTOR
@kernel
def scale(x): return FACTOR * x + 0.0
""",
    "outer.py": """
from bayesvol._kernel import kernel
from outside import inner
@kernel
def top(pair): return inner.scale(pair.a)
""",
}
RUN = """
from outside.outer import top
from outside.pairs import Pair
print(top(Pair(a=1.0, b=5.0)), len(top.stats.cache_hits))
"""


def test_an_upgrade_runs_the_new_code_and_other_edits_compile_nothing(tmp_path):
    (folder := tmp_path / "outside").mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(text)

    def run_after(name, old, new):
        (folder / name).write_text((folder / name).read_text().replace(old, new))
        script = f"import sys; sys.path.append({str(tmp_path)!r}){RUN}"
        return subprocess.check_output([sys.executable, "-B", "-c", script], text=True).strip()

    assert run_after("limits.py", "", "") == "2.0 0"
    assert run_after("limits.py", "UNUSED = 0", "UNUSED = 1") == "2.0 1"
    assert run_after("inner.py", "+ 0.0", "+ 0.5") == "2.5 0"
    assert run_after("pairs.py", "a b", "b a") == "2.5 0"


def top_of(source):
    scope = {"__name__": "outside", "np": np, "kernel": kernel, "vector_kernel": vector_kernel}
    exec(source, scope)
    return scope["top"]


REACHED = """
from collections import namedtuple
from numba.extending import register_jitable
TABLE, LIMIT, Pair, curve = np.zeros(5000), 1.5, namedtuple("Pair", "a b"), np.exp
@register_jitable
def helper(x, shift=1): return curve(x) + shift + LIMIT
@kernel
def inner(x): return [helper(x) + TABLE[i] for i in range(3)][0] + (x and inner(0))
@kernel
def top(x): return Pair(inner(x), x).a
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1.5", "2.5"),
        ("np.zeros(5000)", "1.0 * (np.arange(5000) == 2500)"),
        ("a b", "b a"),
        ("np.exp", "np.log"),
        ("shift=1", "shift=2"),
        ("+ shift", "- shift"),
        ("@kernel\ndef inner", "@vector_kernel\ndef inner"),
    ],
)
def test_the_fingerprint_covers_all_that_a_kernel_reaches(old, new):
    before, moved, after = map(top_of, (REACHED, f"\n\n{REACHED}", REACHED.replace(old, new)))
    assert fingerprint(before) == fingerprint(moved) != fingerprint(after)


def test_pytensors_key_covers_a_callee():
    from bayesvol.inference.kernel_op import KernelOp, _to_numba

    def key(source):
        op = KernelOp(top_of(source), (None,))
        return _to_numba(op, op(1.0).owner)[1]

    assert key(REACHED) == key(REACHED) != key(REACHED.replace("+ shift", "- shift"))


def test_a_kernel_has_no_symbol_for_its_copies_of_other_functions():
    caller = kernel(lambda x: np.sort(x)[0] + np.sort(-x)[0])
    caller._cache = NullCache()
    assert caller(np.array([3.0, 1.0])) == -2
    (result,) = caller.overloads.values()
    copies = [x for x in result.library._final_module.functions if x.name.startswith("_ZN5numba")]
    assert {x.linkage.name for x in copies} == {"private"}


def test_kernels_in_threads_free_what_they_make_and_release_what_they_are_given():
    @kernel
    def both(x):
        made = [x + i for i in range(3)]
        return made[0][1:], made[2], x[::2]

    both._cache, shared = NullCache(), np.arange(100_000.0)
    both(shared)
    holders = sys.getrefcount(shared)
    tracemalloc.start()
    with ThreadPoolExecutor(4) as pool:
        sums = set(pool.map(lambda _: tuple(x.sum() for x in both(shared)), range(200)))
    left, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert sums == {(shared.sum(), (shared + 2).sum(), shared[::2].sum())}
    assert left < shared.nbytes < peak
    assert sys.getrefcount(shared) == holders
