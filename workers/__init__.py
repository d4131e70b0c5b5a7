"""What is computed: arrays in, arrays out."""

from ssclass.workers.functions.marks import batched, quantity

__all__ = ["batched", "quantity"]
