"""The headline table. Each module has `rows(options)`, which yields its lines."""
