"""Questions that one asks of a scheme."""

from eqfree.analysis.checks import check_simulator
from eqfree.analysis.consistency import consistency
from eqfree.analysis.convergence import convergence, estimate_error
from eqfree.analysis.dispersion import Dispersion, dispersion
from eqfree.analysis.ensembles import Ensemble, ensemble
from eqfree.analysis.orders import Orders
from eqfree.analysis.report import Report
from eqfree.analysis.spectra import Spectrum, spectrum

__all__ = [
    "Dispersion",
    "Ensemble",
    "Orders",
    "Report",
    "Spectrum",
    "check_simulator",
    "consistency",
    "convergence",
    "dispersion",
    "ensemble",
    "estimate_error",
    "spectrum",
]
