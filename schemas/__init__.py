"""What the data is: instances, studies, results, manifests and certificates."""

from ssclass.schemas.certificate import Certificate
from ssclass.schemas.errors import InputError, RunError
from ssclass.schemas.instance import Instance
from ssclass.schemas.study import Study

__all__ = ["Certificate", "InputError", "Instance", "RunError", "Study"]
