"""A fit in words, in pictures and as a page."""
