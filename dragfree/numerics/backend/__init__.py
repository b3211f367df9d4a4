"""All that uses numba's internals, ``numba.core``. Test it first with each new minor release of numba."""
