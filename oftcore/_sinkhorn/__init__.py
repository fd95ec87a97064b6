"""Entropic optimal flow transport: the iterations that run on a CPU or a GPU.

With potentials `f`, an edge wants the flow `exp((f[source] - f[target] - cost) / epsilon)`, and carries that
under a cap. The iterations move the potentials until every node is balanced. A *scaling* is
`exp(f / epsilon)`, and a *sweep* is one pass in which every node moves.

`engine.py` has the parts of the accelerated iteration, and `start/` makes of them a start for the method
`exact`. The methods `entropic` and `paper` are in `oftcore._regularized`.

The model and the plain iteration are from Liangliang Shi, Yufeng Li, Kaipeng Zeng, Yihui Tu and Junchi Yan,
"Optimal Flow Transport and its Entropic Regularization: a GPU-friendly Matrix Iterative Algorithm for Flow
Balance Satisfaction", ICLR 2025. Comments call it "the paper".
"""
