"""Entropic optimal flow transport: the iterations that run on a CPU or a GPU.

With potentials `f`, an edge wants the flow `exp((f[source] - f[target] - cost) / epsilon)`, and carries that
under a cap. The iterations move the potentials until every node is balanced. A *scaling* is
`exp(f / epsilon)`, and a *sweep* is one pass in which every node moves.

    engine.py           the parts of the accelerated Sinkhorn iteration
    regularized/        that, or the steps of `_newton`, as the method `entropic`; the plain one as `paper`
    start/              that as a start for the method `exact`

The model and the plain iteration are from Liangliang Shi, Yufeng Li, Kaipeng Zeng, Yihui Tu and Junchi Yan,
"Optimal Flow Transport and its Entropic Regularization: a GPU-friendly Matrix Iterative Algorithm for Flow
Balance Satisfaction", ICLR 2025. Comments call it "the paper".
"""
