/* Regions, which are an auxiliary variable as in `mcmc.state`, and the mixture that proposes them.
 */

static long choose(Chain *h, long count, const double *weights) {
    double total = 0;
    EACH(i, count) total += weights[i];
    total *= uniform(h);
    EACH(i, count - 1)
        if ((total -= weights[i]) < 0) return i;
    return count - 1;
}

/* log P(s | kappa). Every region's odds are left in `odds`, unless that is NULL. */
static double log_odds(const Chain *h, long s, const double *kappa, double *odds) {
    const Regions *r = h->regions;
    double logs[r->s], top = -INFINITY, total = 0;
    EACH(region, r->s) {
        Lanes distance = {0};
        BY_FOUR(i, 0, h->field) {
            long at = region * h->field + i;
            Lanes gap = (AT(kappa + i) - AT(r->centres + at)) * AT(r->narrowness + at);
            distance += gap * gap;
        }
        logs[region] = r->log_sizes[region] - 0.5 * sum(distance) / h->m;
        top = fmax(top, logs[region]);
    }
    EACH(region, r->s) {
        double own = exp(logs[region] - top);
        total += own;
        if (odds) odds[region] = own;
    }
    return logs[s] - top - log(total);
}

static const double *usual_error(const Chain *h, long s) {
    return h->regions->usual_errors + s * h->M * h->M;
}

/* The mixture's density at a region and phi. */
static double log_mixture(const Chain *h, long s, const double *phi) {
    const Regions *r = h->regions;
    long p = h->setup->p;
    double white[p + 1], total = 0;
    EACH(c, r->c)
        if (r->owners[c] == s) {
            double distance = 0;
            EACH(i, p) {
                const double *row = r->roots + (c * p + i) * p;
                white[i] = phi[h->setup->free[i]] - r->means[c * p + i];
                EACH(j, i) white[i] -= row[j] * white[j];
                white[i] /= row[i];
                distance += white[i] * white[i];
            }
            total += exp(r->log_heights[c] - 0.5 * (r->freedom + p) * log1p(distance / r->freedom));
        }
    return log(total);
}

/* What makes standard normals a Student-t variable. */
static double draw_stretch(Chain *h) {
    double product = 1;
    EACH(pair, h->regions->freedom / 2) product *= 1 - uniform(h);
    return sqrt(h->regions->freedom / (-2 * log(product)));
}

/* A draw of phi. It gives its region, which is s if the chains are confined. */
static long draw_mixture(Chain *h, long s, double *phi) {
    const Regions *r = h->regions;
    long p = h->setup->p;
    double shares[r->c], normals[p + 1], stretch = draw_stretch(h);
    EACH(c, r->c) shares[c] = r->shares[c] * (!h->controls->confined || r->owners[c] == s);
    long c = choose(h, r->c, shares);
    clear(2 * h->F + 1, phi);
    EACH(i, p) {
        double *value = phi + h->setup->free[i];
        normals[i] = normal(h) * stretch;
        *value = r->means[c * p + i];
        EACH(j, i + 1) *value += r->roots[(c * p + i) * p + j] * normals[j];
    }
    return r->owners[c];
}
