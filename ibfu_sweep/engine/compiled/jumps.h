/* Regions, which are an auxiliary variable as in `mcmc.state`, and independence moves among them. */

static long choose(Chain *h, long count, const double *weights) {
    double total = 0;
    EACH(i, count) total += weights[i];
    total *= uniform(h);
    EACH(i, count - 1) if ((total -= weights[i]) < 0) return i;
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

/* Of a point's xi and the region, given phi. */
static double log_density(const Chain *h, long s, const Point *point) {
    return point->log_likelihood - 0.5 * squares(h->field, point->xi) + log_odds(h, s, point->kappa, NULL);
}

static void whiten_in(Chain *h, long s, const Prior *prior) {
    copy(h->M, h->regions->offsets + s * h->M, h->white.offset);
    copy(h->field, h->regions->slopes + s * h->field, h->white.slope);
    whiten(h, prior, h->regions->errors + s * h->M * h->M, 0);
}

/* The posterior of s, phi and z over their proposal. The whitening must be theirs. */
static double log_ratio(const Chain *h, long s, const Prior *prior, const Point *point, const double *z) {
    const Regions *r = h->regions;
    long p = h->setup->p;
    double total = log_hyperdensity(h, prior) + log_density(h, s, point), white[p + 1], mixture = 0;
    total += h->white.log_residual - h->white.log_total + r->log_z_sds[s];
    EACH(i, h->field) {
        double standard = (z[i] - r->z_means[s * h->field + i]) / r->z_sds[s * h->field + i];
        total += 0.5 * standard * standard;
    }
    EACH(c, r->c) if (r->owners[c] == s) {
        double distance = 0;
        EACH(i, p) {
            const double *row = r->roots + (c * p + i) * p;
            white[i] = prior->phi[h->setup->free[i]] - r->means[c * p + i];
            EACH(j, i) white[i] -= row[j] * white[j];
            white[i] /= row[i];
            distance += white[i] * white[i];
        }
        mixture += exp(r->log_heights[c] - 0.5 * (r->freedom + p) * log1p(distance / r->freedom));
    }
    total -= log(mixture);
    return isfinite(total) ? total : -INFINITY;
}

/* A region and phi from the mixture, with z `fresh` or at the like place. It gives their log ratio. */
static double propose_jump(Chain *h, long s, const double *z, long fresh, long *to) {
    const Regions *r = h->regions;
    Prior *prior = &h->proposed_prior;
    long p = h->setup->p;
    double shares[r->c], normals[p + 1], moved[h->field], chi_squared = 0;
    EACH(c, r->c) shares[c] = r->shares[c] * (!h->controls->confined || r->owners[c] == s);
    long c = choose(h, r->c, shares);
    EACH(i, r->freedom) chi_squared += pow(normal(h), 2);
    clear(2 * h->F + 1, prior->phi);
    EACH(i, p) {
        double *value = prior->phi + h->setup->free[i];
        normals[i] = normal(h) * sqrt(r->freedom / chi_squared);
        *value = r->means[c * p + i];
        EACH(j, i + 1) *value += r->roots[(c * p + i) * p + j] * normals[j];
    }
    *to = r->owners[c];
    if (fresh) draw_normals(h, moved);
    EACH(i, h->field) {
        if (!fresh) moved[i] = (z[i] - r->z_means[s * h->field + i]) / r->z_sds[s * h->field + i];
        moved[i] = r->z_means[*to * h->field + i] + r->z_sds[*to * h->field + i] * moved[i];
    }
    set_prior(h, prior);
    whiten_in(h, *to, prior);
    copy(h->field, moved, h->proposed.xi);
    to_xi(h, prior, h->proposed.xi);
    weigh(h, prior, &h->proposed);
    return log_ratio(h, *to, prior, &h->proposed, moved);
}
