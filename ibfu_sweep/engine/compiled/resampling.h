/* A move of the region, phi and the held values together, with the rest of kappa whitened.
 *
 * Candidates are weighed on the marginal that `interweaving.h` uses, and one is chosen from them
 * and the chain's own (iterated sampling importance resampling, Andrieu et al. 2018). That is
 * reversible, so one exact correction serves. It crosses a curved ridge in one step.
 */

/* The log density of the held values given phi, by the region's linearisation. They may be drawn.
 */
static double held_proposal(Chain *h, long s, const Prior *prior, long draw) {
    const Regions *r = h->regions;
    long M = h->M, d = h->d, D = (d + 3) & ~3L;
    const double *slope = r->slopes + s * h->field;
    double left[M], cross[h->field], covariance[D * (D + 1)], mean[D], gap[D], normals[D];
    add_matrices(M, prior->residual, r->errors + s * M * M, h->total);
    EACH(k, d)
        add_field(M, prior->correlations + k * h->matrix, slope + k * M, pow(sigma(h, prior, k), 2),
                  0, h->total);
    factor(h->m, M, h->total);
    BY_FOUR(i, 0, M) AT(left + i) = AT(h->setup->y + i) - AT(r->offsets + s * M + i);
    solve(M, h->total, left);
    clear(D * D, covariance), clear(D, gap), clear(D, normals);
    EACH(k, d) {
        const double *first = prior->correlations + k * h->matrix;
        double variance = pow(sigma(h, prior, k), 2), *own = cross + k * M;
        BY_FOUR(i, 0, M) AT(own + i) = variance * AT(slope + k * M + i) * AT(first + i);
        solve(M, h->total, own);
        mean[k] = dot(M, own, left);
        EACH(j, k + 1)
            covariance[j * D + k] = (j == k) * variance * first[0] - dot(M, own, cross + j * M);
    }
    if (r->loose >= 0)
        EACH(k, d) covariance[k * D + r->loose] = covariance[r->loose * D + k] = k == r->loose;
    double logs = factor(d, D, covariance);
    if (draw) {  // from a Student-t distribution
        double stretch = draw_stretch(h);
        EACH_HELD(k, h) normals[k] = normal(h);
        times(D, stretch, covariance, normals, gap);
        EACH(k, d) h->held[k] = mean[k] + gap[k];
    }
    EACH_HELD(k, h) gap[k] = h->held[k] - mean[k];
    solve(D, covariance, gap);
    return -0.5 * (r->freedom + d - (r->loose >= 0)) * log1p(squares(D, gap) / r->freedom) - logs;
}

/* The cheap marginal over the proposal, once eta is linearised for these held values. */
static double log_importance(Chain *h, long s, const Prior *prior, double odds, double proposal) {
    EACH(k, h->d) set_term(h, prior, k);
    double value =
        log_marginal(h, prior, usual_error(h, s)) + odds - proposal - log_mixture(h, s, prior->phi);
    return isfinite(value) ? value : -INFINITY;
}

/* It gives the log of the ratio of the weights, or -infinity if the chain's own values were chosen.
 */
static double propose_resampled(Chain *h, long s, long *to) {
    Prior *prior = &h->proposed_prior;
    long entries = 2 * h->F + 1;
    double odds, before = take_hold(h, s, &odds), phi[entries], held[h->d];
    // The greatest of the log weights, each plus a Gumbel variable, is a draw in proportion to
    // them.
    double best =
        log_importance(h, s, prior, odds, held_proposal(h, s, prior, 0)) - log(-log(uniform(h)));
    *to = -1;
    if (!isfinite(best)) return -INFINITY;
    EACH(candidate, h->controls->candidates) {
        long region = draw_mixture(h, s, prior->phi);
        set_covariances(h, prior);
        double proposal = held_proposal(h, region, prior, 1);
        double score = log_importance(h, region, prior, linearise(h, region), proposal) -
                       log(-log(uniform(h)));
        if (score > best)
            best = score, *to = region, copy(entries, prior->phi, phi), copy(h->d, h->held, held);
    }
    if (*to < 0) return -INFINITY;
    copy(entries, phi, prior->phi), copy(h->d, held, h->held);
    set_covariances(h, prior);
    return let_go(h, *to, linearise(h, *to)) - before;
}

/* A random walk of the held values on that marginal, and one exact correction.
 *
 * Far out on a curved ridge no candidate is drawn, and a path's metric no longer suits. This move
 * needs neither, since eta is linearised afresh at each step.
 */
static double propose_slide(Chain *h, long s) {
    Prior *prior = &h->proposed_prior;
    double odds, before = take_hold(h, s, &odds), was[h->d];
    EACH(k, h->d) set_term(h, prior, k);
    double value = log_marginal(h, prior, usual_error(h, s)) + odds;
    long moved = 0;
    EACH(step, h->controls->candidates) {
        double size = exp(1.5 * uniform(h) - 1.2);
        copy(h->d, h->held, was);
        EACH_HELD(k, h)
            h->held[k] += size * normal(h) / h->regions->narrowness[s * h->field + k * h->M];
        double found = linearise(h, s);
        EACH(k, h->d) set_term(h, prior, k);
        found += log_marginal(h, prior, usual_error(h, s));
        if (log(uniform(h)) < found - value) value = found, moved = 1;
        else copy(h->d, was, h->held);
    }
    return moved ? let_go(h, s, linearise(h, s)) - before : -INFINITY;
}
