/* Independence moves of the region, phi and z. */

/* Of a point's xi and the region, given phi. */
static double log_density(const Chain *h, long s, const Point *point) {
    return point->log_likelihood - 0.5 * squares(h->field, point->xi) +
           log_odds(h, s, point->kappa, NULL);
}

static void whiten_in(Chain *h, long s, const Prior *prior) {
    copy(h->M, h->regions->offsets + s * h->M, h->white.offset);
    copy(h->field, h->regions->slopes + s * h->field, h->white.slope);
    whiten(h, prior, h->regions->errors + s * h->M * h->M, 0);
}

/* The posterior of s, phi and z over their proposal. The whitening must be theirs. */
static double log_ratio(const Chain *h, long s, const Prior *prior, const Point *point,
                        const double *z) {
    const Regions *r = h->regions;
    double total = log_hyperdensity(h, prior) + log_density(h, s, point);
    total += h->white.log_residual - h->white.log_total + r->log_z_sds[s];
    EACH(i, h->field) {
        double standard = (z[i] - r->z_means[s * h->field + i]) / r->z_sds[s * h->field + i];
        total += 0.5 * standard * standard;
    }
    total -= log_mixture(h, s, prior->phi);
    return isfinite(total) ? total : -INFINITY;
}

/* A region and phi from the mixture, with z `fresh` or at the like place. It gives their log ratio.
 */
static double propose_jump(Chain *h, long s, const double *z, long fresh, long *to) {
    const Regions *r = h->regions;
    Prior *prior = &h->proposed_prior;
    double moved[h->field];
    *to = draw_mixture(h, s, prior->phi);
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
