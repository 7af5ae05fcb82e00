/* Products and solves with the lanes along the matrices' rows. */
#pragma once
#include "arguments.h"

/* A copy with contiguous rows, which end in zeros. It has the columns of `index`, if there is one.
 */
INLINE Matrix pack(Matrix source, long rows, long columns, const int64_t *index, Lanes *room) {
    long stride = round_up(columns, LANES);
    Matrix copy = {(double *)room, rows * stride, stride, 1};
    EACH(i, rows) {
        if (columns) AT(&ENTRY(copy, i + 1, -LANES)) = ALL(0.);
        EACH(j, columns) ENTRY(copy, i, j) = ENTRY(source, i, index ? index[j] : j);
    }
    return copy;
}

static PyObject *add_congruent(const Call *call) {
    long m = SIZE('m'), s = SIZE('s'), terms = SIZE('c'), width = round_up(m, LANES) / LANES;
    const int64_t *index = (int64_t *)call->arguments[2].first.at;
    if (call->arguments[2].view.ndim > 1 || (!index && s != m)) return PyExc_ValueError;
    EACH(i, index ? m : 0)
        if (index[i] < 0 || index[i] >= s) return PyExc_IndexError;
    int packed = index || call->arguments[0].first.across != 1;
    SCRATCH(room, terms * width * (1 + packed * s));
    EACH(n, call->count) {
        Matrix matrix = item(call, 0, n), total = item(call, 3, n);
        Matrix scales = pack(item(call, 1, n), terms, m, NULL, room);
        if (packed) {
            Matrix source = matrix;
            for (long c = terms - 1; c >= 0; c--) {
                Matrix own = {source.at + c * source.deep, 0, source.down, source.across};
                matrix = pack(own, s, m, index, room + (terms + c * s) * width);
            }
        }
        EACH(i, m) {
            const double *row = &ENTRY(matrix, index ? index[i] : i, 0);
            BY(LANES, j, m) {
                Lanes added = load(&ENTRY(total, i, j), m - j);
                EACH(c, terms)
                    added += ENTRY(scales, c, i) * AT(&ENTRY(scales, c, j)) *
                             load(row + c * matrix.deep + j, m - j);
                store(&ENTRY(total, i, j), m - j, added);
            }
        }
    }
    return NULL;
}

/* The transpose of add_congruent: it sums a scaled matrix over the rows and columns of each index.
 */
static PyObject *sum_congruent(const Call *call) {
    long m = SIZE('m'), s = SIZE('s'), width = round_up(m, LANES);
    const int64_t *index = (int64_t *)call->arguments[2].first.at;
    if (call->arguments[2].view.ndim != 1) return PyExc_ValueError;
    EACH(i, m)
        if (index[i] < 0 || index[i] >= s) return PyExc_IndexError;
    SCRATCH(room, s * width / LANES);
    double *rows = (double *)room;
    EACH(n, call->count) {
        Matrix matrix = item(call, 0, n), scales = item(call, 1, n), sums = item(call, 3, n);
        EACH(c, SIZE('c')) {
            const double *scale = &ENTRY(scales, c, 0);
            memset(rows, 0, s * width * sizeof(double));
            EACH(i, m)
                BY(LANES, j, m)
                    AT(rows + index[i] * width + j) += scale[i] * load(&ENTRY(matrix, i, j), m - j);
            EACH(k, s) {
                double *sum = sums.at + c * sums.deep + k * sums.down;
                memset(sum, 0, s * sizeof(double));
                EACH(j, m) sum[index[j]] += scale[j] * rows[k * width + j];
            }
        }
    }
    return NULL;
}

/* X U^-1 in place, for one upper triangular U and many rows, by panels of two vectors' width. */
static PyObject *solve_rows(const Call *call) {
    enum { ROWS = LANES > 4 ? 8 : 5, WIDE = 2 * LANES, CACHED = 16 * ROWS };
    long m = SIZE('m'), n = SIZE('n');
    Matrix upper = item(call, 0, 0), x = item(call, 1, 0);
    SCRATCH(panel, 2 * (n + WIDE));
    BY(CACHED, first, m)
        // The first panel is the narrow one, since it has the least work to waste.
        for (long j = 0, wide = (n - 1) % WIDE + 1; j < n; j += wide, wide = WIDE) {
            Lanes scale[2] = {0};
            EACH(k, wide) scale[k / LANES][k % LANES] = 1 / ENTRY(upper, j + k, j + k);
            EACH(k, j + WIDE)
                UNROLLED(c, 2) {
                    long left = k < n ? wide - c * LANES : 0;
                    panel[2 * k + c] = scale[c] * load(&ENTRY(upper, k, j) + c * LANES, left);
                }
            EACH(k, wide) panel[2 * (j + k) + k / LANES][k % LANES] = 0;
            BY(ROWS, i, least(CACHED, m - first)) {
                double *rows[ROWS];
                Lanes s[ROWS][2];
                UNROLLED(r, ROWS) {
                    rows[r] = &ENTRY(x, least(first + i + r, m - 1), 0);
                    UNROLLED(c, 2)
                        s[r][c] = scale[c] * load(rows[r] + j + c * LANES, wide - c * LANES);
                }
                EACH(k, j)
                    UNROLLED(r, ROWS)
                        UNROLLED(c, 2) s[r][c] -= rows[r][k] * panel[2 * k + c];
                UNROLLED(k, WIDE - 1)
                    UNROLLED(r, ROWS) {
                        double known = s[r][k / LANES][k % LANES];
                        if (k < LANES - 1) s[r][0] -= known * panel[2 * (j + k)];
                        s[r][1] -= known * panel[2 * (j + k) + 1];
                    }
                UNROLLED(r, ROWS)
                    UNROLLED(c, 2) store(rows[r] + j + c * LANES, wide - c * LANES, s[r][c]);
            }
        }
    return NULL;
}

/* A -= X X', for a symmetric A. */
static PyObject *subtract_gram(const Call *call) {
    long m = SIZE('m'), n = SIZE('n');
    EACH(b, call->count) {
        Matrix x = item(call, 0, b), a = item(call, 1, b);
        BY(TILE, i, m)
            BY(TILE, j, i + 1) {
                Lanes s[TILE][TILE], own[TILE];
                UNROLLED(r, TILE)
                    UNROLLED(c, TILE) s[r][c] = ALL(0.);
                BY(LANES, k, n) {
                    UNROLLED(r, TILE) own[r] = load(&ENTRY(x, least(i + r, m - 1), 0) + k, n - k);
                    UNROLLED(c, TILE) {
                        Lanes other = load(&ENTRY(x, least(j + c, m - 1), 0) + k, n - k);
                        UNROLLED(r, TILE) s[r][c] += own[r] * other;
                    }
                }
                UNROLLED(r, TILE)
                    UNROLLED(c, TILE)
                        if (i + r < m && j + c <= i + r)
                            ENTRY(a, j + c, i + r) = ENTRY(a, i + r, j + c) -= sum(s[r][c]);
            }
    }
    return NULL;
}
