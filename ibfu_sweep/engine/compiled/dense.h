/* Linear algebra on one small matrix, stored by columns.
 *
 * Of a symmetric matrix, only the blocks of four by four on and below the diagonal are used.
 * A factor is lower triangular, and has one more column, for the reciprocals of its diagonal.
 */
#define LOWER(i, j, M) \
    EACH(j, M)         \
        BY_FOUR(i, j & ~3L, M)

/* Cholesky's, in place, for a matrix of m rows. It gives its log determinant, or NaN. */
static double factor(long m, long M, double *a) {
    LogProduct determinant = {0, 1};
    double *reciprocal = a + M * M;
    for (long j = m; j < M; j++) a[j * M + j] = 1;
    BY_FOUR(j, 0, M) {
        double *panel = a + j * M;
        BY_FOUR(i, j, M) {
            Lanes s[4];
            EACH(c, 4) s[c] = AT(panel + c * M + i);
            EACH(k, j)
                EACH(c, 4) s[c] -= a[k * M + j + c] * AT(a + k * M + i);
            if (i == j) {
                static const Lanes below[4] = {
                    {1, 1, 1, 1}, {0, 1, 1, 1}, {0, 0, 1, 1}, {0, 0, 0, 1}};
                _Pragma("GCC unroll 4") EACH(c, 4) {
                    double pivot = s[c][c], inverse = 1 / pivot;
                    for (long later = c + 1; later < 4; later++)
                        s[later] -= s[c] * (s[c][later] * inverse);
                    s[c] *= below[c] * (reciprocal[j + c] = sqrt(pivot) * inverse);
                }
                multiply(&determinant, s[0][0] * s[1][1] * s[2][2] * s[3][3]);
            } else {
                _Pragma("GCC unroll 4") EACH(c, 4) {
                    EACH(k, c) s[c] -= s[k] * panel[k * M + j + c];
                    s[c] *= reciprocal[j + c];
                }
            }
            EACH(c, 4) AT(panel + c * M + i) = s[c];
        }
    }
    return determinant.logs + log(determinant.product);
}

/* L^-1 v, in place. */
static void solve(long M, const double *root, double *v) {
    BY_FOUR(j, 0, M) {
        const double *panel = root + j * M;
        double x[4];
        _Pragma("GCC unroll 4") EACH(c, 4) {
            x[c] = v[j + c];
            EACH(k, c) x[c] -= panel[k * M + j + c] * x[k];
            x[c] *= root[M * M + j + c];
        }
        AT(v + j) = (Lanes){x[0], x[1], x[2], x[3]};
        BY_FOUR(i, j + 4, M)
            EACH(c, 4) AT(v + i) -= x[c] * AT(panel + c * M + i);
    }
}

/* The products of v with four columns, from a row on. */
INLINE Lanes column_products(long M, const double *panel, long first, const double *v) {
    Lanes s[4] = {{0}};
    BY_FOUR(i, first, M)
        EACH(c, 4) s[c] += AT(panel + c * M + i) * AT(v + i);
    return (Lanes){sum(s[0]), sum(s[1]), sum(s[2]), sum(s[3])};
}

/* L^-T v, in place. */
static void solve_transposed(long M, const double *root, double *v) {
    for (long j = M - 4; j >= 0; j -= 4) {
        const double *panel = root + j * M;
        Lanes left = AT(v + j) - column_products(M, panel, j + 4, v);
        double x[4];
        _Pragma("GCC unroll 4") for (long c = 3; c >= 0; c--) {
            x[c] = left[c];
            for (long k = 3; k > c; k--) x[c] -= panel[c * M + j + k] * x[k];
            x[c] *= root[M * M + j + c];
        }
        AT(v + j) = (Lanes){x[0], x[1], x[2], x[3]};
    }
}

/* out = scale L v */
static void times(long M, double scale, const double *root, const double *v, double *out) {
    BY_FOUR(i, 0, M) {
        Lanes s[4] = {{0}};
        BY_FOUR(j, 0, i + 4)
            EACH(c, 4) s[c] += v[j + c] * AT(root + (j + c) * M + i);
        AT(out + i) = scale * ((s[0] + s[1]) + (s[2] + s[3]));
    }
}

/* out += scale L' v */
static void add_transposed(long M, double scale, const double *root, const double *v, double *out) {
    BY_FOUR(j, 0, M) AT(out + j) += scale * column_products(M, root + j * M, j, v);
}

/* out = A v, for a symmetric A. */
static void symmetric_times(long M, const double *a, const double *v, double *out) {
    times(M, 1, a, v, out);
    BY_FOUR(j, 0, M) AT(out + j) += column_products(M, a + j * M, j + 4, v);
}

/* log N(y; mean, covariance) less its constant. The covariance is overwritten. */
static double log_gaussian(long m, long M, double *covariance, const double *y,
                           const double *mean) {
    double logs = factor(m, M, covariance), left[M];
    BY_FOUR(i, 0, M) AT(left + i) = AT(y + i) - AT(mean + i);
    solve(M, covariance, left);
    double value = -0.5 * squares(M, left) - logs;
    return isfinite(value) ? value : -INFINITY;
}
