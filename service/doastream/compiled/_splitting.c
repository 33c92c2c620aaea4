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

#define READ(type, array, count) ((type *)borrow(&all, array, sizeof(type) * (size_t)(count), 0))
#define WRITE(type, array, count) ((type *)borrow(&all, array, sizeof(type) * (size_t)(count), 1))
#define LARGER(a, b) ((a) > (b) ? (a) : (b))

static PyObject *py_advance(PyObject *self, PyObject *args) {
    PyObject *a[5];
    int n, width;
    if (!PyArg_ParseTuple(args, "iiOOOOO", &n, &width, a, a + 1, a + 2, a + 3, a + 4)) return NULL;
    Borrowed all = {0};
    size_t bytes = (size_t)n * width;
    Mixing *mixing = WRITE(Mixing, a[0], 1);
    void *history = WRITE(char, a[1], (2 + 2 * MEMORY) * bytes);
    void *w = READ(char, a[2], bytes), *move = READ(char, a[3], bytes), *out = WRITE(char, a[4], bytes);
    if (!all.failed && width == sizeof(float)) advancef(mixing, n, history, w, move, out);
    else if (!all.failed) advance(mixing, n, history, w, move, out);
    give_back(&all);
    return all.failed ? NULL : Py_NewRef(a[4]);
}

static PyObject *py_positive_part(PyObject *self, PyObject *args) {
    PyObject *a[2];
    int n;
    if (!PyArg_ParseTuple(args, "iOO", &n, a, a + 1)) return NULL;
    Borrowed all = {0};
    cplx *X = READ(cplx, a[0], n * n), *out = WRITE(cplx, a[1], n * n);
    RUN(all, n, positive_part(n, X, out, scratch));
    Py_RETURN_NONE;
}

static PyObject *py_follow_positive_part(PyObject *self, PyObject *args) {
    PyObject *a[3];
    int n, k;
    if (!PyArg_ParseTuple(args, "iOOiO", &n, a, a + 1, &k, a + 2)) return NULL;
    Borrowed all = {0};
    cplxf *X = READ(cplxf, a[0], n * n), *basis = WRITE(cplxf, a[1], n * n), *out = WRITE(cplxf, a[2], n * n);
    RUN(all, n, k = follow_positive_part(n, X, basis, k, out, scratch));
    return PyLong_FromLong(k);
}

static PyObject *py_completion_step(PyObject *self, PyObject *args) {
    PyObject *a[6];
    int n;
    double shift, radius;
    if (!PyArg_ParseTuple(args, "iOOddOOOO", &n, a, a + 1, &shift, &radius, a + 2, a + 3, a + 4, a + 5)) return NULL;
    Borrowed all = {0};
    cplx *R = READ(cplx, a[0], n * n), *kept = READ(cplx, a[1], n * n), *w = READ(cplx, a[2], n * n);
    cplx *L = WRITE(cplx, a[3], n * n), *y = WRITE(cplx, a[4], n * n), *move = WRITE(cplx, a[5], n * n);
    RUN(all, n, completion_step(n, R, kept, shift, radius, w, L, y, move, scratch));
    Py_RETURN_NONE;
}

static PyObject *py_reweight(PyObject *self, PyObject *args) {
    PyObject *a[4];
    int M, n, rounds;
    double ridge;
    if (!PyArg_ParseTuple(args, "iiOOidOO", &M, &n, a, a + 1, &rounds, &ridge, a + 2, a + 3)) return NULL;
    Borrowed all = {0};
    cplx *A = READ(cplx, a[0], M * n), *root = READ(cplx, a[1], M * M), *F = WRITE(cplx, a[2], n * M);
    double *size = WRITE(double, a[3], n);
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
    p->T = READ(cplx, a[0], M * M), p->A = READ(cplx, a[1], M * n);
    p->weight = READ(float, a[2], n * n), p->limit = READ(float, a[3], n * n);
    p->z = WRITE(cplxf, a[4], n * n), p->cone = WRITE(cplxf, a[5], n * n), p->Q = WRITE(cplxf, a[6], n * n);
    p->basis = WRITE(cplxf, a[7], n * n), p->y = WRITE(cplx, a[8], M * M);
    p->U = READ(cplx, a[9], M * M), p->Vh = READ(cplxf, a[10], M * n);
    p->gain = READ(double, a[11], M * M), p->target = READ(cplx, a[12], M * M);
    return all;
}

static PyObject *py_fit_step(PyObject *self, PyObject *args) {
    PyObject *fields, *a[2];
    Scaled p = {0};
    int followed;
    double ridge;
    if (!PyArg_ParseTuple(args, "OOidO", &fields, a, &followed, &ridge, a + 1)) return NULL;
    Borrowed all = borrow_scaled(fields, &p);
    cplxf *w = READ(cplxf, a[0], 2 * p.n * p.n), *move = WRITE(cplxf, a[1], 2 * p.n * p.n);
    RUN(all, LARGER(p.M, p.n), fit_step(&p, w, &followed, &ridge, move, scratch));
    return Py_BuildValue("id", followed, ridge);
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
    return PyBool_FromLong(proven);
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
