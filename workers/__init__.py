"""What is computed: arrays in, arrays out."""

from ssclass.workers.functions.calling import batched

__all__ = ["batched"]
