"""What is computed: arrays in, arrays out."""

from ssclass.workers.custom import batched

__all__ = ["batched"]
