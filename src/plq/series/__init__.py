"""`smooth` and `tune`: one series or many, on threads or a cluster."""
