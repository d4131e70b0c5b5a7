"""What the data is: instances, studies, results, manifests and certificates."""

from ssclass.schemas.certificate import Certificate
from ssclass.schemas.errors import InputError, RunError
from ssclass.schemas.instance import Instance
from ssclass.schemas.study import Cell, Grid, Study

__all__ = ["Cell", "Certificate", "Grid", "InputError", "Instance", "RunError", "Study"]
