"""The lemmas that `audit` checks, each as a ratio in rationals."""
