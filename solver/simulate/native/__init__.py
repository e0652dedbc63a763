"""Machine code for everything that touches every cell, made with Numba's LLVM."""
