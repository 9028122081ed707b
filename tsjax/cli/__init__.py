"""Arguments in, library calls, terminal out. Only the command that runs is imported."""
