from . import dominance as dominance
from . import grouped_rounds as grouped_rounds
from . import in_rounds as in_rounds
from . import plain as plain
from . import weighted as weighted
from . import window as window
