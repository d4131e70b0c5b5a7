"""What is computed: arrays in, arrays out."""

from ssclass.workers.strategies.calling import batched

__all__ = ["batched"]
