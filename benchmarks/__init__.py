"""plq beside its peers. Each of ``speed``, ``accuracy`` and ``paper`` runs with ``python -m``."""
