"""Static and dynamic panels."""

from estimation.models.panel.arellano_bond import dynamic_panel
from estimation.models.panel.static import panel

METHODS = (panel, dynamic_panel)
