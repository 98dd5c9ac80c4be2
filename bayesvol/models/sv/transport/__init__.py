"""The fast exact sampler, which moves the parameters and the path together.

`density` writes the posterior in terms of standardised residuals, `moves` samples it, and
`sampler` fits the `proposal` in warm-up and runs the chains.
"""

from bayesvol.models.sv.transport.sampler import transport

__all__ = ["transport"]
