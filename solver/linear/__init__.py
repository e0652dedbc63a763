"""Linear theory: all that follows from a model's characteristic matrix.

Throughout, a disturbance is exp(rate*t + exponent*x). A wave of wavenumber k has exponent i*k.
"""
