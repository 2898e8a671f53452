"""Questions that one asks of a scheme."""

from eqfree.analysis.checks import check_simulator
from eqfree.analysis.ensembles import Ensemble, ensemble
from eqfree.analysis.estimates import estimate_error
from eqfree.analysis.orders import Orders
from eqfree.analysis.rate_errors import consistency
from eqfree.analysis.report import Finding, Report
from eqfree.analysis.run_errors import convergence
from eqfree.analysis.spectra import Spectrum, spectrum
from eqfree.analysis.waves import Dispersion, dispersion

__all__ = [
    "Dispersion",
    "Ensemble",
    "Finding",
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
