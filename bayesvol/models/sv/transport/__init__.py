"""The fast exact sampler, which moves the parameters and the path together.

Gibbs is slow because a given path pins the parameters down. This sampler works in other variables,
(position, z, w), whose posterior is close to independent standard normals:

    u       = proposal.u_at(position)              the parameters, unconstrained
    values  = target.constrain(u)                  the parameters
    path    = reference + colour(gaussian, z)      with the Gaussian of `approximation` at values
    lam     = a function of w, values and the path, day by day

So a new position, with z and w held, takes the path and lam along to where they suit it. The maps
are approximate, but each move is accepted on the exact density, with their Jacobians.

Read `moves.sweeps` first, and then `density`. The map from w to lam is in `student`, `gh_skew` or
`measure_mixing`. `sampler` fits the reference path and the proposal in warm-up, and runs chains.
Paths and lam are on the scale of `mixing.orthogonal_mixing` until `chains.keep` stores them.

The kernels pass on two of `approximation.Flag`: ``skew_or_kappa`` and ``two_factors``.
"""
