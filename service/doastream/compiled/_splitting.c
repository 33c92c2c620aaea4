/* The inner loops of the matrix programs, as Python calls them. The maths is in splitting/. */
#include "splitting/anderson.h"
#include "splitting/programs.h"

/* Above this size a call is long enough to let other threads run meanwhile. */
#define LONG_CALL 40

/* Runs `work`, unless an array was refused, with `scratch` enough for any routine on matrices up to `size`. */
#define RUN(all, size, work) \
    do { \
        size_t side = (size_t)(size) + 8; \
        char *memory = all.failed ? NULL : malloc(96 * side * side); \
        if (memory) { \
            Scratch scratch = {memory}; \
            PyThreadState *thread = (size) > LONG_CALL ? PyEval_SaveThread() : NULL; \
            work; \
            if (thread) PyEval_RestoreThread(thread); \
            free(memory); \
        } \
        give_back(&all); \
        if (!memory) return all.failed ? NULL : PyErr_NoMemory(); \
    } while (0)

#define LARGER(a, b) ((a) > (b) ? (a) : (b))

static PyObject *lapack_failed(void) {
    return PyErr_Format(PyExc_FloatingPointError, "LAPACK could not decompose a matrix");
}

static PyObject *py_advance(PyObject *self, PyObject *args) {
    PyObject *a[5];
    int n, width;
    if (!PyArg_ParseTuple(args, "iiOOOOO", &n, &width, a, a + 1, a + 2, a + 3, a + 4)) return NULL;
    Borrowed all = {0};
    Mixing *mixing = (Mixing *)WRITE(&all, a[0], double, sizeof(Mixing) / sizeof(double));
    size_t count = (n + 1) / 2; /* `n` counts real and imaginary parts */
#define ADVANCE(advance, type) \
    do { \
        void *history = WRITE(&all, a[1], type, (2 + 2 * MEMORY) * count), *out = WRITE(&all, a[4], type, count); \
        void *w = READ(&all, a[2], type, count), *move = READ(&all, a[3], type, count); \
        if (!all.failed) advance(mixing, n, history, w, move, out); \
    } while (0)
    if (width == sizeof(float)) ADVANCE(advancef, cplxf);
    else ADVANCE(advance, cplx);
    give_back(&all);
    return all.failed ? NULL : Py_NewRef(a[4]);
}

static PyObject *py_positive_part(PyObject *self, PyObject *args) {
    PyObject *a[2];
    int n;
    if (!PyArg_ParseTuple(args, "iOO", &n, a, a + 1)) return NULL;
    Borrowed all = {0};
    cplx *X = READ(&all, a[0], cplx, n * n), *out = WRITE(&all, a[1], cplx, n * n);
    RUN(all, n, positive_part(n, X, out, scratch));
    Py_RETURN_NONE;
}

static PyObject *py_follow_positive_part(PyObject *self, PyObject *args) {
    PyObject *a[3];
    int n, k;
    if (!PyArg_ParseTuple(args, "iOOiO", &n, a, a + 1, &k, a + 2)) return NULL;
    Borrowed all = {0};
    cplxf *X = READ(&all, a[0], cplxf, n * n), *basis = WRITE(&all, a[1], cplxf, n * n), *out = WRITE(&all, a[2], cplxf, n * n);
    RUN(all, n, k = follow_positive_part(n, X, basis, k, out, scratch));
    return k < 0 ? lapack_failed() : PyLong_FromLong(k);
}

static PyObject *py_completion_step(PyObject *self, PyObject *args) {
    PyObject *a[6];
    int n;
    double shift, radius;
    if (!PyArg_ParseTuple(args, "iOOddOOOO", &n, a, a + 1, &shift, &radius, a + 2, a + 3, a + 4, a + 5)) return NULL;
    Borrowed all = {0};
    cplx *R = READ(&all, a[0], cplx, n * n), *kept = READ(&all, a[1], cplx, n * n), *w = READ(&all, a[2], cplx, n * n);
    cplx *L = WRITE(&all, a[3], cplx, n * n), *y = WRITE(&all, a[4], cplx, n * n), *move = WRITE(&all, a[5], cplx, n * n);
    RUN(all, n, completion_step(n, R, kept, shift, radius, w, L, y, move, scratch));
    Py_RETURN_NONE;
}

static PyObject *py_reweight(PyObject *self, PyObject *args) {
    PyObject *a[4];
    int M, n, rounds;
    double ridge;
    if (!PyArg_ParseTuple(args, "iiOOidOO", &M, &n, a, a + 1, &rounds, &ridge, a + 2, a + 3)) return NULL;
    Borrowed all = {0};
    cplx *A = READ(&all, a[0], cplx, M * n), *root = READ(&all, a[1], cplx, M * M), *F = WRITE(&all, a[2], cplx, n * M);
    double *size = WRITE(&all, a[3], double, n);
    RUN(all, LARGER(M, n), reweight(M, n, A, root, rounds, ridge, F, size, scratch));
    Py_RETURN_NONE;
}

static Borrowed borrow_scaled(PyObject *fields, Scaled *p) {
    PyObject *a[13];
    Borrowed all = {0};
    all.failed = !PyArg_ParseTuple(fields, "iiddOOOOOOOOOOOOO", &p->M, &p->n, &p->lam, &p->rho, a, a + 1, a + 2, a + 3,
                                   a + 4, a + 5, a + 6, a + 7, a + 8, a + 9, a + 10, a + 11, a + 12);
    if (all.failed) return all;
    int M = p->M, n = p->n;
    p->T = READ(&all, a[0], cplx, M * M), p->A = READ(&all, a[1], cplx, M * n);
    p->weight = READ(&all, a[2], float, n * n), p->limit = READ(&all, a[3], float, n * n);
    p->z = WRITE(&all, a[4], cplxf, n * n), p->cone = WRITE(&all, a[5], cplxf, n * n), p->Q = WRITE(&all, a[6], cplxf, n * n);
    p->basis = WRITE(&all, a[7], cplxf, n * n), p->y = WRITE(&all, a[8], cplx, M * M);
    p->U = READ(&all, a[9], cplx, M * M), p->Vh = READ(&all, a[10], cplxf, M * n);
    p->gain = READ(&all, a[11], double, M * M), p->target = READ(&all, a[12], cplx, M * M);
    return all;
}

static PyObject *py_fit_step(PyObject *self, PyObject *args) {
    PyObject *fields, *a[2];
    Scaled p = {0};
    int followed;
    double ridge;
    if (!PyArg_ParseTuple(args, "OOidO", &fields, a, &followed, &ridge, a + 1)) return NULL;
    Borrowed all = borrow_scaled(fields, &p);
    cplxf *w = READ(&all, a[0], cplxf, 2 * p.n * p.n), *move = WRITE(&all, a[1], cplxf, 2 * p.n * p.n);
    RUN(all, LARGER(p.M, p.n), fit_step(&p, w, &followed, &ridge, move, scratch));
    return followed < 0 ? lapack_failed() : Py_BuildValue("id", followed, ridge);
}

static PyObject *py_fit_objective(PyObject *self, PyObject *fields) {
    Scaled p = {0};
    double objective = 0;
    Borrowed all = borrow_scaled(fields, &p);
    RUN(all, LARGER(p.M, p.n), objective = fit_objective(&p, scratch));
    return PyFloat_FromDouble(objective);
}

static PyObject *py_fit_proves(PyObject *self, PyObject *args) {
    PyObject *fields;
    Scaled p = {0};
    double bound;
    int proven = 0;
    if (!PyArg_ParseTuple(args, "Od", &fields, &bound)) return NULL;
    Borrowed all = borrow_scaled(fields, &p);
    RUN(all, LARGER(p.M, p.n), proven = fit_proves(&p, bound, scratch));
    return proven < 0 ? lapack_failed() : PyBool_FromLong(proven);
}

static PyMethodDef methods[] = {
    {"advance", py_advance, METH_VARARGS, NULL},
    {"positive_part", py_positive_part, METH_VARARGS, NULL},
    {"follow_positive_part", py_follow_positive_part, METH_VARARGS, NULL},
    {"completion_step", py_completion_step, METH_VARARGS, NULL},
    {"reweight", py_reweight, METH_VARARGS, NULL},
    {"fit_step", py_fit_step, METH_VARARGS, NULL},
    {"fit_objective", py_fit_objective, METH_O, NULL},
    {"fit_proves", py_fit_proves, METH_VARARGS, NULL},
    {0},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_splitting", NULL, -1, methods};
PyMODINIT_FUNC PyInit__splitting(void) { return create_module(&definition); }
