"""What the data is: instances, studies, results and manifests."""

from ssclass.schemas.errors import InputError, RunError
from ssclass.schemas.instance import Instance
from ssclass.schemas.study import Study

__all__ = ["InputError", "Instance", "RunError", "Study"]
