"""`epljax check`: whether this machine gets known posteriors right, and how fast."""
