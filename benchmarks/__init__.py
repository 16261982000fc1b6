"""Measurements of speed and fidelity. Run each as `python -m benchmarks.NAME` from the checkout."""

import os

# Before NumPy loads, and for every process that a benchmark starts.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
