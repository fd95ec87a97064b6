"""Newton steps of a primal-dual interior-point method, for graphs on which Sinkhorn iterations are slow.

interior_point.py   the steps, for the methods `exact` and `entropic` alike
start.py            the steps as a solver of `exact`, whose start the crossover finishes
locality.py         an order of the nodes and edges in which neighbours are close
laplacian/          the linear solver of the steps, and of the layer's gradient
"""
