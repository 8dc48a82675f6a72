"""A fit as pure JAX functions of one state. Start reading at `_run.py`. Private."""
