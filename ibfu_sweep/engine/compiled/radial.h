/* The squared exponential and Matern 5/2 kernels. */
#pragma once
#include "products.h"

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
