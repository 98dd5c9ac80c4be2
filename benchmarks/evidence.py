"""The cost and precision of the marginal likelihood: python -m benchmarks.evidence

On the first 1,000 days of the Nikkei 225, in CPU seconds, without compilation.
"""

import time
import warnings

import pandas as pd

import bayesvol as bv
from benchmarks.common import market, show

MODELS = {
    "SV-t": bv.SV(errors="t"),
    "RSV-t": bv.RSV(errors="t", factors=1),
    "GARCH-t": bv.GARCH(errors="t"),
}


def timed(job, *arguments, **options):
    start = time.process_time()
    return job(*arguments, progress=False, **options), time.process_time() - start


def main():
    warnings.simplefilter("ignore", bv.DataWarning)  # one missing measure
    data, rows = market("nikkei225")[:1000], {}
    for name, model in MODELS.items():
        model.fit(data, seed=0, progress=False).marginal_likelihood(draws=100)
        fit, fitting = timed(model.fit, data, seed=1)
        results, seconds = zip(
            *(timed(fit.marginal_likelihood, seed=x) for x in range(3)), strict=True
        )
        rows[name] = {
            "Largest standard error": round(max(x["std_error"] for x in results), 3),
            "Seconds": round(max(seconds), 1),
            "Seconds of the NUTS fit": round(fitting, 1),
            "Ratio": round(max(seconds) / fitting, 2),
        }
    show("The marginal likelihood, over three seeds", pd.DataFrame(rows).T.rename_axis("Model"))


if __name__ == "__main__":
    main()
