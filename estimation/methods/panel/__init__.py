"""Static and dynamic panels."""

from estimation.methods.panel.dynamic import dynamic_panel
from estimation.methods.panel.static import panel

METHODS = (panel, dynamic_panel)
