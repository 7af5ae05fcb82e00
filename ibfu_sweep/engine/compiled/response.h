/* An emulator at one field of parameters. It must agree with `emulators`, and is tested to. */

/* The parameters t, with a last row of half their squared norms, and their derivatives in theta. */
static void warp(const Surface *e, const double *theta, double *t, double *stretch) {
    long d = e->d, M = e->M;
    clear((d + 1) * M, t), clear(d * M, stretch);
    EACH(k, d) {
        double low = e->warp[k], width = e->warp[d + k], bend = e->warp[2 * d + k];
        double rise = expm1(bend), scale = 1 / e->warp[4 * d + k];
        EACH(i, e->m) {
            double value = theta[k * M + i], slope = 1;
            if (bend) {
                double s = (value - low) / width,
                       inside = bend > 0 ? (s < 0 ? 0 : s) : (s > 1 ? 1 : s);
                double logarithm =
                    fabs(bend) > 1e-3 ? log(1 + rise * inside) : log1p(rise * inside);
                slope = rise / bend / (1 + rise * inside);
                value = low + width * (logarithm / bend + slope * (s - inside));
            }
            t[k * M + i] = (value - e->warp[3 * d + k]) * scale;
            t[d * M + i] += 0.5 * t[k * M + i] * t[k * M + i];
            stretch[k * M + i] = slope * scale;
        }
    }
}

/* For four inputs at `t`, and each of `count` others: the kernel's exponent.
 * The others' row d holds half their squared norms. */
INLINE void exponents(long d, long M, const double *t, const double *others, long count,
                      long stride, Lanes *out) {
    BY_FOUR(n, 0, count) {
        Lanes s[4];
        EACH(c, 4) s[c] = -AT(t + d * M) - others[d * stride + n + c];
        EACH(k, d)
            EACH(c, 4) s[c] += AT(t + k * M) * others[k * stride + n + c];
        EACH(c, 4) out[n + c] = s[c];
    }
}

/* Likewise, from the curve term's correlations: the whole factor of the kernel in t. */
INLINE void add_linear(const Surface *e, const double *t, const double *others, long count,
                       long stride, Lanes *values) {
    long d = e->d;
    Lanes scaled[d];
    EACH(k, d) scaled[k] = e->linear[k] * AT(t + k * e->M);
    BY_FOUR(n, 0, count) {
        Lanes s[4];
        EACH(c, 4) s[c] = 1 + e->curve * values[n + c];
        EACH(k, d)
            EACH(c, 4) s[c] += scaled[k] * others[k * stride + n + c];
        EACH(c, 4) values[n + c] = s[c];
    }
}

/* L^-1 k in place, for four inputs' covariances with the runs. */
static void whiten_runs(const Surface *e, Lanes *cross) {
    for (long n = 0; n < e->N; n += 8) {
        const double *panel = e->factor + n * e->N;
        Lanes s[8];
        EACH(r, 8) s[r] = cross[n + r];
        EACH(j, n) _Pragma("GCC unroll 8") EACH(r, 8) s[r] -= panel[8 * j + r] * cross[j];
        _Pragma("GCC unroll 8") EACH(r, 8) {
            EACH(j, r) s[r] -= panel[8 * (n + j) + r] * s[j];
            cross[n + r] = s[r] *= 1 / panel[8 * (n + r) + r];
        }
    }
}

/* The covariance of eta's error, from `cross`, each input's with the runs, which is overwritten. */
static void remaining(const Surface *e, const double *t, const double *gains, Lanes *cross,
                      double *error) {
    long M = e->M, N = e->N;
    Lanes prior[M], unused;
    BY_FOUR(i, 0, M) {
        Lanes *own = cross + i / 4 * N;
        whiten_runs(e, own);
        exponents(e->d, M, t + i, t, i + 4, M, prior);
        EACH(j, i + 4) prior[j] = radial(e->matern, prior[j], &unused);
        add_linear(e, t + i, t, i + 4, M, prior);
        BY_FOUR(j, 0, i + 4) {
            const double *other = (double *)(cross + j / 4 * N);
            Lanes s[8] = {{0}};
            for (long n = 0; n < N; n += 2)
                _Pragma("GCC unroll 8") EACH(c, 8) s[c] += own[n + c / 4] * other[4 * n + c];
            EACH(c, 4) {
                long place = (j + c) * M + i;
                Lanes left = prior[j + c] * AT(e->among + place) - (s[c] + s[c + 4]);
                left = left * AT(e->multiplier + place) + AT(e->addition + place);
                AT(error + place) = left * AT(gains + i) * gains[j + c];
            }
        }
    }
}

/* eta, its (d, M) slope, and its covariance unless `error` is NULL. `room` holds N (M + 4) numbers.
 */
static void respond(const Surface *e, const double *theta, double *eta, double *slope,
                    double *error, double *room) {
    long d = e->d, M = e->M, N = e->N;
    double t[(d + 1) * M], gains[M];
    Lanes *terms = (Lanes *)room, *cross = terms + N;
    warp(e, theta, t, slope);
    BY_FOUR(i, 0, M) {
        const Lanes *weights = (Lanes *)(e->weights + i * N);
        Lanes *values = cross + (error ? i / 4 * N : 0), mean = AT(e->intercepts + i);
        exponents(d, M, t + i, e->runs, N, N, values);
        Lanes pull = {0}, derivative;
        if (e->matern)
            EACH(n, N) {
                mean += weights[n] * (values[n] = radial(1, values[n], &derivative));
                pull += terms[n] = weights[n] * derivative;
            }
        else {
            EACH(n, N) pull += terms[n] = weights[n] * (values[n] = decay(values[n]));
            mean += pull;
        }
        EACH(k, d) {
            Lanes s[4] = {{0}}, here = AT(t + k * M + i), straight = AT(e->slopes + k * M + i);
            BY_FOUR(n, 0, N)
                EACH(c, 4) s[c] += terms[n + c] * e->runs[k * N + n + c];
            AT(slope + k * M + i) *= straight - pull * here + (s[0] + s[1]) + (s[2] + s[3]);
            mean += straight * here;
        }
        AT(eta + i) = mean;
        if (error) {
            add_linear(e, t + i, e->runs, N, N, values);
            EACH(n, N) values[n] *= AT(e->to_runs + i * N + 4 * n);
        }
    }
    EACH(i, M) gains[i] = i < e->m;
    if (e->sign) {
        EACH(i, e->m) {
            double above = eta[i] > e->top ? eta[i] - e->top : 0;
            gains[i] = e->sign * exp(eta[i] < -100 ? -100 : above ? e->top : eta[i]);
            eta[i] = gains[i] * (1 + above);
        }
        EACH(k, d)
            BY_FOUR(i, 0, M) AT(slope + k * M + i) *= AT(gains + i);
    }
    if (error) remaining(e, t, gains, cross, error);
}
