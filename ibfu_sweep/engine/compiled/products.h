/* Products of small matrices, with the lanes along their rows. */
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
