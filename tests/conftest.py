import os

# The tests run in several processes, and the matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
