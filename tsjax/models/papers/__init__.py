"""FeTS, ACNet and TimeLinear, one paper a file."""
