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

/* From Python 3.12 these take no reference, whatever ABI is asked for. 3.11 needs one, and runs the same wheel. */
#undef Py_RETURN_NONE
#undef Py_RETURN_TRUE
#undef Py_RETURN_FALSE
#undef Py_RETURN_NOTIMPLEMENTED
#define Py_RETURN_NONE return Py_NewRef(Py_None)
#define Py_RETURN_TRUE return Py_NewRef(Py_True)
#define Py_RETURN_FALSE return Py_NewRef(Py_False)
#define Py_RETURN_NOTIMPLEMENTED return Py_NewRef(Py_NotImplemented)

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

/* Whether the items have this size and `struct` format, in the processor's byte order. "i" is any signed integer. */
static inline int holds(const Py_buffer *view, const char *format, size_t size) {
    const char *own = view->format ? view->format : "B";
    own += *own && strchr(PY_LITTLE_ENDIAN ? "@=^<" : "@=^>", *own);
    int is_integer = *own && !own[1] && strchr("ilqn", *own);
    return (size_t)view->itemsize == size && !strcmp(is_integer ? "i" : own, format);
}

static inline void *borrow(Borrowed *all, PyObject *array, const char *format, size_t size, size_t count, int flags) {
    if (all->failed) return NULL;
    Py_buffer *view = all->views + all->count;
    if (PyObject_GetBuffer(array, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | flags) == 0) {
        all->count++;
        if (!holds(view, format, size))
            PyErr_Format(PyExc_TypeError, "an array holds '%s', not '%s' of %zu bytes", view->format ? view->format : "B", format, size);
        else if (view->len / size < count) PyErr_SetString(PyExc_ValueError, "an array is smaller than its dimensions say");
        else return view->buf;
    }
    all->failed = 1;
    return NULL;
}

/* A contiguous array of at least `count` items of `type`. */
#define FORMAT(type) _Generic((type)0, float: "f", double: "d", cplxf: "Zf", cplx: "Zd", int: "i", long: "i", long long: "i")
#define READ(all, array, type, count) ((type *)borrow(all, array, FORMAT(type), sizeof(type), count, 0))
#define WRITE(all, array, type, count) ((type *)borrow(all, array, FORMAT(type), sizeof(type), count, PyBUF_WRITABLE))

static inline void give_back(Borrowed *all) {
    while (all->count) PyBuffer_Release(all->views + --all->count);
}

#define BLAS_ROUTINES(X) \
    X(cgemm, (char *, char *, int *, int *, int *, cplxf *, cplxf *, int *, cplxf *, int *, cplxf *, cplxf *, int *)) \
    X(dgemv, (char *, int *, int *, double *, double *, int *, double *, int *, double *, double *, int *)) \
    X(sgemv, (char *, int *, int *, float *, float *, int *, float *, int *, float *, float *, int *)) \
    X(zgemm, (char *, char *, int *, int *, int *, cplx *, cplx *, int *, cplx *, int *, cplx *, cplx *, int *)) \
    X(dsyrk, (char *, char *, int *, int *, double *, double *, int *, double *, double *, int *)) \
    X(sgemm, (char *, char *, int *, int *, int *, float *, float *, int *, float *, int *, float *, float *, int *)) \
    X(dgemm, (char *, char *, int *, int *, int *, double *, double *, int *, double *, int *, double *, double *, int *))

#define LAPACK_ROUTINES(X) \
    X(cgeqr2, (int *, int *, cplxf *, int *, cplxf *, cplxf *, int *)) \
    X(cung2r, (int *, int *, int *, cplxf *, int *, cplxf *, cplxf *, int *)) \
    X(cheevd, (char *, char *, int *, cplxf *, int *, float *, cplxf *, int *, float *, int *, int *, int *, int *)) \
    X(zheev, (char *, char *, int *, cplx *, int *, double *, cplx *, int *, double *, int *)) \
    X(zpotrf, (char *, int *, cplx *, int *, int *)) \
    X(dpotrf, (char *, int *, double *, int *, int *)) \
    X(dpotri, (char *, int *, double *, int *, int *))

#define DECLARE(name, arguments) static void (*name) arguments;
BLAS_ROUTINES(DECLARE)
LAPACK_ROUTINES(DECLARE)

/* Whether a capsule's name, which is its C signature in Cython's words, takes `arguments` in ours. */
static inline int has_signature(const char *name, const char *arguments) {
    static const char *const endings[][2] = {
        {"_float_complex", "cplxf"}, {"_double_complex", "cplx"}, {"_s", "float"}, {"_d", "double"}};
    if (!name || strncmp(name, "void ", 5)) return 0;
    for (name += 5; *name;) {
        size_t length = *name == '_' ? strcspn(name, " ") : 1;
        const char *ours = NULL;
        for (int k = 0; k < 4; k++) {
            size_t tail = strlen(endings[k][0]);
            if (length > tail && !strncmp(name + length - tail, endings[k][0], tail)) ours = endings[k][1];
        }
        size_t own_length = ours ? strlen(ours) : length;
        if (strncmp(arguments, ours ? ours : name, own_length)) return 0;
        name += length, arguments += own_length;
    }
    return !*arguments;
}

/* NULL, with an error, if it is missing or takes other types, as in a build with 64-bit integers. */
static inline void *scipy_routine(const char *module_name, const char *name, const char *arguments) {
    if (PyErr_Occurred()) return NULL;
    PyObject *module = PyImport_ImportModule(module_name);
    PyObject *table = module ? PyObject_GetAttrString(module, "__pyx_capi__") : NULL;
    PyObject *capsule = table ? PyMapping_GetItemString(table, name) : NULL;
    const char *signature = capsule ? PyCapsule_GetName(capsule) : NULL;
    void *routine = has_signature(signature, arguments) ? PyCapsule_GetPointer(capsule, signature) : NULL;
    if (!routine) {
        PyErr_Clear();
        PyErr_Format(PyExc_ImportError, "this SciPy does not offer %s%s", name, arguments);
    }
    Py_XDECREF(capsule);
    Py_XDECREF(table);
    Py_XDECREF(module);
    return routine;
}

/* Creates an extension module, with every routine above bound. After an ImportError the NumPy fallback runs. */
static inline PyObject *create_module(PyModuleDef *definition) {
#define FROM_BLAS(name, arguments) name = (void(*) arguments)scipy_routine("scipy.linalg.cython_blas", #name, #arguments);
#define FROM_LAPACK(name, arguments) name = (void(*) arguments)scipy_routine("scipy.linalg.cython_lapack", #name, #arguments);
    BLAS_ROUTINES(FROM_BLAS)
    LAPACK_ROUTINES(FROM_LAPACK)
    return PyErr_Occurred() ? NULL : PyModule_Create(definition);
}
