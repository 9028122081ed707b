"""State and steps, the loop, least squares, devices and checkpoints. Arrays only: no pandas."""
