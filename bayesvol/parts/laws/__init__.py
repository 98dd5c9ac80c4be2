"""The laws of a return's shock. Each has mean zero and variance one, and a file of its own."""

from bayesvol.parts.laws.base import ErrorLaw, NormalMixture, law_named
from bayesvol.parts.laws.fitted import ScaledSkewStudent, fit_law
from bayesvol.parts.laws.gaussian import Gaussian
from bayesvol.parts.laws.gh_skew_student import GHSkewStudent
from bayesvol.parts.laws.skew_student import SkewStudent
from bayesvol.parts.laws.student import Student

__all__ = [
    "ErrorLaw",
    "GHSkewStudent",
    "Gaussian",
    "NormalMixture",
    "ScaledSkewStudent",
    "SkewStudent",
    "Student",
    "fit_law",
    "law_named",
]
