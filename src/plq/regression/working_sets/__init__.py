"""Solving on some of the rows or columns, with a certificate for all of them."""
