/* A move of phi that holds kappa at the first input, and the rest of kappa whitened.
 *
 * Holding all of z would scale kappa with its sigma, and so off any ridge that curves. Holding all
 * of kappa would pin phi. This lies between (Yu and Meng 2011). What is held also says where along
 * the ridge the chain is. So eta can be linearised there, and phi can take many cheap steps on that
 * marginal for one exact correction. On a thin ridge the kappa that lies across it is left loose,
 * since the others all but fix it. The spare point's eta holds the linearisation's offset.
 */

/* Of the linearised eta, given the held values. It gives their log density. */
static double held_mean(const Chain *h, const Prior *prior, double *out) {
    double total = 0, product = 1;
    copy(h->M, h->spare.eta, out);
    EACH_HELD(k, h) {
        const double *first = prior->correlations + k * h->matrix;
        double held = h->held[k], share = held / first[0], sd = sigma(h, prior, k);
        BY_FOUR(i, 0, h->M)
            AT(out + i) += share * AT(h->white.slope + k * h->M + i) * AT(first + i);
        total -= 0.5 * share * held / (sd * sd);
        product *= sd;
    }
    return total - log(product);
}

/* Whiten the rest, having taken the first entries out of xi and their columns out of the roots. */
static void hold(Chain *h, Prior *prior, const double *error, double *xi) {
    held_mean(h, prior, h->white.offset);
    EACH_HELD(k, h) xi[k * h->M] = 0, clear(h->M, prior->roots + k * h->matrix);
    whiten(h, prior, error, 1);
}

static double log_weight(const Chain *h, const Point *point) {
    double left[h->M];
    linear_misfit(h, h->spare.eta, point->kappa, left);
    return point->log_likelihood + 0.5 * squares(h->M, left) + h->white.log_residual;
}

static void set_term(Chain *h, const Prior *prior, long k) {
    double *term = h->terms + k * h->matrix;
    clear(h->matrix, term);
    add_field(h->M, prior->correlations + k * h->matrix, h->white.slope + k * h->M, 1,
              k != h->regions->loose, term);
}

static double log_marginal(Chain *h, const Prior *prior, const double *error) {
    long M = h->M, d = h->d;
    const double *delta = prior->correlations + (h->F - 1) * h->matrix, *terms = h->terms;
    double mean[M], variances[d + 1], noise = prior->values[2 * h->F], *total = h->total;
    EACH(k, d + 1) variances[k] = k < h->F ? sigma(h, prior, k) * sigma(h, prior, k) : 0;
    LOWER(i, j, M) {
        long at = j * M + i;
        Lanes s = AT(error + at) + noise * AT(h->setup->noise + at) + variances[d] * AT(delta + at);
        EACH(k, d) s += variances[k] * AT(terms + k * M * (M + 1) + at);
        AT(total + at) = s;
    }
    double value = held_mean(h, prior, mean) + log_hyperdensity(h, prior);
    return value + log_gaussian(h->m, M, total, h->setup->y, mean);
}

/* A new value for an entry, independently or by a random walk. `ratio` is Hastings's, as a log. */
static double propose_entry(Chain *h, double was, double mean, double sd, double *ratio) {
    *ratio = 0;
    if (uniform(h) < 0.5) return was + sd * exp(2 * uniform(h) - 0.5) * normal(h);
    double u = uniform(h), scale = 0.7 * sd, here = fabs(was - mean) / scale;  // it is logistic
    *ratio = -here - 2 * log1p(exp(-here)) - log(u * (1 - u));
    return mean + scale * log(u / (1 - u));
}

/* Metropolis steps of `count` entries, one at a time. Their order is random, so they are
 * reversible. */
static void walk(Chain *h, Prior *prior, long s, long count) {
    const double *error = usual_error(h, s);
    long p = h->setup->p, order[p + 1], size = h->matrix;
    EACH(k, h->d) set_term(h, prior, k);
    EACH(i, p) order[i] = i;
    double value = log_marginal(h, prior, error), ratio;
    EACH(place, count) {
        long other = place + (long)(uniform(h) * (p - place));
        SWAP(long, order[place], order[other]);
        long entry = h->setup->free[order[place]], at = s * p + order[place];
        double was = prior->phi[entry], *correlations = prior->correlations + entry % h->F * size;
        set_entry(
            h, prior, entry,
            propose_entry(h, was, h->regions->phi_means[at], h->regions->phi_sds[at], &ratio));
        if (entry < h->F) copy(size, correlations, h->saved), correlate(h, prior, entry);
        if (entry < h->d)
            copy(size, h->terms + entry * size, h->saved_term), set_term(h, prior, entry);
        double found = log_marginal(h, prior, error);
        if (log(uniform(h)) < found - value + ratio) {
            value = found;
            continue;
        }
        set_entry(h, prior, entry, was);
        if (entry < h->F) copy(size, h->saved, correlations);
        if (entry < h->d) copy(size, h->saved_term, h->terms + entry * size);
    }
}

/* Linearise eta where the held values foretell kappa to be. It gives the region's log odds there.
 */
static double linearise(Chain *h, long s) {
    const double *centre = h->regions->centres + s * h->field;
    copy(h->field, centre, h->spare.kappa);
    EACH_HELD(k, h) {
        const double *regression = h->regions->regressions + (s * h->d + k) * h->field;
        add(h->field, h->held[k] - centre[k * h->M], regression, h->spare.kappa);
    }
    evaluate(h, &h->spare, 0);
    if (h->regions->loose >= 0) {  // a Gauss-Newton step in its level, back to the ridge
        long at = h->regions->loose * h->M;
        const double *slope = h->spare.slope + at;
        double shift =
            (dot(h->M, slope, h->setup->y) - dot(h->M, slope, h->spare.eta)) / squares(h->M, slope);
        if (fabs(shift) < 1)
            add(h->M, shift, h->setup->present, h->spare.kappa + at), evaluate(h, &h->spare, 0);
    }
    copy(h->field, h->spare.slope, h->white.slope);
    add_effect(h, -1, h->spare.slope, h->spare.kappa, h->spare.eta);
    return log_odds(h, s, h->spare.kappa, NULL);
}

/* Hold the chain's own values, with the rest whitened in the proposed xi. It gives its log weight.
 */
static double take_hold(Chain *h, long s, double *odds) {
    EACH(k, h->d) h->held[k] = h->point.kappa[k * h->M];
    *odds = linearise(h, s);
    copy(h->field, h->point.xi, h->proposed.xi);
    copy(prior_size(h), h->prior.phi, h->proposed_prior.phi);
    hold(h, &h->proposed_prior, usual_error(h, s), h->proposed.xi);
    to_z(h, &h->proposed_prior, h->proposed.xi);
    return log_weight(h, &h->point) + log_odds(h, s, h->point.kappa, NULL) - *odds;
}

/* The reverse, into the proposed point, once phi and perhaps the held values have moved. */
static double let_go(Chain *h, long s, double odds) {
    Prior *prior = &h->proposed_prior;
    double *xi = h->proposed.xi;
    set_residual(h, prior);
    set_roots(h, prior);
    hold(h, prior, usual_error(h, s), xi);
    to_xi(h, prior, xi);
    EACH_HELD(k, h) {
        const double *first = prior->correlations + k * h->matrix;
        xi[k * h->M] = h->held[k] / (sqrt(first[0]) * sigma(h, prior, k));
        add(h->M, 1 / sqrt(first[0]), first, prior->roots + k * h->matrix);
    }
    weigh(h, prior, &h->proposed);
    return log_weight(h, &h->proposed) + log_odds(h, s, h->proposed.kappa, NULL) - odds;
}

/* It gives the log of the ratio of the weights. */
static double propose_walk(Chain *h, long s, long count) {
    double odds, before = take_hold(h, s, &odds);
    walk(h, &h->proposed_prior, s, count);
    return let_go(h, s, odds) - before;
}
