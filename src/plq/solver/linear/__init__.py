"""The back ends for residuals J x - offset, with J a dense or a sparse matrix or an operator."""
