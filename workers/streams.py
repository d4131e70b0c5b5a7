"""Where each random number lives in the generator's counter.

The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011). Its 64-bit key comes from
the seed and the cell. Its four 32-bit counter words are

    (slot, draw, low 32 bits of the instance's index, stream << 24 | the index's higher bits)

so that no number depends on what else is computed, or in which order.
"""

COSTS, PROBS, CUTS, SHUFFLE, OUTCOMES, SEARCH, WEIGHTS = range(7)
