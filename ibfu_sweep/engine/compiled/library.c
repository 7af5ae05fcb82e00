/* The extension module. arguments.h says how to read a signature. */
#include "products.h"
#include "radial.h"
#include "triangular.h"

#define KERNELS(X)                              \
    X(cholesky, "mm >mM")                       \
    X(solve, "# mm m >m")                       \
    X(solve_columns, "# mm mk >mk")             \
    X(invert, "# mm >mM")                       \
    X(add_congruent, "css cm @M >mM")           \
    X(sum_congruent, "mM cM @M >csS")           \
    X(solve_rows, "nN >mN")                     \
    X(subtract_gram, "mN >mm")                  \
    X(radial_sums, "# D dN mN mE bmd >bm >bmD") \
    X(covariances, "# # D md dN mN >mN")        \
    X(correlations, "# # N . >N")

#define WRAPPER(kernel, signature)                                                           \
    static PyObject *call_##kernel(PyObject *self, PyObject *const *objects, Py_ssize_t n) { \
        return run(kernel, signature, objects, n);                                           \
    }
#define METHOD(kernel, signature) {#kernel, (PyCFunction)call_##kernel, METH_FASTCALL, signature},

KERNELS(WRAPPER)
static PyMethodDef methods[] = {KERNELS(METHOD){NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "kernels", NULL, -1, methods};

/* The widest build that this processor can run. */
static const char *widest(void) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f")) return "avx512";
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return "avx2";
#endif
    return "portable";
}

PyMODINIT_FUNC INITIALISE(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module && (PyModule_AddIntConstant(module, "digest", DIGEST) ||
                   PyModule_AddIntConstant(module, "lanes", LANES) ||
                   PyModule_AddStringConstant(module, "widest", widest())))
        Py_CLEAR(module);
    return module;
}
