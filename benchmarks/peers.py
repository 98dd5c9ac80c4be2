"""Run R's stochvol, where it is installed, at its default settings."""

import io
import shutil
import subprocess
from typing import NamedTuple

import pandas as pd

# The 'watanabe-nakajima' priors, but for nu, whose prior stochvol takes only as an exponential.
# Without leverage it keeps its own prior on sigma², which its faster sampler needs.
_SCRIPT = """
library(stochvol)
set.seed({seed})
y <- scan(file("stdin"), quiet = TRUE)
priors <- specify_priors(
  mu = sv_normal(0, 1), phi = sv_beta(20, 1.5), sigma2 = {sigma2}, rho = {rho}, nu = {nu}
)
time <- system.time(
  fit <- svsample(y, {draws}, {burnin}, priorspec = priors, keeptime = "last", quiet = TRUE)
)
cat(time[["user.self"]] + time[["sys.self"]], "\\n")
write.csv(as.matrix(para(fit))[, sampled_parameters(fit)], row.names = FALSE)
"""


class Run(NamedTuple):
    draws: pd.DataFrame
    seconds: float


def has_stochvol():
    check = ["Rscript", "-e", "library(stochvol)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def stochvol(returns, *, leverage, errors, draws, burnin, seed=1):
    """One chain that stores no path. The time is CPU time, and leaves out starting R."""
    script = _SCRIPT.format(
        sigma2="sv_inverse_gamma(2.5, 0.025)" if leverage else "sv_gamma(0.5, 0.5)",
        rho="sv_beta(1, 1)" if leverage else "sv_constant(0)",
        nu="sv_exponential(0.1)" if errors == "t" else "sv_infinity()",
        draws=draws,
        burnin=burnin,
        seed=seed,
    )
    text = "\n".join(map(str, returns))
    command = ["Rscript", "-e", script.strip()]
    output = subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout
    seconds, table = output.split("\n", 1)
    return Run(pd.read_csv(io.StringIO(table)), float(seconds))
