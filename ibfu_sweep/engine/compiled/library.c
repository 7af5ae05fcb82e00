/* The functions that Python calls. Those that give a number give 0, or 1 if memory ran out. */
#include "lanes.h"

#include "arrays.h"
#include "dense.h"
#include "response.h"
#include "density.h"
#include "whitening.h"
#include "regions.h"
#include "paths.h"
#include "interweaving.h"
#include "resampling.h"
#include "jumps.h"
#include "chain.h"
#include "lockstep.h"

const uint32_t digest = DIGEST;  // of the source, by which a stale build is known

long has_avx2(void) {
#ifdef __x86_64__
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return 0;
#endif
}

/* One of `surface` and `function` is NULL. */
long advance(const Surface *surface, const Function *function, const Setup *setup,
             const Regions *regions, const Controls *controls, Positions *positions,
             Visits *visits) {
    Chain h = {.surface = surface,
               .function = function,
               .setup = setup,
               .regions = regions,
               .controls = controls,
               .normal = NAN};
    h.m = setup->m, h.M = setup->M, h.d = setup->d, h.F = setup->F;
    h.field = h.d * h.M, h.matrix = h.M * (h.M + 1);
    if (function) return in_lockstep(&h, positions, visits);
    double *memory = open_chain(&h);
    if (!memory) return 1;
    EACH(c, positions->b) run_chain(&h, positions, visits, c);
    free(memory);
    return 0;
}

/* Without padding: theta and its slope are (b, m, d), eta is (b, m), and any error (b, m, m). */
long responses(const Surface *e, long b, const double *theta, double *eta, double *slope,
               double *error) {
    long m = e->m, M = e->M, d = e->d;
    double *memory = calloc(M * M + e->N * (M + 4), sizeof(double)), field[d * M], values[M],
           slopes[d * M];
    if (!memory) return 1;
    EACH(c, b) {
        EACH(i, m)
            EACH(k, d) field[k * M + i] = theta[(c * m + i) * d + k];
        respond(e, field, values, slopes, error ? memory : NULL, memory + M * M);
        copy(m, values, eta + c * m);
        EACH(i, m)
            EACH(k, d) slope[(c * m + i) * d + k] = slopes[k * M + i];
        if (error)
            EACH(j, m)
                for (long i = j; i < m; i++)
                    error[(c * m + i) * m + j] = error[(c * m + j) * m + i] = memory[j * M + i];
    }
    free(memory);
    return 0;
}

/* As `linalg.cholesky`: each of the (b, m, m) matrices becomes its factor, stored by columns. */
long factors(long b, long m, double *matrices) {
    long M = (m + 3) & ~3L;
    double *a = malloc(M * (M + 1) * sizeof(double) + 1);
    if (!a) return 1;
    for (double *matrix = matrices; matrix < matrices + b * m * m; matrix += m * m) {
        clear(M * M, a);
        EACH(j, m) copy(m - j, matrix + j * m + j, a + j * M + j);
        long failed = !isfinite(factor(m, M, a));
        EACH(j, m) copy(m, a + j * M, matrix + j * m);
        if (failed)
            EACH(i, m * m) matrix[i] = NAN;
    }
    free(a);
    return 0;
}

/* L^-1 v or L^-T v in place, for (b, m, m) factors stored by columns, and (b, m) vectors. */
long solutions(long b, long m, long transposed, const double *roots, double *vectors) {
    EACH(c, b) {
        double *restrict v = vectors + c * m;
        EACH(step, m) {
            long j = transposed ? m - 1 - step : step;
            const double *restrict column = roots + (c * m + j) * m;
            double value = v[j];
            if (transposed) {
                long whole = (m - j - 1) & ~3L;
                value -= dot(whole, column + j + 1, v + j + 1);
                for (long i = j + 1 + whole; i < m; i++) value -= column[i] * v[i];
            }
            v[j] = value /= column[j];
            if (!transposed)
                for (long i = j + 1; i < m; i++) v[i] -= value * column[i];
        }
    }
    return 0;
}
