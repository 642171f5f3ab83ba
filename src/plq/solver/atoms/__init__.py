"""The penalties as the solver sees them: atoms that own the dual variables u, s and q."""
