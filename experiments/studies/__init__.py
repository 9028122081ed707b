"""What the studies share, and the variants and measurements that only they need."""
