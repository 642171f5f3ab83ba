"""What a series is believed to do: state space models, and components that add up to one."""
