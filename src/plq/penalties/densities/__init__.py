"""The densities exp(-ρ) / c of coercive penalties: constants, moments, samples and fitting."""
