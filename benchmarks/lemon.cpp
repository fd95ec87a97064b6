// LEMON's two solvers for ctypes, on a problem as it is: with negative costs and lower bounds.

#include <memory>

#include <lemon/cost_scaling.h>
#include <lemon/network_simplex.h>
#include <lemon/smart_graph.h>

using Graph = lemon::SmartDigraph;
using Number = long long;

// A NumPy array as one of LEMON's maps.
template <class Item> struct Column {
    using Key = Item;
    using Value = Number;
    Number *values;
    Number operator[](Item item) const { return values[Graph::id(item)]; }
    void set(Item item, Number value) { values[Graph::id(item)] = value; }
};

template <class Solver>
static int run(const Graph &graph, Number *supply, Number *cost, Number *capacity, Number *lower, Number *flow) {
    using ByEdge = Column<Graph::Arc>;
    Solver solver(graph);
    solver.supplyMap(Column<Graph::Node>{supply}).costMap(ByEdge{cost}).upperMap(ByEdge{capacity});
    if (lower) solver.lowerMap(ByEdge{lower});
    if (solver.run() != Solver::OPTIMAL) return 0;
    ByEdge flows{flow};
    solver.flowMap(flows);
    return 1;
}

extern "C" Graph *build(int nodes, int edges, const Number *source, const Number *target) {
    auto graph = new Graph;
    graph->reserveNode(nodes);
    graph->reserveArc(edges);
    for (int node = 0; node < nodes; ++node) graph->addNode();
    for (int edge = 0; edge < edges; ++edge)
        graph->addArc(Graph::nodeFromId(source[edge]), Graph::nodeFromId(target[edge]));
    return graph;
}

// Frees the graph. Returns whether `flow` now holds an optimum. `lower` may be null.
extern "C" int solve(Graph *built, int by_cost_scaling, Number *supply, Number *cost, Number *capacity,
                     Number *lower, Number *flow) {
    std::unique_ptr<Graph> graph(built);
    auto solver = by_cost_scaling ? run<lemon::CostScaling<Graph, Number, Number>>
                                  : run<lemon::NetworkSimplex<Graph, Number, Number>>;
    return solver(*graph, supply, cost, capacity, lower, flow);
}
