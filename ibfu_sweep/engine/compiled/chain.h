/* A chain's iteration: a Hamiltonian path, an independence move, and interweaving. */

static double *take(double **memory, long count) { return (*memory += count) - count; }

/* Once what Python gave has been put in. It gives the memory that is to be freed, or NULL. */
static double *open_chain(Chain *h) {
    long M = h->M, d = h->d, F = h->F, field = h->field, matrix = h->matrix;
    long count = 2 * prior_size(h) + 11 * field + 4 * M + (10 + d) * matrix;
    count += h->surface ? h->surface->N * (M + 4) : 0;
    double *memory = calloc(count + 4, sizeof(double)), *next = memory;
    if (!memory) return NULL;
    while ((uintptr_t)next % sizeof(Lanes)) next++;
    Prior *priors[] = {&h->prior, &h->proposed_prior};
    EACH(i, 2) {
        priors[i]->phi = take(&next, 4 * F), priors[i]->values = take(&next, 4 * F);
        priors[i]->correlations = take(&next, F * matrix),
        priors[i]->roots = take(&next, d * matrix);
        priors[i]->residual = take(&next, matrix);
    }
    Point *points[] = {&h->point, &h->proposed, &h->spare};
    EACH(i, 3) {
        points[i]->xi = take(&next, field), points[i]->kappa = take(&next, field);
        points[i]->eta = take(&next, M), points[i]->slope = take(&next, field);
        points[i]->error = take(&next, matrix);
    }
    Whitening *w = &h->white;
    w->offset = take(&next, M), w->slope = take(&next, field);
    double **matrices[] = {&w->residual_root, &w->total_root, &w->summed_roots, &h->total,
                           &h->guide,         &h->saved,      &h->saved_term};
    EACH(i, 7) *matrices[i] = take(&next, matrix);
    h->held = take(&next, field), h->terms = take(&next, d * matrix), h->room = next;
    return memory;
}

/* Metropolis's rule, for the proposed point and perhaps the proposed prior. */
static long accept(Chain *h, double logarithm, long with_prior, double *chance) {
    *chance = isnan(logarithm) ? 0 : exp(fmin(logarithm, 0));
    if (uniform(h) >= *chance) return 0;
    SWAP(Point, h->point, h->proposed);
    if (with_prior) SWAP(Prior, h->prior, h->proposed_prior);
    return 1;
}

static void reflect(Chain *h, long s, const double *z, double *antithetic) {
    EACH(i, h->field) h->proposed.xi[i] = -z[i];
    to_xi(h, &h->prior, h->proposed.xi);
    weigh(h, &h->prior, &h->proposed);
    double gain = log_density(h, s, &h->proposed) - log_density(h, s, &h->point);
    copy(h->field, log(uniform(h)) < gain ? h->proposed.kappa : h->point.kappa, antithetic);
}

static void note(const Chain *h, long s, Visits *visits, long row) {
    long M = h->M, entries = 2 * h->F + 1;
    visits->region[row] = s;
    copy(entries, h->prior.phi, visits->phi + row * entries);
    copy(h->field, h->point.kappa, visits->kappa + row * h->field);
    copy(h->field, h->point.slope, visits->slope + row * h->field);
    copy(M, h->point.eta, visits->eta + row * M);
    add(M * M, 1, h->point.error, visits->errors + s * M * M);
}

/* It gives the chain's next region. `antithetic` may be NULL. */
static long iterate(Chain *h, long s, Visits *visits, long row, long fresh, double *antithetic) {
    double *chances = visits->chances + 5 * row, *ratios = visits->log_ratios + 2 * row;
    double *z = visits->z + row * h->field, odds[h->regions->s];
    long level, to;
    if (!h->controls->confined) {
        log_odds(h, s, h->point.kappa, odds);
        s = choose(h, h->regions->s, odds);
    }
    whiten_in(h, s, &h->prior);
    double gain = propose_path(h, s, &level);
    if (isfinite(gain)) {
        weigh(h, &h->prior, &h->proposed);
        gain += log_density(h, s, &h->proposed) - log_density(h, s, &h->point);
    }
    chances[0] = level == 0;
    accept(h, gain, 0, chances + 1);

    note(h, s, visits, row);
    copy(h->field, h->point.xi, z);
    to_z(h, &h->prior, z);
    if (antithetic) reflect(h, s, z, antithetic);
    ratios[0] = log_ratio(h, s, &h->prior, &h->point, z);
    ratios[1] = propose_jump(h, s, z, fresh, &to);
    if (accept(h, ratios[1] - ratios[0], 1, chances + 2)) s = to;

    accept(h, propose_walk(h, s, h->setup->p), 1, chances + 3);
    if (h->controls->candidates) {
        // Far out on a curved ridge, only a move of an entry or two is accepted.
        if (h->setup->p > 2) accept(h, propose_walk(h, s, 2), 1, chances + 4);
        if (accept(h, propose_resampled(h, s, &to), 1, chances + 4)) s = to;
        accept(h, propose_slide(h, s), 1, chances + 4);
    }
    return s;
}

/* The proposals of odd iterations have a fresh z. */
static void run_chain(Chain *h, Positions *positions, Visits *visits, long c) {
    long entries = 2 * h->F + 1, *region = positions->region + c;
    copy(entries, positions->phi + c * entries, h->prior.phi);
    copy(h->field, positions->xi + c * h->field, h->point.xi);
    set_prior(h, &h->prior);
    weigh(h, &h->prior, &h->point);
    EACH(n, visits->n) {
        double *antithetic = n == visits->n - 1 ? visits->antithetic + c * h->field : NULL;
        *region = iterate(h, *region, visits, n * positions->b + c, n % 2, antithetic);
    }
    copy(entries, h->prior.phi, positions->phi + c * entries);
    copy(h->field, h->point.xi, positions->xi + c * h->field);
}
