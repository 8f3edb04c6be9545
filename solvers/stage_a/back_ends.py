"""The solvers of Stage A, by the names that `solver=` takes."""

from fredi_jax.solvers.stage_a import highs, mosek

# Each is `solve(network, demand, incumbent, effort)`. It maximises Σ ρ ln w by offering
# associations and bounds to the incumbent.
BACK_ENDS = {"highs": highs.solve, "mosek": mosek.solve}
