"""What a term or transformation is told of a fit, and the tables of effects that it gives back. Nothing here draws."""

from nestgam_cli.effects.curves import curve_panels, interval_panel
from nestgam_cli.effects.effect import Effect
from nestgam_cli.effects.fitted import Learnt, TermFit
from nestgam_cli.effects.panel import Axis, Panel, axis_of

__all__ = ["Axis", "Effect", "Learnt", "Panel", "TermFit", "axis_of", "curve_panels", "interval_panel"]
