/* Prints the tables of docs/schedulers.md, and fails if a figure misses its reference. */
#include "codec/code.h"
#include "codec/field.h"
#include "tests/support/sched_figures.h"

#include <stdio.h>
#include <string.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

enum {
    POOL_SEARCH_MS = 600,
    POOL_SCHEDULE_MS = 400,
    ZHOU_MS = 2000,
};

static unsigned misses;

static void hold(enum figure_rule rule, const char *reference, double value)
{
    if (figure_holds(rule, reference, value))
        return;
    fprintf(stderr, "%.3f misses its reference, %s\n", value, reference);
    misses++;
}

static struct xs_options best_in(unsigned ms)
{
    return (struct xs_options){.method = XS_BEST, .ms = ms};
}

static void print_machine(void)
{
    char line[256], model[256] = "an unknown CPU";
    FILE *file = fopen("/proc/cpuinfo", "r");
    while (file && fgets(line, sizeof line, file))
        if (sscanf(line, "model name : %255[^\n]", model) == 1)
            break;
    if (file)
        fclose(file);
    printf("\nTimes are CPU time for one matrix on one core of %s, compiler %s.\n", model,
           __VERSION__);
}

static void print_figure(const struct figure_set *set, const struct figure *figure)
{
    struct samples_result result = figure_measure(set, figure);
    hold(figure->rule, figure->reference, result.xors);
    printf("| %s | `%s", figure == set->figures ? set->title : "", xs_method_name(figure->method));
    if (figure->depth)
        printf(" -L %u", figure->depth);
    if (figure->threshold || figure->method == XS_UBER_XSET)
        printf(" --threshold %u", figure->threshold);
    if (figure->method == XS_BEST)
        printf(" --seconds %g", figure->ms / 1000.0);
    printf("%s` | %.5g", figure->intermediates ? " --intermediates" : "", result.xors);
    if (figure->method == XS_OPTIMAL)
        printf(" (%zu proved)", result.proved);
    printf(" | %s | %.*f |\n", figure->reference ? figure->reference : "", result.ms < 10 ? 2 : 0,
           result.ms);
    fflush(stdout);
}

static void print_methods(void)
{
    puts("\n### Methods\n\n"
         "Beside `quick` and `best` stands the best published heuristic.\n\n"
         "| Matrix | Method | XORs | Reference | ms |\n|---|---|--:|--:|--:|");
    for (size_t i = 0; figure_set_at(i); i++)
        for (size_t j = 0; j < figure_set_at(i)->count; j++)
            print_figure(figure_set_at(i), &figure_set_at(i)->figures[j]);
}

static void print_quick(void)
{
    const unsigned shapes[][3] = {
        {6, 12, 50}, {16, 40, 50}, {40, 120, 50}, {64, 192, 50}, {128, 512, 50}, {1024, 4096, 1},
    };
    puts("\n### The quick schedule on random matrices\n\n"
         "| Rows × columns | Ones | XORs | ms |\n|---|--:|--:|--:|");
    for (size_t i = 0; i < COUNT(shapes); i++) {
        struct samples samples =
            samples_random(&(struct xs_random){1}, shapes[i][0], shapes[i][1], shapes[i][2]);
        size_t ones = xs_matrix_ones(samples.matrices);
        struct samples_result result = samples_schedule(samples, xs_options_default(XS_QUICK));
        printf("| %u × %u | %zu | %.0f | %.2f |\n", shapes[i][0], shapes[i][1], ones, result.xors,
               result.ms);
    }
}

static void print_pools(void)
{
    static const struct {
        unsigned k, m, w;
        const char *reference;
    } shapes[] = {
        {4, 2, 0, NULL},     {4, 2, 4, "25 †"}, {6, 3, 0, "57 †"}, {8, 2, 0, NULL},
        {10, 4, 0, "134 †"}, {10, 4, 8, "385"}, {10, 6, 0, NULL},  {24, 8, 0, NULL},
    };
    printf(
        "\n### Cauchy codes as a new pool gets them\n\n"
        "A `best` matrix in %d ms, judged by compiled cost if k·w is above 32, then a `best`\n"
        "schedule in %d ms. The references are a lightly searched matrix under MW, and at w=8 the\n"
        "count reported for Uezato's (SC 2021).\n\n"
        "| Shape | w | Ones | Quick XORs | XORs | A data bit | Reference |\n"
        "|---|---|--:|--:|--:|--:|--:|\n",
        POOL_SEARCH_MS, POOL_SCHEDULE_MS);
    for (size_t i = 0; i < COUNT(shapes); i++) {
        struct xc_request request = {"cauchy",    shapes[i].k,    shapes[i].m,
                                     shapes[i].w, POOL_SEARCH_MS, 0};
        struct samples samples = samples_code(request, 0);
        size_t ones = xs_matrix_ones(samples.matrices), columns = samples.matrices->columns;
        struct xs_program quick;
        samples_require(xs_schedule_quick(samples.matrices, &quick), "quick");
        double xors = samples_schedule(samples, best_in(POOL_SCHEDULE_MS)).xors;
        hold(shapes[i].reference ? FIGURE_AT_MOST : FIGURE_NONE, shapes[i].reference, xors);
        printf("| %u+%u | %zu, %s | %zu | %zu | %.0f | %.2f | %s |\n", request.k, request.m,
               columns / request.k, request.w ? "given" : "chosen", ones, quick.op_count, xors,
               xors / (double)columns, shapes[i].reference ? shapes[i].reference : "");
        xs_program_free(&quick);
    }
}

static void print_ones(void)
{
    static const struct {
        enum xc_search_kind kind;
        unsigned k, m, w;
        const char *reference;
    } matrices[] = {
        {XC_SEARCH_ORIGINAL, 10, 6, 8, "1968"}, {XC_SEARCH_ORIGINAL, 5, 2, 3, "54"},
        {XC_SEARCH_OPTIMAL, 5, 2, 3, "47"},     {XC_SEARCH_OPTIMAL, 2, 2, 2, "10"},
        {XC_SEARCH_OPTIMAL, 2, 2, 3, "14"},     {XC_SEARCH_OPTIMAL, 2, 2, 4, "18"},
        {XC_SEARCH_GOOD, 29, 3, 5, "1118"},     {XC_SEARCH_GOOD, 29, 3, 6, "1370"},
        {XC_SEARCH_GOOD, 29, 3, 7, "1666"},     {XC_SEARCH_GOOD, 29, 3, 8, "2162"},
        {XC_SEARCH_GOOD, 29, 3, 9, "2303"},     {XC_SEARCH_GOOD, 29, 3, 10, "2750"},
    };
    puts("\n### Ones\n\n| Matrix | w | Ones | Reference |\n|---|--:|--:|--:|");
    for (size_t i = 0; i < COUNT(matrices); i++) {
        struct xc_search search = {matrices[i].kind, matrices[i].k, matrices[i].m,
                                   .w = matrices[i].w};
        double ones = samples_ones(samples_cauchy(search));
        hold(FIGURE_EXACT, matrices[i].reference, ones);
        printf("| Cauchy %u+%u, `%s` | %u | %.0f | %s |\n", search.k, search.m,
               xc_search_kind_name(search.kind), search.w, ones, matrices[i].reference);
    }
    double ones = samples_ones(samples_code((struct xc_request){"blaum-roth", 8, 2, .w = 16}, 2));
    hold(FIGURE_EXACT, "1993.21", ones);
    printf("| Mean of the Blaum-Roth 8+2 decodings | 16 | %.2f | 1897.21; 1993.21 † |\n", ones);
}

static size_t print_zhou_total(struct xc_search search, enum xc_search_kind kind,
                               enum xc_search_crossover crossover)
{
    search.kind = kind;
    search.crossover = crossover;
    struct samples samples = samples_cauchy(search);
    size_t xors, copies;
    samples_require(xc_search_count_operations(samples.matrices, &xors, &copies), "counting");
    samples_free(samples);
    printf(" %zu |", xors + copies);
    return xors + copies;
}

static void print_zhou(void)
{
    static const struct {
        unsigned k, m, w, ones;
        const char *best;
    } table[] = {
        {6, 2, 4, 112, "57"},    {6, 3, 4, 164, "87"},   {6, 4, 4, 216, "118"},
        {8, 4, 4, 272, "164"},   {10, 6, 4, 520, "316"}, {6, 2, 8, 378, "130"},
        {6, 3, 8, 573, "225"},   {6, 4, 8, 768, "335"},  {8, 4, 8, 1060, "462"},
        {10, 6, 8, 1968, "922"},
    };
    printf(
        "\n### Zhou and Tian's Table 3\n\n"
        "XORs plus copies, with their figures in brackets. Each search has %d s. All but the last\n"
        "column use their schedule, `subex --inputs-only`.\n\n"
        "| Shape | w | Ones, original | Normalised | Annealed | Genetic, common | "
        "Genetic, random | Least of these | `best` matrix and schedule |\n"
        "|---|--:|--:|--:|--:|--:|--:|--:|--:|\n",
        ZHOU_MS / 1000);
    for (size_t i = 0; i < COUNT(table); i++) {
        struct xc_search search = {XC_SEARCH_ORIGINAL, table[i].k, table[i].m, table[i].w,
                                   .ms = ZHOU_MS};
        printf("| %u+%u | %u | %.0f (%u) |", search.k, search.m, search.w,
               samples_ones(samples_cauchy(search)), table[i].ones);
        size_t totals[4];
        totals[0] = print_zhou_total(search, XC_SEARCH_NORMALIZED, XC_CROSSOVER_COMMON);
        totals[1] = print_zhou_total(search, XC_SEARCH_ANNEALED, XC_CROSSOVER_COMMON);
        totals[2] = print_zhou_total(search, XC_SEARCH_GENETIC, XC_CROSSOVER_COMMON);
        totals[3] = print_zhou_total(search, XC_SEARCH_GENETIC, XC_CROSSOVER_RANDOM);
        size_t least = SIZE_MAX;
        for (size_t j = 0; j < COUNT(totals); j++)
            least = totals[j] < least ? totals[j] : least;
        hold(FIGURE_AT_MOST, table[i].best, (double)least);
        search.kind = XC_SEARCH_BEST;
        struct samples_result best = samples_schedule(samples_cauchy(search), best_in(1000));
        printf(" **%zu** (%s) | %.0f + %.0f |\n", least, table[i].best, best.xors, best.copies);
    }
}

/* Huang, Li and Chen run both matchings on each matrix and keep the shorter. Frees the samples. */
static double subex_xors(struct samples samples)
{
    double mean = 0;
    for (size_t i = 0; i < samples.count; i++) {
        size_t least = SIZE_MAX;
        for (enum xs_method method = XS_SUBEX; method <= XS_SUBEX_WEIGHTED; method++) {
            struct xs_options options = xs_options_default(method);
            struct xs_program program;
            samples_require(xs_schedule(&samples.matrices[i], &options, &program, NULL), "subex");
            least = program.op_count < least ? program.op_count : least;
            xs_program_free(&program);
        }
        mean += (double)least / (double)samples.count;
    }
    samples_free(samples);
    return mean;
}

/* Columns `first` onwards, and all rows but `skipped`, of the three rows of powers. */
static struct xc_code *huang_code(struct xc_design design, unsigned first, unsigned skipped)
{
    uint16_t *next = design.coefficients;
    for (unsigned power = 0; power < 3; power++)
        for (unsigned j = 0; power != skipped && j < design.k; j++)
            *next++ = xc_field_power(design.w, 2, power * (first + j));
    struct xc_code *code;
    samples_require(xc_code_from_design(&design, &code), "Reed-Solomon");
    return code;
}

/* Their choice: the one that Subex encodes in the fewest XORs, and of those the sparsest. */
static struct xc_code *choose_huang_code(unsigned k, unsigned m)
{
    struct xc_design design = {xc_family_by_name("reed-solomon"), k, m, .w = 2};
    while (k >> design.w)
        design.w++;
    struct xc_code *best = NULL;
    double least = 0;
    for (unsigned first = 0; first + 1 < 1U << design.w; first++) {
        for (unsigned skipped = m == 3 ? 3 : 0; skipped <= m; skipped++) {
            struct xc_code *code = huang_code(design, first, skipped), *loser = code;
            double cost = subex_xors(samples_of(code, 0)) * 1e4 + samples_ones(samples_of(code, 0));
            if (!best || cost < least) {
                least = cost;
                loser = best;
                best = code;
            }
            xc_code_free(loser);
        }
    }
    return best;
}

static void print_huang_row(const struct xc_code *code, unsigned losses, const char *const *theirs)
{
    const struct xc_shape *shape = xc_code_shape(code);
    double naive = samples_schedule(samples_of(code, losses), xs_options_default(XS_NAIVE)).xors;
    double subex = subex_xors(samples_of(code, losses));
    double best = samples_schedule(samples_of(code, losses), best_in(losses ? 5 : 200)).xors;
    hold(FIGURE_NEAR, theirs[1], subex / shape->w);
    printf("| %u+%u | %s | %.2f (%s) | %.2f (%s) | %.2f | (%s) |\n", shape->k, shape->m,
           losses ? "decode" : "encode", naive / shape->w, theirs[0], subex / shape->w, theirs[1],
           best / shape->w, theirs[2]);
}

static void print_huang(void)
{
    static const struct {
        unsigned k, m;
        const char *encoding[3], *decoding[3]; /* naive, optimised, and RDP or STAR */
    } table[] = {
        {3, 2, {"5", "4", "4"}, {"6.67", "4.83", "4"}},
        {5, 2, {"11", "8", "8"}, {"16.33", "9.97", "8"}},
        {7, 2, {"17", "12", "12"}, {"23.43", "14.25", "12"}},
        {11, 2, {"29.75", "20", "20"}, {"46.66", "24.67", "20"}},
        {13, 2, {"36.75", "24", "24"}, {"55.43", "29", "24"}},
        {5, 3, {"18", "11.33", "13.5"}, {"22.27", "12.57", "13.6"}},
        {7, 3, {"28", "17.33", "19.67"}, {"32.29", "17.58", "21.06"}},
        {11, 3, {"50.75", "27", "31.8"}, {"67.08", "32.02", "34.2"}},
        {13, 3, {"63", "32.25", "37.83"}, {"79.75", "36.96", "41.04"}},
        {17, 3, {"95", "44.6", "49.86"}, {"128.78", "55.17", "54.4"}},
        {19, 3, {"107.8", "50.4", "55.89"}, {"144.12", "60.5", "61.74"}},
    };
    puts(
        "\n### Huang, Li and Chen's Figure 4\n\n"
        "XORs for one word of every shard of a Reed-Solomon code chosen their way, with their\n"
        "figures in brackets. Decoding is the mean over all losses of m data shards. Subex is the\n"
        "better of its two forms, and `best` has 200 ms to encode and 5 ms to decode.\n\n"
        "| Shape | Task | `naive` | Subex | `best` | RDP or STAR |\n|---|---|--:|--:|--:|--:|");
    for (size_t i = 0; i < COUNT(table); i++) {
        struct xc_code *code = choose_huang_code(table[i].k, table[i].m);
        print_huang_row(code, 0, table[i].encoding);
        print_huang_row(code, table[i].m, table[i].decoding);
        xc_code_free(code);
    }
}

/* With arguments, prints only the tables that they name. */
int main(int count, char **words)
{
    static const struct {
        const char *name;
        void (*print)(void);
    } tables[] = {
        {"machine", print_machine}, {"pools", print_pools}, {"methods", print_methods},
        {"quick", print_quick},     {"ones", print_ones},   {"zhou", print_zhou},
        {"huang", print_huang},
    };
    for (size_t i = 0; i < COUNT(tables); i++) {
        bool wanted = count == 1;
        for (int word = 1; word < count; word++)
            wanted |= strcmp(words[word], tables[i].name) == 0;
        if (wanted)
            tables[i].print();
    }
    return misses > 0 || fflush(stdout) != 0;
}
