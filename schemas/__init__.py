"""What the data is: instances, studies, results, manifests and certificates."""

from ssclass.schemas.bulk.table import GivenTable, NormalShape, TableCell
from ssclass.schemas.errors import InputError, RunError
from ssclass.schemas.grid import Cell, Grid
from ssclass.schemas.instance import Instance
from ssclass.schemas.stored.certificate import Certificate
from ssclass.schemas.study import Study

__all__ = [
    "Cell",
    "Certificate",
    "GivenTable",
    "Grid",
    "InputError",
    "Instance",
    "NormalShape",
    "RunError",
    "Study",
    "TableCell",
]
