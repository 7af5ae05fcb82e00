/* Coordinates z in which kappa is standard normal, if a linearisation is right. */

/* One kappa's share of the covariance of y. If it is `held`, that is given its first value. */
static void add_field(long M, const double *correlations, const double *slope, double variance,
                      long held, double *total) {
    EACH(j, M) {
        double own = variance * slope[j], share = held * correlations[j] / correlations[0];
        BY_FOUR(i, j & ~3L, M) {
            Lanes left = AT(correlations + j * M + i) - share * AT(correlations + i);
            AT(total + j * M + i) += own * left * AT(slope + i);
        }
    }
}

/* The whitening's factors, from its slope. */
static void whiten(Chain *h, const Prior *prior, const double *error, long held) {
    Whitening *w = &h->white;
    long M = h->M;
    add_matrices(M, prior->residual, error, w->residual_root);
    copy(M * M, w->residual_root, w->total_root);
    EACH(k, h->d) {
        double sd = sigma(h, prior, k);
        add_field(M, prior->correlations + k * h->matrix, w->slope + k * M, sd * sd,
                  held && k != h->regions->loose, w->total_root);
    }
    w->log_residual = factor(h->m, M, w->residual_root);
    w->log_total = factor(h->m, M, w->total_root);
    add_matrices(M, w->total_root, w->residual_root, w->summed_roots);
    EACH(j, M) w->summed_roots[M * M + j] = 1 / w->summed_roots[j * M + j];
}

/* out += scale sum_k slope_k kappa_k */
INLINE void add_effect(const Chain *h, double scale, const double *slope, const double *kappa,
                       double *out) {
    EACH(k, h->d)
        BY_FOUR(i, 0, h->M)
            AT(out + i) += scale * AT(slope + k * h->M + i) * AT(kappa + k * h->M + i);
}

/* out = A xi */
static void forward(const Chain *h, const Prior *prior, const double *xi, double *out) {
    double kappa[h->field];
    colour(h, prior, xi, kappa);
    clear(h->M, out);
    add_effect(h, 1, h->white.slope, kappa, out);
}

/* xi += scale A' v */
static void add_backward(const Chain *h, const Prior *prior, double scale, const double *v,
                         double *xi) {
    long M = h->M;
    double pulled[M];
    EACH(k, h->d) {
        BY_FOUR(i, 0, M) AT(pulled + i) = AT(h->white.slope + k * M + i) * AT(v + i);
        add_transposed(M, scale * sigma(h, prior, k), prior->roots + k * h->matrix, pulled,
                       xi + k * M);
    }
}

/* xi += scale times its conditional mean */
static void add_mean(const Chain *h, const Prior *prior, double scale, double *xi) {
    double left[h->M];
    BY_FOUR(i, 0, h->M) AT(left + i) = AT(h->setup->y + i) - AT(h->white.offset + i);
    solve(h->M, h->white.total_root, left);
    solve_transposed(h->M, h->white.total_root, left);
    add_backward(h, prior, scale, left, xi);
}

/* v += scale A' second^-T first^-1 A v */
static void update(const Chain *h, const Prior *prior, double scale, const double *first,
                   const double *second, double *v) {
    double image[h->M];
    forward(h, prior, v, image);
    solve(h->M, first, image);
    solve_transposed(h->M, second, image);
    add_backward(h, prior, scale, image, v);
}

/* Both are in place. */
static void to_xi(const Chain *h, const Prior *prior, double *z) {
    update(h, prior, -1, h->white.summed_roots, h->white.total_root, z);
    add_mean(h, prior, 1, z);
}

static void to_z(const Chain *h, const Prior *prior, double *xi) {
    add_mean(h, prior, -1, xi);
    update(h, prior, 1, h->white.residual_root, h->white.summed_roots, xi);
}

/* R^-1 (y - the linearised eta), for a linearisation with this offset. */
static void linear_misfit(const Chain *h, const double *offset, const double *kappa, double *out) {
    BY_FOUR(i, 0, h->M) AT(out + i) = AT(h->setup->y + i) - AT(offset + i);
    add_effect(h, -1, h->white.slope, kappa, out);
    solve(h->M, h->white.residual_root, out);
}
