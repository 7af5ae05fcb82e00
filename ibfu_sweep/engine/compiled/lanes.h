/* Several numbers at a time, by the vector extension of GCC and Clang. */
#pragma once
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#ifdef __AVX2__
#include <immintrin.h>
#endif

/* A square tile of sums, with one row of operands, must fit the registers. */
#if defined(__AVX512F__)
enum { LANES = 8, TILE = 4 };
#elif defined(__AVX2__)
enum { LANES = 4, TILE = 3 };
#else
enum { LANES = 2, TILE = 3 };
#endif

typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t Integers __attribute__((vector_size(8 * LANES)));

#define AT(pointer) (*(Lanes *)(pointer))
#define ALL(value) ((value) - (Lanes){0})
#define BY(step, i, end) for (long i = 0; i < (end); i += (step))
#define EACH(i, end) BY(1, i, end)
#define UNROLLED(i, end) _Pragma("GCC unroll 16") EACH(i, end)
#define INLINE static inline __attribute__((always_inline))

INLINE long least(long one, long other) { return one < other ? one : other; }

INLINE long round_up(long count, long step) { return (count + step - 1) / step * step; }

/* Room that is aligned with the cache's lines, and is freed at the end of its scope. */
INLINE void release(void **memory) { free(*memory); }
#define SCRATCH(name, count)                                                                      \
    __attribute__((cleanup(release))) void *name##_memory = malloc((count) * sizeof(Lanes) + 64); \
    if (!name##_memory) return PyExc_MemoryError;                                                 \
    Lanes *name = (Lanes *)(((uintptr_t)name##_memory + 63) & ~(uintptr_t)63)

/* These two touch no more than `left` numbers. Lanes beyond those are read as 0. */
INLINE Lanes load(const double *source, long left) {
    if (left >= LANES) return AT(source);
    if (left <= 0) return ALL(0.);
#if defined(__AVX512F__)
    return _mm512_maskz_loadu_pd((1 << left) - 1, source);
#elif defined(__AVX2__)
    return _mm256_maskload_pd(source, (__m256i)((Integers){0, 1, 2, 3} < left));
#else
    return (Lanes){*source};
#endif
}

INLINE void store(double *target, long left, Lanes values) {
    if (left <= 0) return;
    if (left >= LANES) AT(target) = values;
#if defined(__AVX512F__)
    else _mm512_mask_storeu_pd(target, (1 << left) - 1, values);
#elif defined(__AVX2__)
    else _mm256_maskstore_pd(target, (__m256i)((Integers){0, 1, 2, 3} < left), values);
#else
    else *target = values[0];
#endif
}

INLINE double sum(Lanes v) {
#if defined(__AVX512F__)
    return _mm512_reduce_add_pd(v);
#elif defined(__AVX2__)
    return (v[0] + v[2]) + (v[1] + v[3]);
#else
    return v[0] + v[1];
#endif
}

INLINE Lanes root(Lanes v) {
#if defined(__AVX512F__)
    return _mm512_sqrt_pd(v);
#elif defined(__AVX2__)
    return _mm256_sqrt_pd(v);
#else
    return (Lanes){sqrt(v[0]), sqrt(v[1])};
#endif
}

/* exp for x <= 0, kept away from subnormal numbers, on which processors are very slow.
 * The argument is reduced as by Cody and Waite, and the series summed by Estrin's scheme. */
INLINE Lanes decay(Lanes x) {
    const double rounder = 0x1.8p52 + 1023;  // a sum with it ends in the bits of a power of two
    Integers low = x < -100;
    x = (Lanes)(((Integers)x & ~low) | ((Integers)ALL(-100.) & low));
    Lanes rounded = x * 1.4426950408889634 + rounder, whole = rounded - rounder;
    Lanes r = (x - whole * 6.93147180369123816490e-1) - whole * 1.90821492927058770002e-10;
    Lanes r2 = r * r, r4 = r2 * r2;
    Lanes first = (1 + r) + r2 * (1. / 2 + r * (1. / 6));
    Lanes second = (1. / 24 + r * (1. / 120)) + r2 * (1. / 720 + r * (1. / 5040));
    Lanes third = (1. / 40320 + r * (1. / 362880)) + r2 * (1. / 3628800 + r * (1. / 39916800));
    Lanes series = first + r4 * (second + r4 * (third + r4 * (1. / 479001600)));
    return series * (Lanes)((Integers)rounded << 52);
}
