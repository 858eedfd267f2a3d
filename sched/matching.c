/*
 * The primal-dual method. Alternating trees grow from all unmatched vertices along tight edges,
 * those whose duals add up to exactly their weight. When the trees can neither grow nor meet, the
 * duals move. The forest is grown afresh after every change, which costs a factor in the worst case
 * and spares all repair of labels. Duals are doubled so that they stay integers.
 */
#include "sched/matching.h"

#include <errno.h>
#include <stdlib.h>

#define NONE UINT32_MAX

enum label {
    UNSEEN,
    EVEN, /* a root, or reached by a matched edge */
    ODD,
};

struct arc {
    uint32_t from, to;
};

/* The first nodes are the vertices. The others are blossoms: odd cycles of smaller nodes. */
struct node {
    int64_t dual;
    uint32_t parent; /* the blossom that holds it */
    uint32_t child;  /* any one of a blossom's; NONE for a vertex or a spare node */
    uint32_t next;   /* round the parent's cycle */
    struct arc link; /* to `next` */
    uint32_t base;   /* the one vertex that is not matched inside it */
    uint32_t top;    /* for a vertex, the outermost node that holds it */
    enum label label;
    struct arc entry; /* by which its tree reached it; from NONE for a root */
    bool on_path;
};

struct neighbour {
    uint32_t vertex;
    int64_t weight;
};

struct graph {
    uint32_t vertices;
    size_t *first; /* vertex v has the neighbours from first[v] up to first[v + 1] */
    struct neighbour *neighbours;
    struct node *nodes;
    uint32_t *mates;
    uint32_t *queue; /* the even vertices */
    uint32_t queued;
};

static struct node *top_of(const struct graph *graph, uint32_t vertex)
{
    return &graph->nodes[graph->nodes[vertex].top];
}

static int64_t slack(const struct graph *graph, uint32_t vertex, struct neighbour other)
{
    return graph->nodes[vertex].dual + graph->nodes[other.vertex].dual - 2 * other.weight;
}

/* Records `top` as the outermost node of the vertices within `node`, and may queue them. */
static void claim_vertices(struct graph *graph, uint32_t node, uint32_t top, bool queue)
{
    uint32_t first = graph->nodes[node].child, child = first;
    if (first == NONE) {
        graph->nodes[node].top = top;
        if (queue)
            graph->queue[graph->queued++] = node;
        return;
    }
    do {
        claim_vertices(graph, child, top, queue);
        child = graph->nodes[child].next;
    } while (child != first);
}

static void set_label(struct graph *graph, enum label label, struct arc entry)
{
    uint32_t top = graph->nodes[entry.to].top;
    graph->nodes[top].label = label;
    graph->nodes[top].entry = entry;
    if (label == EVEN)
        claim_vertices(graph, top, top, true);
}

static uint32_t tree_parent(const struct graph *graph, uint32_t node)
{
    uint32_t from = graph->nodes[node].entry.from;
    return from == NONE ? NONE : graph->nodes[from].top;
}

/* NONE if the nodes are in different trees. */
static uint32_t common_ancestor(struct graph *graph, uint32_t a, uint32_t b)
{
    for (uint32_t node = a; node != NONE; node = tree_parent(graph, node))
        graph->nodes[node].on_path = true;
    while (b != NONE && !graph->nodes[b].on_path)
        b = tree_parent(graph, b);
    for (uint32_t node = a; node != NONE; node = tree_parent(graph, node))
        graph->nodes[node].on_path = false;
    return b;
}

static void chain(struct graph *graph, struct arc link)
{
    struct node *node = top_of(graph, link.from);
    node->next = graph->nodes[link.to].top;
    node->link = link;
}

/* Makes a blossom of the cycle that the arc closes through `stem`. */
static void shrink(struct graph *graph, struct arc arc, uint32_t stem)
{
    struct node *nodes = graph->nodes;
    chain(graph, arc);
    for (uint32_t node = nodes[arc.from].top; node != stem; node = tree_parent(graph, node))
        chain(graph, nodes[node].entry);
    for (uint32_t node = nodes[arc.to].top; node != stem; node = tree_parent(graph, node))
        chain(graph, (struct arc){nodes[node].entry.to, nodes[node].entry.from});

    uint32_t blossom = graph->vertices;
    while (nodes[blossom].child != NONE)
        blossom++;
    nodes[blossom] = (struct node){
        .parent = NONE,
        .child = stem,
        .base = nodes[stem].base,
        .label = EVEN,
        .entry = nodes[stem].entry,
    };
    for (uint32_t child = stem; nodes[child].parent == NONE; child = nodes[child].next) {
        nodes[child].parent = blossom;
        claim_vertices(graph, child, blossom, nodes[child].label == ODD);
    }
}

static void expand(struct graph *graph, uint32_t blossom)
{
    struct node *nodes = graph->nodes;
    for (uint32_t child = nodes[blossom].child; nodes[child].parent != NONE;
         child = nodes[child].next) {
        nodes[child].parent = NONE;
        nodes[child].label = UNSEEN;
        claim_vertices(graph, child, child, false);
    }
    nodes[blossom].child = NONE;
}

/* Matches all of the node inside itself but `vertex`. */
static void move_base(struct graph *graph, uint32_t node, uint32_t vertex)
{
    struct node *nodes = graph->nodes;
    if (node == vertex)
        return;
    uint32_t holder = vertex;
    while (nodes[holder].parent != node)
        holder = nodes[holder].parent;
    move_base(graph, holder, vertex);
    for (uint32_t child = nodes[holder].next; child != holder;
         child = nodes[nodes[child].next].next) {
        struct arc link = nodes[child].link;
        move_base(graph, child, link.from);
        move_base(graph, nodes[child].next, link.to);
        graph->mates[link.from] = link.to;
        graph->mates[link.to] = link.from;
    }
    nodes[node].base = vertex;
}

/* Matches arc.from with arc.to, and flips the path from there to the root. */
static void augment(struct graph *graph, struct arc arc)
{
    for (;;) {
        uint32_t even = graph->nodes[arc.from].top, odd = tree_parent(graph, even);
        move_base(graph, even, arc.from);
        graph->mates[arc.from] = arc.to;
        if (odd == NONE)
            return;
        arc = graph->nodes[odd].entry;
        move_base(graph, odd, arc.to);
        graph->mates[arc.to] = arc.from;
    }
}

/* Follows a tight arc from an even vertex. Returns whether that enlarged the matching. */
static bool follow(struct graph *graph, struct arc arc)
{
    const struct node *there = top_of(graph, arc.to);
    if (there == top_of(graph, arc.from) || there->label == ODD)
        return false;
    if (there->label == UNSEEN) {
        set_label(graph, ODD, arc);
        set_label(graph, EVEN, (struct arc){there->base, graph->mates[there->base]});
        return false;
    }
    uint32_t stem = common_ancestor(graph, graph->nodes[arc.from].top, graph->nodes[arc.to].top);
    if (stem != NONE) {
        shrink(graph, arc, stem);
        return false;
    }
    augment(graph, arc);
    augment(graph, (struct arc){arc.to, arc.from});
    return true;
}

static bool grow_forest(struct graph *graph)
{
    graph->queued = 0;
    for (uint32_t vertex = 0; vertex < graph->vertices; vertex++)
        top_of(graph, vertex)->label = UNSEEN;
    for (uint32_t vertex = 0; vertex < graph->vertices; vertex++)
        if (graph->mates[vertex] == XS_UNMATCHED)
            set_label(graph, EVEN, (struct arc){NONE, vertex});
    for (uint32_t done = 0; done < graph->queued; done++) {
        uint32_t vertex = graph->queue[done];
        for (size_t i = graph->first[vertex]; i < graph->first[vertex + 1]; i++)
            if (slack(graph, vertex, graph->neighbours[i]) == 0 &&
                follow(graph, (struct arc){vertex, graph->neighbours[i].vertex}))
                return true;
    }
    return false;
}

static bool is_outer_blossom(const struct node *node)
{
    return node->child != NONE && node->parent == NONE;
}

/* How far the duals can move before an edge gets tight or an odd blossom's dual reaches 0. */
static int64_t dual_room(const struct graph *graph)
{
    int64_t room = INT64_MAX;
    for (uint32_t done = 0; done < graph->queued; done++) {
        uint32_t vertex = graph->queue[done];
        for (size_t i = graph->first[vertex]; i < graph->first[vertex + 1]; i++) {
            const struct node *there = top_of(graph, graph->neighbours[i].vertex);
            if (there == top_of(graph, vertex) || there->label == ODD)
                continue;
            int64_t gap = slack(graph, vertex, graph->neighbours[i]) >> (there->label == EVEN);
            room = gap < room ? gap : room;
        }
    }
    for (uint32_t blossom = graph->vertices; blossom < 2 * graph->vertices; blossom++) {
        const struct node *node = &graph->nodes[blossom];
        if (is_outer_blossom(node) && node->label == ODD && node->dual / 2 < room)
            room = node->dual / 2;
    }
    return room;
}

/* Returns false once the unmatched vertices' duals can reach 0, which proves the matching best. */
static bool move_duals(struct graph *graph)
{
    if (graph->queued == 0)
        return false;
    uint32_t root = top_of(graph, graph->queue[0])->base;
    int64_t step = dual_room(graph);
    if (step >= graph->nodes[root].dual)
        return false;
    const int64_t change[] = {[UNSEEN] = 0, [EVEN] = -step, [ODD] = step};
    for (uint32_t vertex = 0; vertex < graph->vertices; vertex++)
        graph->nodes[vertex].dual += change[top_of(graph, vertex)->label];
    for (uint32_t blossom = graph->vertices; blossom < 2 * graph->vertices; blossom++) {
        struct node *node = &graph->nodes[blossom];
        if (!is_outer_blossom(node))
            continue;
        node->dual -= 2 * change[node->label];
        if (node->label == ODD && node->dual == 0)
            expand(graph, blossom);
    }
    return true;
}

static void load_edges(struct graph *graph, const struct xs_edge *edges, size_t edge_count)
{
    int64_t heaviest = 0;
    for (size_t i = 0; i < edge_count; i++) {
        graph->first[edges[i].a]++;
        graph->first[edges[i].b]++;
        heaviest = edges[i].weight > heaviest ? edges[i].weight : heaviest;
    }
    for (uint32_t vertex = 0; vertex < graph->vertices; vertex++) {
        graph->first[vertex + 1] += graph->first[vertex];
        graph->mates[vertex] = XS_UNMATCHED;
        graph->nodes[vertex] = (struct node){
            .dual = heaviest, .parent = NONE, .child = NONE, .base = vertex, .top = vertex};
        graph->nodes[graph->vertices + vertex].child = NONE;
    }
    for (size_t i = edge_count; i-- > 0;) {
        struct xs_edge edge = edges[i];
        graph->neighbours[--graph->first[edge.a]] = (struct neighbour){edge.b, edge.weight};
        graph->neighbours[--graph->first[edge.b]] = (struct neighbour){edge.a, edge.weight};
    }
}

int xs_match(uint32_t vertices, const struct xs_edge *edges, size_t edge_count,
             struct xs_budget *budget, uint32_t *mates)
{
    struct graph graph = {
        .vertices = vertices,
        .first = calloc((size_t)vertices + 1, sizeof *graph.first),
        .neighbours = calloc(2 * edge_count + 1, sizeof *graph.neighbours),
        .nodes = calloc(2 * (size_t)vertices + 1, sizeof *graph.nodes),
        .queue = calloc((size_t)vertices + 1, sizeof *graph.queue),
    };
    graph.mates = mates;
    int error = graph.first && graph.neighbours && graph.nodes && graph.queue ? 0 : -ENOMEM;
    if (!error)
        load_edges(&graph, edges, edge_count);
    while (!error && (grow_forest(&graph) || move_duals(&graph)))
        if (!xs_budget_spend(budget, 4 * (vertices + edge_count)))
            error = -ETIMEDOUT;
    free(graph.first);
    free(graph.neighbours);
    free(graph.nodes);
    free(graph.queue);
    return error;
}
