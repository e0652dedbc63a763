"""The cells beside edges: their shapes, and derivatives there that conserve and keep a high order.

Values stay at the centres of cells, which are the nodes. Places are x + iy in units of cells, from
the lower left corner. docs/rough-ground.md describes the method.

pieces -> volumes -> corners -> fits -> cells -> fitted_faces -> operators -> stability; reading
"""
