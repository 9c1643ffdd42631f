"""Studies whose output the docs quote. Each runs as `python -m studies.<name>` from a checkout."""
