/* Four numbers at a time, by the vector extension of GCC and Clang.
 *
 * The m inputs are padded to M, a multiple of four, and every array holds zeros in the padding.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef double Lanes __attribute__((vector_size(32), aligned(8), may_alias));
typedef int64_t Integers __attribute__((vector_size(32)));

#define AT(pointer) (*(Lanes *)(pointer))
#define EACH(i, count) for (long i = 0; i < (count); i++)
#define BY_FOUR(i, first, end) for (long i = (first); i < (end); i += 4)
#define INLINE static inline __attribute__((always_inline))

INLINE double sum(Lanes v) { return (v[0] + v[2]) + (v[1] + v[3]); }

/* The processor's own logarithm is slow, so one is taken of many factors. */
typedef struct {
    double logs, product;
} LogProduct;

INLINE void multiply(LogProduct *total, double factor) {
    total->product *= factor;
    if (!(total->product > 1e-100 && total->product < 1e100))
        *total = (LogProduct){total->logs + log(total->product), 1};
}

/* exp for x <= 0, kept away from subnormal numbers, on which processors are very slow.
 * The argument is reduced as by Cody and Waite (1980), and the series summed by Estrin's scheme. */
INLINE Lanes decay(Lanes x) {
    const double rounder = 0x1.8p52;  // a sum with it has the nearest integer in its lowest bits
    Integers low = x < -100;
    x = (Lanes)(((Integers)x & ~low) | ((Integers)((Lanes){0} - 100) & low));
    Lanes rounded = x * 1.4426950408889634 + rounder, whole = rounded - rounder;
    Lanes r = (x - whole * 6.93147180369123816490e-1) - whole * 1.90821492927058770002e-10;
    Lanes r2 = r * r, r4 = r2 * r2;
    Lanes first = (1 + r) + r2 * (1. / 2 + r * (1. / 6));
    Lanes second = (1. / 24 + r * (1. / 120)) + r2 * (1. / 720 + r * (1. / 5040));
    Lanes third = (1. / 40320 + r * (1. / 362880)) + r2 * (1. / 3628800 + r * (1. / 39916800));
    Lanes series = first + r4 * (second + r4 * (third + r4 * (1. / 479001600)));
    return series * (Lanes)(((Integers)rounded + 1023) << 52);
}

/* As `kernels.radial`: the correlation at -|u - u'|^2 / 2, and its derivative in that. */
INLINE Lanes radial(long matern, Lanes exponent, Lanes *slope) {
    if (!matern) return *slope = decay(exponent);
    Lanes r = -10 * exponent;
    EACH(c, 4) r[c] = sqrt(fabs(r[c]));  // rounding may have left it below 0
    Lanes fall = decay(-r);
    *slope = 5. / 3 * (1 + r) * fall;
    return (1 + r + r * r * (1. / 3)) * fall;
}

INLINE void copy(long count, const double *source, double *target) {
    memcpy(target, source, count * sizeof(double));
}

INLINE void clear(long count, double *target) { memset(target, 0, count * sizeof(double)); }

INLINE void add(long count, double scale, const double *source, double *target) {
    BY_FOUR(i, 0, count) AT(target + i) += scale * AT(source + i);
}

INLINE double dot(long count, const double *one, const double *other) {
    Lanes total = {0};
    BY_FOUR(i, 0, count) total += AT(one + i) * AT(other + i);
    return sum(total);
}

INLINE double squares(long count, const double *values) { return dot(count, values, values); }
