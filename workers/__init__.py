"""What is computed: arrays in, arrays out."""

from ssclass.workers.strategies.custom import batched

__all__ = ["batched"]
