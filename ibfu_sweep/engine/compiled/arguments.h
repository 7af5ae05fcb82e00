/* From Python's buffers to strided matrices, checked against a signature as a gufunc's are.
 *
 * A signature has a word for each argument. Its letters name the array's last axes, and a capital
 * says that the axis is contiguous. Before them, > marks a result, and @ integers or None. The word
 * # is a number, and . an array of them. Other axes are broadcast to those of the last argument,
 * and looped over.
 */
#pragma once
#include <Python.h>

#include "lanes.h"

enum { MOST_ARGUMENTS = 10, MOST_AXES = 8 };

typedef struct {
    double *at;
    long deep, down, across;  // strides, in numbers. The first is between a stack's matrices.
} Matrix;                     // a vector is one row

#define ENTRY(matrix, i, j) (matrix).at[(i) * (matrix).down + (j) * (matrix).across]
#define SIZE(letter) call->sizes[letter - 'a']

typedef struct {
    long count, axes, shape[MOST_AXES], sizes[26];  // the loop's axes run from the last
    struct {
        Py_buffer view;
        Matrix first;
        double number;
        long own_axes, steps[MOST_AXES];
    } arguments[MOST_ARGUMENTS];
} Call;

/* The matrix that an argument gives the loop's nth turn. */
INLINE Matrix item(const Call *call, long argument, long n) {
    Matrix matrix = call->arguments[argument].first;
    EACH(axis, call->axes) {
        long rest = axis + 1 < call->axes ? n / call->shape[axis] : 0;
        matrix.at += (n - rest * call->shape[axis]) * call->arguments[argument].steps[axis];
        n = rest;
    }
    return matrix;
}

static int refuse(PyObject *kind, long argument, const char *reason) {
    PyErr_Format(kind, "argument %ld of a compiled kernel %s", argument + 1, reason);
    return -1;
}

static int read_argument(Call *call, long a, PyObject *object, const char *word) {
    if (*word == '#') {
        call->arguments[a].number = PyFloat_AsDouble(object);
        return PyErr_Occurred() ? -1 : 0;
    }
    int result = *word == '>', integers = *word == '@';
    if (integers && object == Py_None) return 0;
    word += result || integers || *word == '.';
    Py_buffer *view = &call->arguments[a].view;
    if (PyObject_GetBuffer(object, view, result ? PyBUF_RECORDS : PyBUF_RECORDS_RO)) return -1;
    // An array that was read from a file may name the native byte order.
    const char *format = view->format + (*view->format == (PY_LITTLE_ENDIAN ? '<' : '>'));
    if (view->itemsize != 8 || !strchr(integers ? "lq" : "d", *format))
        return refuse(PyExc_TypeError, a, integers ? "must hold int64" : "must hold float64");
    EACH(k, view->ndim)
        if (view->strides[k] % 8) return refuse(PyExc_ValueError, a, "must be aligned");
    long own = call->arguments[a].own_axes = strcspn(word, " "), strides[3] = {0};
    if (view->ndim < own || view->ndim > own + MOST_AXES)
        return refuse(PyExc_ValueError, a, "has the wrong number of axes");
    EACH(k, own) {
        long axis = view->ndim - 1 - k, letter = word[own - 1 - k], size = view->shape[axis];
        long *known = &SIZE((letter | 32));
        strides[k] = view->strides[axis] / 8;
        if (*known >= 0 && *known != size) return refuse(PyExc_ValueError, a, "has a wrong shape");
        if (letter < 'a' && size > 1 && view->len && strides[k] != 1)
            return refuse(PyExc_ValueError, a, "must have contiguous rows");
        *known = size;
    }
    call->arguments[a].first = (Matrix){view->buf, strides[2], strides[1], strides[0]};
    return 0;
}

static int broadcast(Call *call, long count) {
    call->count = 1;
    for (long a = count - 1; a >= 0; a--) {
        Py_buffer *view = &call->arguments[a].view;
        long axes = view->ndim - call->arguments[a].own_axes;
        if (a == count - 1)
            EACH(k, call->axes = axes) call->count *= call->shape[k] = view->shape[axes - 1 - k];
        EACH(k, axes) {
            if (view->shape[axes - 1 - k] == 1) continue;
            if (k >= call->axes || view->shape[axes - 1 - k] != call->shape[k])
                return refuse(PyExc_ValueError, a, "cannot be broadcast to the result");
            call->arguments[a].steps[k] = view->strides[axes - 1 - k] / 8;
        }
    }
    return 0;
}

/* A kernel gives NULL, or the class of an exception. */
static PyObject *run(PyObject *(*kernel)(const Call *), const char *signature,
                     PyObject *const *objects, long count) {
    Call call = {0};
    memset(call.sizes, -1, sizeof call.sizes);
    long a = 0, failed = 0;
    for (; !failed && *signature && a < count; a++) {
        failed = read_argument(&call, a, objects[a], signature);
        signature += strcspn(signature, " ");
        signature += *signature == ' ';
    }
    if (!failed && (*signature || a < count))
        failed = refuse(PyExc_TypeError, a, "is missing, or is one too many");
    if (!failed && !(failed = broadcast(&call, count)) && call.count) {
        PyThreadState *thread = PyEval_SaveThread();
        PyObject *error = kernel(&call);
        PyEval_RestoreThread(thread);
        if ((failed = error != NULL)) PyErr_SetNone(error);
    }
    EACH(k, a) PyBuffer_Release(&call.arguments[k].view);
    return failed ? NULL : Py_NewRef(Py_None);
}
