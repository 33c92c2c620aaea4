/* The loops over direction in estimation/auto: scans.py's `_best_match` and spectrum.py's `_draw`. Matrices are row-major. */
#include "lanes.h"

/* The (m, n) product of a row-major A, or of its conjugate transpose if `form` is "C", and a (k, n) B. */
static void product(char *form, int m, int n, int k, const cplx *A, const cplx *B, cplx *out) {
    cplx one = 1, zero = 0;
    zgemm("N", form, &n, &m, &k, &one, (cplx *)B, &n, (cplx *)A, *form == 'N' ? &k : &m, &zero, out, &n);
}

HOT void add_powers(int rows, int columns, const cplx *B, double *sums) {
    FOR(i, rows) FOR(g, columns) sums[g] += norm2(B[i * columns + g]);
}

static void project_out(int M, const cplx *null, cplx *rows) {
    cplx b[M];
    double length = 1e-300;
    product("N", M, 1, M, rows, null, b);
    FOR(i, M) length += norm2(b[i]);
    FOR(j, M) {
        cplx along = 0;
        FOR(i, M) along += conj(b[i]) * rows[i * M + j];
        FOR(i, M) rows[i * M + j] -= b[i] * (along / length);
    }
}

/* The items in the array that was borrowed last. */
static int items(Borrowed *all) { return all->failed ? 0 : all->views[all->count - 1].len / all->views[all->count - 1].itemsize; }

static PyObject *best_match(PyObject *self, PyObject *arguments) {
    PyObject *given[5];
    if (!PyArg_UnpackTuple(arguments, "best_match", 5, 5, given, given + 1, given + 2, given + 3, given + 4)) return NULL;
    Borrowed all = {0};
    const double *weights = READ(&all, given[1], double, 1);
    int G = items(&all), best = 0;
    const cplx *steering = READ(&all, given[0], cplx, G);
    int M = G ? items(&all) / G : 0;
    const cplx *rows = READ(&all, given[2], cplx, M * M), *wavefronts = READ(&all, given[3], cplx, M);
    int n = M ? items(&all) / M : 0;
    const cplx *nulls = given[4] == Py_None ? NULL : READ(&all, given[4], cplx, M);
    int null_count = nulls ? items(&all) / M : 0;
    cplx *both = all.failed ? NULL : malloc(((M + n) * (size_t)(M + G) + G) * sizeof(cplx));
    double found = 0, longest = 0, score = -1;
    if (both) {
        cplx *B = both + (M + n) * M;
        double *lengths = memset(B + (M + n) * G, 0, G * sizeof(cplx)), *heard = lengths + G;
        memcpy(both, rows, M * M * sizeof(cplx));
        FOR(k, null_count) project_out(M, nulls + k * M, both);
        product("C", n, M, M, wavefronts, both, both + M * M), product("N", M + n, G, M, both, steering, B);
        add_powers(M, G, B, lengths), add_powers(n, G, B + M * G, heard);
        FOR(g, G) longest = lengths[g] > longest ? lengths[g] : longest;
        FOR(g, G) heard[g] /= lengths[g] + (1e-6 * longest + 1e-300);
        FOR(g, G) if (heard[g] * weights[g] > score) score = heard[g] * weights[g], found = heard[best = g];
    } else if (!all.failed) PyErr_NoMemory();
    free(both), give_back(&all);
    return PyErr_Occurred() ? NULL : Py_BuildValue("di", found, best);
}

HOT void add_peak(int G, const double *grid, double period, const double *peak, double *power) {
    double angle = peak[0], square = peak[1], height = peak[2] * square * square;
    FOR(g, G) {
        double near = fabs(grid[g] - angle), round = period - near, offset = near < round ? near : round;
        double falling = offset * offset + square;
        power[g] += height / (falling * falling);
    }
}

HOT void interpolate(int G, int C, const double *beams, double *power) {
    double pace = (C - 1.0) / (G - 1);
    FOR(c, C - 1) {
        int first = ceil(c / pace), end = c == C - 2 ? G : ceil((c + 1) / pace);
        double start = beams[c], slope = beams[c + 1] - start;
        for (int g = first; g < end; g++) power[g] = start + slope * (g * pace - c);
    }
}

static PyObject *draw(PyObject *self, PyObject *arguments) {
    PyObject *given[5];
    double period, least;
    if (!PyArg_ParseTuple(arguments, "OdOOdOO", given, &period, given + 1, given + 2, &least, given + 3, given + 4)) return NULL;
    Borrowed all = {0};
    const double *grid = READ(&all, given[0], double, 2);
    int G = items(&all);
    const cplx *W = READ(&all, given[2], cplx, 1);
    int M = sqrt(items(&all)), diagonal = 1;
    const cplx *A = READ(&all, given[1], cplx, 2 * M);
    int C = M ? items(&all) / M : 0;
    const double *peaks = READ(&all, given[3], double, 0);
    int K = items(&all) / 3;
    double *power = WRITE(&all, given[4], double, G), mean = 0;
    cplx *WA = all.failed ? NULL : calloc((M + 1) * C, sizeof(cplx));
    if (WA) {
        double *beams = (double *)(WA + M * C);
        FOR(i, M) FOR(j, i) diagonal &= !W[i * M + j];
        if (diagonal) FOR(i, M) FOR(c, C) WA[i * C + c] = creal(W[i * M + i]) * A[i * C + c];
        else product("N", M, C, M, W, A, WA);
        FOR(i, M) FOR(c, C) beams[c] += dot(A[i * C + c], WA[i * C + c]);
        FOR(c, C) mean += beams[c] / C;
        FOR(c, C) beams[c] = clip(beams[c], least + 1e-3 * fabs(mean), INFINITY);
        interpolate(G, C, beams, power);
        FOR(k, K) add_peak(G, grid, period, peaks + 3 * k, power);
    } else if (!all.failed) PyErr_NoMemory();
    free(WA), give_back(&all);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyMethodDef methods[] = {{"best_match", best_match, METH_VARARGS, NULL}, {"draw", draw, METH_VARARGS, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_scans", NULL, -1, methods};
PyMODINIT_FUNC PyInit__scans(void) { return create_module(&definition); }
