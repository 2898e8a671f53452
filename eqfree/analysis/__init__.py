"""Questions that one asks of a scheme."""

from eqfree.analysis.checks import check_simulator
from eqfree.analysis.ensembles import Ensemble, ensemble
from eqfree.analysis.report import Report

__all__ = ["Ensemble", "Report", "check_simulator", "ensemble"]
