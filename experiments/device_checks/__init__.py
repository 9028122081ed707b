"""The jobs of `check_device.py`. Each runs in a process of its own, and yields `Check`s."""
