"""One folder for each kind of survey. `observation/registry.py` lists them."""
