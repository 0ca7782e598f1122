import os

# BLAS threads spin, and starve the helper processes of parallel tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
