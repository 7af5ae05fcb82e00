/* Cholesky factors and triangular solves of many small matrices, with one matrix in each lane.
 *
 * That is the interleaved, or compact, layout of batched BLAS. No lane waits for another's pivot.
 * Rows are padded to whole tiles, and a factor's diagonal is held as its reciprocals.
 */
#pragma once
#include "arguments.h"

typedef struct {
    double *at[LANES];
    long down, across;
} Group;

typedef enum { WHOLE, LOWER } Part;

/* Lanes past the end of the loop repeat its last matrix. */
INLINE Group group(const Call *call, long argument, long first) {
    Matrix matrix = call->arguments[argument].first;
    Group found = {.down = matrix.down, .across = matrix.across};
    EACH(l, LANES) found.at[l] = item(call, argument, least(first + l, call->count - 1)).at;
    return found;
}

INLINE Group transpose(Group g) {
    long down = g.down;
    return g.down = g.across, g.across = down, g;
}

/* With the first `rows` rows and `columns` columns in reverse order. */
INLINE Group reverse(Group g, long rows, long columns) {
    EACH(l, LANES) g.at[l] += (rows ? rows - 1 : 0) * g.down + (columns - 1) * g.across;
    return g.down *= rows ? -1 : 1, g.across *= -1, g;
}

INLINE Lanes gathered(const Group *g, long i, long j) {
    Lanes v;
    UNROLLED(l, LANES) v[l] = g->at[l][i * g->down + j * g->across];
    return v;
}

static void gather(Group g, long rows, long columns, Part part, Lanes *x, long stride) {
    EACH(i, round_up(rows, TILE)) {
        long end = i >= rows ? 0 : part == LOWER ? i + 1 : columns;
        EACH(j, end) x[i * stride + j] = gathered(&g, i, j);
        long padded = round_up(part == LOWER ? i + 1 : columns, TILE);
        for (long j = end; j < padded; j++)
            x[i * stride + j] = ALL(part == LOWER && i == j ? 1. : 0.);
    }
}

/* The matrices get zeros outside the `part`. */
static void scatter(Group g, long rows, long columns, Part part, const Lanes *x, long down,
                    long across) {
    EACH(i, rows) {
        long end = part == LOWER ? i + 1 : columns;
        EACH(j, end) {
            const volatile double *v = (double *)(x + i * down + j * across);  // not by shuffles
            UNROLLED(l, LANES) g.at[l][i * g.down + j * g.across] = v[l];
        }
        for (long j = end; j < columns; j += LANES)
            UNROLLED(l, LANES) store(g.at[l] + i * g.down + j, columns - j, ALL(0.));
    }
}

/* s -= X Y' for a tile's rows of each, over the columns from `first` to `end`. */
INLINE void subtract(Lanes s[TILE][TILE], const Lanes *x, const Lanes *y, long stride, long first,
                     long end) {
    for (long k = first; k < end; k++)
        UNROLLED(r, TILE)
            UNROLLED(c, TILE) s[r][c] -= x[r * stride + k] * y[c * stride + k];
}

/* Forward substitution in a tile's rows of x, which are 0 before the column `first`. */
static void substitute(const Lanes *factor, Lanes *x, long stride, long first, long end) {
    for (long j = first; j < end; j += TILE) {
        const Lanes *rows = factor + j * stride;
        Lanes s[TILE][TILE];
        UNROLLED(r, TILE)
            UNROLLED(c, TILE) s[r][c] = x[r * stride + j + c];
        subtract(s, x, rows, stride, first, j);
        UNROLLED(c, TILE)
            UNROLLED(r, TILE) {
                UNROLLED(k, c) s[r][c] -= s[r][k] * rows[c * stride + j + k];
                x[r * stride + j + c] = s[r][c] *= rows[c * stride + j + c];
            }
    }
}

static void gather_factors(Group g, long m, Lanes *factor, long stride) {
    gather(g, m, m, LOWER, factor, stride);
    EACH(i, m) factor[i * stride + i] = 1 / factor[i * stride + i];
}

/* Rows are one longer than they need be, so that they do not compete for the cache's sets. */
INLINE long stride_for(long m) { return round_up(m, TILE) + 1; }

/* By rows, as by Banachiewicz. */
static PyObject *cholesky(const Call *call) {
    long m = SIZE('m'), stride = stride_for(m);
    SCRATCH(a, stride * stride);
    Lanes *pivots = a + stride * (stride - 1);
    BY(LANES, n, call->count) {
        gather(group(call, 0, n), m, m, LOWER, a, stride);
        Lanes failed = {0};
        BY(TILE, i, m) {
            Lanes *rows = a + i * stride, s[TILE][TILE];
            substitute(a, rows, stride, 0, i);
            UNROLLED(r, TILE)
                UNROLLED(c, TILE) s[r][c] = rows[r * stride + i + c];
            subtract(s, rows, rows, stride, 0, i);
            UNROLLED(r, TILE)
                UNROLLED(c, r + 1) {
                    UNROLLED(k, c) s[r][c] -= s[r][k] * s[c][k];
                    s[r][c] = c < r ? s[r][c] * s[c][c] : 1 / (pivots[i + r] = root(s[r][r]));
                    rows[r * stride + i + c] = s[r][c];
                }
        }
        EACH(i, m) failed += 0 * a[i * stride + i] * pivots[i], a[i * stride + i] = pivots[i];
        Group out = group(call, 1, n);
        scatter(out, m, m, LOWER, a, stride, 1);
        EACH(l, LANES)
            if (isnan(failed[l]))
                EACH(i, m)
                    EACH(j, m) out.at[l][i * out.down + j] = NAN;
    }
    return NULL;
}

/* L' with its rows and columns reversed is lower triangular, so one substitution serves both. */
static PyObject *solve_columns(const Call *call) {
    long m = SIZE('m'), k = SIZE('k'), stride = stride_for(m);
    SCRATCH(factor, stride * (stride + k + TILE));
    Lanes *x = factor + stride * stride;
    BY(LANES, n, call->count) {
        Group l = group(call, 1, n), in = transpose(group(call, 2, n)),
              out = transpose(group(call, 3, n));
        if (call->arguments[0].number)
            l = reverse(transpose(l), m, m), in = reverse(in, 0, m), out = reverse(out, 0, m);
        gather_factors(l, m, factor, stride);
        gather(in, k, m, WHOLE, x, stride);
        BY(TILE, r, k) substitute(factor, x + r * stride, stride, 0, m);
        scatter(transpose(out), m, k, WHOLE, x, 1, stride);
    }
    return NULL;
}

/* Each entry of the factors is used once, so they are read where they lie. */
static PyObject *solve(const Call *call) {
    long m = SIZE('m');
    SCRATCH(x, m);
    BY(LANES, n, call->count) {
        Group l = group(call, 1, n), in = group(call, 2, n), out = group(call, 3, n);
        if (call->arguments[0].number)
            l = reverse(transpose(l), m, m), in = reverse(in, 0, m), out = reverse(out, 0, m);
        EACH(i, m) {
            Lanes left = gathered(&in, 0, i);
            EACH(j, i) left -= gathered(&l, i, j) * x[j];
            x[i] = left * (1 / gathered(&l, i, i));
        }
        scatter(out, 1, m, WHOLE, x, 0, 1);
    }
    return NULL;
}

/* L^-1, or else L^-T L^-1. */
static PyObject *invert(const Call *call) {
    long m = SIZE('m'), stride = stride_for(m);
    SCRATCH(a, 2 * stride * stride);
    Lanes *x = a + stride * stride;  // L^-T
    BY(LANES, n, call->count) {
        gather_factors(group(call, 1, n), m, a, stride);
        BY(TILE, i, m) {
            for (long j = i; j < stride; j++)
                UNROLLED(r, TILE) x[(i + r) * stride + j] = ALL(i + r == j ? 1. : 0.);
            substitute(a, x + i * stride, stride, i, m);
        }
        if (!call->arguments[0].number) {
            scatter(group(call, 2, n), m, m, LOWER, x, 1, stride);
            continue;
        }
        BY(TILE, i, m)
            BY(TILE, j, i + 1) {
                Lanes s[TILE][TILE] = {0};
                subtract(s, x + i * stride, x + j * stride, stride, i, m);
                UNROLLED(r, TILE)
                    UNROLLED(c, TILE)
                        a[(i + r) * stride + j + c] = a[(j + c) * stride + i + r] = -s[r][c];
            }
        scatter(group(call, 2, n), m, m, WHOLE, a, stride, 1);
    }
    return NULL;
}
