import os

# Set before NumPy loads: its threads would only compete with the other test processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
