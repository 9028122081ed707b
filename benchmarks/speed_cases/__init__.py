"""The parts of `speed.py`. The modules `peer_*` load PyTorch, and never JAX or tsjax."""
