"""The examples of the released manual still run. ``examples.txt`` has them, by page."""

import re
import runpy
from pathlib import Path

import pytest

from bayesvol.models import registry
from tests.test_docs import ROOT, WITH_NUTS, blocks

_, *PARTS = re.split(
    r"^### (.*)\n", Path(__file__).with_name("examples.txt").read_text("utf-8"), flags=re.M
)
EXAMPLES = dict(zip(PARTS[::2], PARTS[1::2], strict=True))


@pytest.mark.filterwarnings("ignore::bayesvol.BayesvolWarning")
@pytest.mark.parametrize(
    "page",
    [pytest.param(x, marks=[pytest.mark.slow] * (Path(x).name in WITH_NUTS)) for x in EXAMPLES],
)
def test_a_released_page_runs(page, tmp_path, monkeypatch):
    """In this process, which has paid for the imports and the compiling already."""
    script = EXAMPLES[page]
    if (ROOT / page).exists() and "".join(blocks(ROOT / page, "python")).startswith(script):
        pytest.skip("today's manual has the same examples, and its own test runs them")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})
    Path("example.py").write_text(script, "utf-8")
    assert "bv" in runpy.run_path("example.py", run_name="__main__")
