/* The exact posterior of one chain. */

/* Given phi. */
typedef struct {
    double *phi, *values;  // the lengths, the sigmas and the noise variance
    double *correlations;  // F matrices, with delta's projected
    double *roots;         // d factors
    double *residual;      // the covariance of delta and the noise
} Prior;

/* Given xi too. */
typedef struct {
    double *xi, *kappa, *eta, *slope, *error;
    double log_likelihood;
} Point;

/* As in `mcmc.whitening`. */
typedef struct {
    double *offset, *slope, *residual_root, *total_root, *summed_roots;
    double log_residual, log_total;  // the determinants of R and T
} Whitening;

typedef struct Chain {
    const Surface *surface;  // or else a function, which the chain must ask for as a coroutine
    const Function *function;
    void (*ask)(struct Chain *, const double *theta, double *eta, double *slope);
    void *coroutine;
    const Setup *setup;
    const Regions *regions;
    const Controls *controls;
    long m, M, d, F;
    long field, matrix;  // how many numbers each takes
    Prior prior, proposed_prior;
    Point point, proposed, spare;
    Whitening white;
    double *total, *guide, *saved, *saved_term, *terms;  // matrices to work in; d of the last
    double *held;   // each kappa at the first input, in the moves that hold it
    double *room;   // for `respond`
    double normal;  // the second of a pair, or NaN
} Chain;

/* A prior's arrays follow each other in memory, from its phi on. */
INLINE long prior_size(const Chain *h) { return 8 * h->F + (h->F + h->d + 1) * h->matrix; }

#define SWAP(Type, one, other) \
    do {                       \
        Type held = one;       \
        one = other;           \
        other = held;          \
    } while (0)

static double uniform(Chain *h) {
    return ((double (*)(void *))h->controls->next_double)(h->controls->generator);
}

/* By Marsaglia's polar method. */
static double normal(Chain *h) {
    double u = h->normal, v, radius;
    h->normal = NAN;
    if (!isnan(u)) return u;
    do u = 2 * uniform(h) - 1, v = 2 * uniform(h) - 1, radius = u * u + v * v;
    while (radius >= 1 || radius == 0);
    radius = sqrt(-2 * log(radius) / radius);
    h->normal = v * radius;
    return u * radius;
}

static void draw_normals(Chain *h, double *field) {
    EACH(k, h->d)
        EACH(i, h->M) field[k * h->M + i] = i < h->m ? normal(h) : 0;
}

INLINE double sigma(const Chain *h, const Prior *prior, long k) { return prior->values[h->F + k]; }

#define EACH_HELD(k, h) \
    EACH(k, (h)->d)     \
        if (k != (h)->regions->loose)

static void set_entry(const Chain *h, Prior *prior, long entry, double value) {
    prior->phi[entry] = value;
    double logarithm = h->setup->centre[entry] + h->setup->spread[entry] * value;
    prior->values[entry] = exp(fmin(fmax(logarithm, -100), 100));
}

static double log_hyperdensity(const Chain *h, const Prior *prior) {
    const Setup *setup = h->setup;
    double total = 0, last = prior->phi[2 * h->F], variance = prior->values[2 * h->F];
    EACH(entry, 2 * h->F) total -= 0.5 * prior->phi[entry] * prior->phi[entry];
    total -= setup->shape ? setup->shape * last + exp(-fmax(last, -100)) : 0.5 * last * last;
    if (setup->repeats) total -= 0.5 * (setup->repeats * log(variance) + setup->scatter / variance);
    return total;
}

/* As in `Basis.project_covariance`. */
static void project(const Chain *h, double *matrix) {
    long M = h->M, rank = h->setup->rank;
    const double *g = h->setup->jacobian, *inverse = h->setup->pseudoinverse;
    double pulled[M], half[h->field];
    EACH(k, rank) {
        symmetric_times(M, matrix, inverse + k * M, pulled);
        copy(M, pulled, half + k * M);
        EACH(other, rank)
            add(M, -0.5 * dot(M, pulled, inverse + other * M), g + other * M, half + k * M);
    }
    LOWER(i, j, M) {
        Lanes s = AT(matrix + j * M + i);
        EACH(k, rank)
            s -= AT(g + k * M + i) * half[k * M + j] + AT(half + k * M + i) * g[k * M + j];
        AT(matrix + j * M + i) = s;
    }
}

/* One field's correlations, from its length. */
static void correlate(const Chain *h, Prior *prior, long field) {
    const Setup *setup = h->setup;
    double *out = prior->correlations + field * h->matrix;
    double scale = 1 / (prior->values[field] * prior->values[field]);
    long M = h->M;
    Lanes unused;
    EACH(j, h->m)
        BY_FOUR(i, j & ~3L, M) {
            Lanes values = radial(setup->matern, scale * AT(setup->exponents + j * M + i), &unused);
            AT(out + j * M + i) = values * AT(setup->present + i);
        }
    EACH(j, h->m) out[j * M + j] += setup->jitter;
    if (field == h->d && setup->rank) project(h, out);
}

static void set_residual(const Chain *h, Prior *prior) {
    double sd = h->F > h->d ? sigma(h, prior, h->d) : 0, noise = prior->values[2 * h->F];
    const double *delta = prior->correlations + (h->F - 1) * h->matrix;
    long M = h->M;
    LOWER(i, j, M) {
        long at = j * M + i;
        AT(prior->residual + at) = noise * AT(h->setup->noise + at) + sd * sd * AT(delta + at);
    }
}

static void set_roots(const Chain *h, Prior *prior) {
    copy(h->d * h->matrix, prior->correlations, prior->roots);
    EACH(k, h->d) factor(h->m, h->M, prior->roots + k * h->matrix);
}

/* All of it but the roots, from its phi. */
static void set_covariances(const Chain *h, Prior *prior) {
    EACH(entry, 2 * h->F + 1) set_entry(h, prior, entry, prior->phi[entry]);
    EACH(field, h->F) correlate(h, prior, field);
    set_residual(h, prior);
}

static void set_prior(const Chain *h, Prior *prior) {
    set_covariances(h, prior), set_roots(h, prior);
}

static void colour(const Chain *h, const Prior *prior, const double *xi, double *kappa) {
    EACH(k, h->d)
        times(h->M, sigma(h, prior, k), prior->roots + k * h->matrix, xi + k * h->M,
              kappa + k * h->M);
}

/* From the point's kappa: eta, its slope in kappa, and perhaps its covariance. */
static void evaluate(Chain *h, Point *point, long with_error) {
    const Setup *setup = h->setup;
    long d = h->d, M = h->M;
    double theta[h->field], bounded[h->field], slope[h->field];
    EACH(k, d) {
        EACH(i, M) theta[k * M + i] = setup->theta0[k];
        EACH(j, d) add(M, setup->rotation[k * d + j], point->kappa + j * M, theta + k * M);
        double low = setup->bounds[k], high = setup->bounds[d + k];
        for (long i = k * M; i < (k + 1) * M; i++)
            bounded[i] = theta[i] < low ? low : theta[i] > high ? high : theta[i];
    }
    if (h->surface)
        respond(h->surface, bounded, point->eta, slope, with_error ? point->error : NULL, h->room);
    else h->ask(h, bounded, point->eta, slope);
    EACH(i, h->field) slope[i] = bounded[i] == theta[i] ? slope[i] : 0;
    clear(h->field, point->slope);
    EACH(k, d)
        EACH(j, d) add(M, setup->rotation[j * d + k], slope + j * M, point->slope + k * M);
}

INLINE void add_matrices(long M, const double *one, const double *other, double *out) {
    LOWER(i, j, M) AT(out + j * M + i) = AT(one + j * M + i) + AT(other + j * M + i);
}

/* All of the point, from its xi. */
static void weigh(Chain *h, const Prior *prior, Point *point) {
    colour(h, prior, point->xi, point->kappa);
    evaluate(h, point, !h->setup->exact);
    add_matrices(h->M, prior->residual, point->error, h->total);
    point->log_likelihood = log_gaussian(h->m, h->M, h->total, h->setup->y, point->eta);
}
