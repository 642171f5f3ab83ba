"""One self-contained page on which to explore fits. `assets/` holds what the browser runs."""
