"""The forms of the SINR, one in each module. A precoder lists those that it can take."""

from cfgym.radio.forms.base import Form
from cfgym.radio.forms.moments import Moments
from cfgym.radio.forms.paper import PaperForm
from cfgym.radio.forms.shared_pilots import SharedPilots
from cfgym.radio.forms.streams import Streams

__all__ = ["CLOSED_FORMS", "Form", "Moments", "PaperForm", "SharedPilots", "Streams"]

CLOSED_FORMS: tuple[type[Form], ...] = (SharedPilots, PaperForm)
