"""The time loop, in Numba: scalar logic that calls the vector kernels by address."""
