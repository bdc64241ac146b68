import os

from hypothesis import settings

# Small matrices are faster on one thread, and the tests already share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
