"""General problems: sums of penalties of affine functions of one vector."""
