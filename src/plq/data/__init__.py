"""Users' containers and times as plain arrays, and back."""
