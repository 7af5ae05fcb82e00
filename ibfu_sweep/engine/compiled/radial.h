/* The squared exponential and Matern 5/2 kernels. */
#pragma once
#include "arguments.h"

/* As `kernels.radial`: the correlation at -|u - u'|^2 / 2, and its derivative in that. */
INLINE Lanes radial(int matern, Lanes exponent, Lanes *slope) {
    if (!matern) return *slope = decay(exponent);
    Lanes r = root(-10 * exponent), fall = decay(-r);
    *slope = 5. / 3 * (1 + r) * fall;
    return (1 + r + r * r * (1. / 3)) * fall;
}

/* At exponents / length^2: the correlations, or else their derivatives in the length's log. */
static PyObject *correlations(const Call *call) {
    long n = SIZE('n');
    int matern = call->arguments[0].number, derivative = call->arguments[1].number;
    EACH(b, call->count) {
        const double *exponents = item(call, 2, b).at;
        double length = *item(call, 3, b).at, scale = 1 / (length * length);
        double *out = item(call, 4, b).at;
        BY(LANES, j, n) {
            Lanes exponent = scale * load(exponents + j, n - j), slope;
            Lanes value = radial(matern, exponent, &slope);
            if (derivative) value = -2 * exponent * slope;
            store(out + j, n - j, value);
        }
    }
    return NULL;
}

/* As `radial_sums` of radial_basis.py. Four points at a time share each load of the centres. */
static PyObject *radial_sums(const Call *call) {
    long b = SIZE('b'), m = SIZE('m'), d = SIZE('d'), n = SIZE('n');
    int matern = call->arguments[0].number;
    Matrix scales = item(call, 1, 0), centres = item(call, 2, 0), weights = item(call, 3, 0),
           tails = item(call, 4, 0), points = item(call, 5, 0), values = item(call, 6, 0),
           gradients = item(call, 7, 0);
    if (SIZE('e') != d + 1) return PyExc_ValueError;
    SCRATCH(u, 4 * (d + n / LANES + 1));
    Lanes *terms = u + 4 * d;
    long field = 0, row = 0;  // by rows, so that their weights are read from memory once
    BY(4, first, b * m) {
        const double *own[4], *tail[4];
        double *value[4], *gradient[4];
        UNROLLED(r, 4) {
            own[r] = &ENTRY(weights, row, 0), tail[r] = &ENTRY(tails, row, 0);
            value[r] = &ENTRY(values, field, row);
            gradient[r] = &ENTRY(gradients, row, 0) + field * gradients.deep;
            double straight = tail[r][d];
            EACH(k, d) {
                double p = (&ENTRY(points, row, k))[field * points.deep];
                u[4 * k + r] = ALL(p * scales.at[k]), straight += p * tail[r][k];
            }
            *value[r] = straight;
            if (first + r + 1 < b * m && ++field == b) field = 0, row++;
        }
        Lanes total[4] = {0};
        BY(LANES, j, n) {
            Lanes squares[4] = {0}, slope;
            EACH(k, d) {
                Lanes centre = load(&ENTRY(centres, k, 0) + j, n - j);
                UNROLLED(r, 4) squares[r] += (centre - u[4 * k + r]) * (centre - u[4 * k + r]);
            }
            UNROLLED(r, 4) {
                Lanes weight = load(own[r] + j, n - j);
                total[r] += weight * radial(matern, -0.5 * squares[r], &slope);
                terms[j / LANES * 4 + r] = weight * slope;
            }
        }
        EACH(r, least(4, b * m - first)) *value[r] += sum(total[r]);
        EACH(k, d) {
            Lanes pull[4] = {0};
            BY(LANES, j, n) {
                Lanes centre = load(&ENTRY(centres, k, 0) + j, n - j);
                UNROLLED(r, 4) pull[r] += terms[j / LANES * 4 + r] * (centre - u[4 * k + r]);
            }
            UNROLLED(r, 4) gradient[r][k] = tail[r][k] + scales.at[k] * sum(pull[r]);
        }
    }
    return NULL;
}

/* As `covariances` of radial_basis.py. */
static PyObject *covariances(const Call *call) {
    long m = SIZE('m'), d = SIZE('d'), n = SIZE('n');
    int matern = call->arguments[0].number;
    double curve = call->arguments[1].number;
    EACH(b, call->count) {
        Matrix slopes = item(call, 2, b), points = item(call, 3, b), others = item(call, 4, b),
               factors = item(call, 5, b), out = item(call, 6, b);
        EACH(i, m)
            BY(4 * LANES, first, n) {
                Lanes squares[4] = {0}, linear[4] = {0}, unused;
                long end = least(4, (n - first + LANES - 1) / LANES);
                EACH(k, d)
                    UNROLLED(c, 4) {
                        long j = first + c * LANES;
                        if (c >= end) break;
                        Lanes other = load(&ENTRY(others, k, 0) + j, n - j);
                        double own = ENTRY(points, i, k);
                        squares[c] += (other - own) * (other - own);
                        linear[c] += slopes.at[k] * (other * own);
                    }
                UNROLLED(c, 4) {
                    long j = first + c * LANES;
                    if (c >= end) break;
                    if (curve) linear[c] += curve * radial(matern, -0.5 * squares[c], &unused);
                    store(&ENTRY(out, i, 0) + j, n - j,
                          (1 + linear[c]) * load(&ENTRY(factors, i, 0) + j, n - j));
                }
            }
    }
    return NULL;
}
