"""The one model of how long work takes, how much memory it needs, and where it is refused.

The times are for one fast core. They choose shard sizes, where work runs and what "auto" means, so
they are fixed numbers: a run must not be laid out differently on another machine. Only a dry run
reads a clock, to correct them for the machine that it is on.

`plain` and `weighted` estimate the strategies on one instance of that kind of problem, `rationals`
their exact twins, `functions` users' functions, and `handling` all the work around them.
"""
