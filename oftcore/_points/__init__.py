"""Transport between two sets of points, by column generation from coarse to fine. See docs/points.md.

levels.py      the problem at several resolutions, in whole amounts
generation.py  the rounds of column generation on one level
candidates.py  the pairs that a round is given
line.py        the case of one dimension
master.py      the network simplex on the pairs of one round
scaling.py     the auction or cost scaling before it, where those pairs are many
pricing.py     each point's best partners, by `tree.py` in few dimensions and by `tiles.py` in many
polish.py      the last rounds by the general solver, where whole amounts and costs are too coarse
exact.py       the driver

The proof is in `_proof/points.py`. The scheme follows Schmitzer (2016), "A sparse multiscale algorithm for
dense optimal transport", with a search in place of its shielding neighbourhoods.
"""
