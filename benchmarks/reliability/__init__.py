"""Random problems, and a check of each answer that shares no code with plq."""
