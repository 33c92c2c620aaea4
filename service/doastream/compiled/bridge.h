/* What every extension needs: NumPy's buffers, and the BLAS and LAPACK that SciPy ships.
 *
 * Borrowing SciPy's routines means that nothing is linked, and that the processor's instruction set is
 * chosen at run time. Matrices are column-major, as those routines want them.
 */
#pragma once
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <complex.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef double complex cplx;
typedef float complex cplxf;

static inline double norm2(cplx z) { return creal(z) * creal(z) + cimag(z) * cimag(z); }
/* Re(conj(a) b). */
static inline double dot(cplx a, cplx b) { return creal(a) * creal(b) + cimag(a) * cimag(b); }
static inline double clip(double x, double low, double high) { return x < low ? low : x > high ? high : x; }

/* The arrays of one call. After any failure `failed` is set, with a Python error. */
typedef struct {
    Py_buffer views[32];
    int count, failed;
} Borrowed;

/* A contiguous array of at least `bytes`, or NULL for None. */
static inline void *borrow(Borrowed *all, PyObject *array, size_t bytes, int writable) {
    if (array == Py_None || all->failed) return NULL;
    Py_buffer *view = all->views + all->count;
    if (PyObject_GetBuffer(array, view, PyBUF_C_CONTIGUOUS | (writable ? PyBUF_WRITABLE : 0)) < 0) {
        all->failed = 1;
        return NULL;
    }
    all->count++;
    if ((size_t)view->len >= bytes) return view->buf;
    PyErr_SetString(PyExc_ValueError, "an array is smaller than its dimensions say");
    all->failed = 1;
    return NULL;
}

static inline void give_back(Borrowed *all) {
    while (all->count) PyBuffer_Release(all->views + --all->count);
}

#define BLAS_ROUTINES(X) \
    X(cgemm, (char *, char *, int *, int *, int *, cplxf *, cplxf *, int *, cplxf *, int *, cplxf *, cplxf *, int *)) \
    X(ctrmm, (char *, char *, char *, char *, int *, int *, cplxf *, cplxf *, int *, cplxf *, int *)) \
    X(dtrsv, (char *, char *, char *, int *, double *, int *, double *, int *)) \
    X(dgemv, (char *, int *, int *, double *, double *, int *, double *, int *, double *, double *, int *)) \
    X(sgemv, (char *, int *, int *, float *, float *, int *, float *, int *, float *, float *, int *)) \
    X(zgemm, (char *, char *, int *, int *, int *, cplx *, cplx *, int *, cplx *, int *, cplx *, cplx *, int *)) \
    X(zherk, (char *, char *, int *, int *, double *, cplx *, int *, double *, cplx *, int *)) \
    X(dsyrk, (char *, char *, int *, int *, double *, double *, int *, double *, double *, int *)) \
    X(sgemm, (char *, char *, int *, int *, int *, float *, float *, int *, float *, int *, float *, float *, int *)) \
    X(dgemm, (char *, char *, int *, int *, int *, double *, double *, int *, double *, int *, double *, double *, int *))

#define LAPACK_ROUTINES(X) \
    X(cgeqr2, (int *, int *, cplxf *, int *, cplxf *, cplxf *, int *)) \
    X(cung2r, (int *, int *, int *, cplxf *, int *, cplxf *, cplxf *, int *)) \
    X(cheevd, (char *, char *, int *, cplxf *, int *, float *, cplxf *, int *, float *, int *, int *, int *, int *)) \
    X(zpotrf, (char *, int *, cplx *, int *, int *)) \
    X(zpotri, (char *, int *, cplx *, int *, int *)) \
    X(ztrtri, (char *, char *, int *, cplx *, int *, int *)) \
    X(zheev, (char *, char *, int *, cplx *, int *, double *, cplx *, int *, double *, int *)) \
    X(dpotrf, (char *, int *, double *, int *, int *)) \
    X(dpotri, (char *, int *, double *, int *, int *))

#define DECLARE(name, arguments) static void (*name) arguments;
BLAS_ROUTINES(DECLARE)
LAPACK_ROUTINES(DECLARE)

static inline void *scipy_routine(const char *module_name, const char *name) {
    if (PyErr_Occurred()) return NULL;
    PyObject *module = PyImport_ImportModule(module_name);
    PyObject *table = module ? PyObject_GetAttrString(module, "__pyx_capi__") : NULL;
    PyObject *capsule = table ? PyMapping_GetItemString(table, name) : NULL;
    void *routine = capsule ? PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule)) : NULL;
    Py_XDECREF(capsule);
    Py_XDECREF(table);
    Py_XDECREF(module);
    return routine;
}

/* Creates an extension module, with every routine above bound. */
static inline PyObject *create_module(PyModuleDef *definition) {
#define FROM_BLAS(name, arguments) name = (void(*) arguments)scipy_routine("scipy.linalg.cython_blas", #name);
#define FROM_LAPACK(name, arguments) name = (void(*) arguments)scipy_routine("scipy.linalg.cython_lapack", #name);
    BLAS_ROUTINES(FROM_BLAS)
    LAPACK_ROUTINES(FROM_LAPACK)
    if (!PyErr_Occurred()) return PyModule_Create(definition);
    PyErr_Clear();
    PyErr_SetString(PyExc_ImportError, "this SciPy does not offer the BLAS and LAPACK routines that are needed");
    return NULL;
}
