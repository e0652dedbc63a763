"""From equations with operators to passes of stencils over planes of numbers."""
