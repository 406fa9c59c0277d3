"""Pictures of results and of the paper's families. They need the extra ``plot``.

Each function returns a Matplotlib figure, which shows itself in a notebook and needs neither
pyplot nor a display.
"""

from conicgauss.plots.families import measures, regions
from conicgauss.plots.links import blocks
from conicgauss.plots.matrices import residuals, witness
from conicgauss.plots.partitions import mixture, significance

__all__ = ["blocks", "measures", "mixture", "regions", "residuals", "significance", "witness"]
