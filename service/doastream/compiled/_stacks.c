/* The compiled form of `eigh` and `SteeringGrid.quadratic` in estimation/wideband/stacks.py. */
#include "lanes.h"

enum { MOST_SWEEPS = 30 };

INLINE doubles root(doubles x) {
    FOR(lane, DOUBLES) x[lane] = sqrt(x[lane]);
    return x;
}

/* (u, v) times the rotation [c s; -conj(s) c]. */
INLINE void rotate(cdoubles *u, cdoubles *v, doubles c, doubles re, doubles im) {
    doubles ur = u->re, ui = u->im, vr = v->re, vi = v->im;
    u->re = c * ur - re * vr - im * vi, u->im = c * ui - re * vi + im * vr;
    v->re = c * vr + re * ur - im * ui, v->im = c * vi + re * ui + im * ur;
}

/* Cyclic Jacobi, a matrix to a lane. A has a zero diagonal, which `values` holds; V gathers the rotations. */
INLINE void diagonalise(int n, doubles *values, cdoubles *A, cdoubles *V) {
    const doubles zero = {0};
    FOR(sweep, MOST_SWEEPS) {
        doubles off = zero, on = zero;
        FOR(i, n) {
            on += values[i] * values[i];
            FOR(j, i) off += A[i * n + j].re * A[i * n + j].re + A[i * n + j].im * A[i * n + j].im;
        }
        int moving = 0;
        FOR(lane, DOUBLES) moving |= off[lane] > 1e-31 * on[lane];
        if (!moving) return;
        FOR(q, n) FOR(p, q) {
            doubles re = A[p * n + q].re, im = A[p * n + q].im, size = re * re + im * im;
            doubles gap = (values[q] - values[p]) * 0.5, reach = root(gap * gap + size) + 1e-100;
            FOR(lane, DOUBLES) reach[lane] = copysign(reach[lane], gap[lane]);
            doubles slope = 1 / (gap + reach), c = 1 / root(1 + size * slope * slope);
            values[p] -= size * slope, values[q] += size * slope;
            re *= c * slope, im *= c * slope;
            A[p * n + q].re = A[p * n + q].im = A[q * n + p].re = A[q * n + p].im = zero;
            FOR(r, n) {
                rotate(V + r * n + p, V + r * n + q, c, re, im);
                if (r == p || r == q) continue;
                rotate(A + r * n + p, A + r * n + q, c, re, im);
                A[p * n + r].re = A[r * n + p].re, A[p * n + r].im = -A[r * n + p].im;
                A[q * n + r].re = A[r * n + q].re, A[q * n + r].im = -A[r * n + q].im;
            }
        }
    }
}

/* From the lower triangles of F Hermitian matrices: their eigenvalues, rising, and eigenvectors, as columns. */
HOT PyObject *eigh(PyObject *self, PyObject *args) {
    PyObject *o[3];
    int F, n;
    if (!PyArg_ParseTuple(args, "iiOOO", &F, &n, o, o + 1, o + 2)) return NULL;
    Borrowed b = {0};
    const cplx *stack = READ(&b, o[0], cplx, (size_t)F * n * n);
    double *all_values = WRITE(&b, o[1], double, (size_t)F * n);
    cplx *vectors = WRITE(&b, o[2], cplx, (size_t)F * n * n);
    if (b.failed) return give_back(&b), NULL;
    Scratch s = {0};
    cdoubles *A = take(&s, 2 * n * n, sizeof *A);
    doubles *values = take(&s, n, sizeof *values);
    int *order = take(&s, n, sizeof *order);
    if (s.failed) return release(&s), give_back(&b), PyErr_NoMemory();
    cdoubles *V = A + n * n;
    for (size_t first = 0; first < (size_t)F; first += DOUBLES) {
        int lanes = F - first < DOUBLES ? F - first : DOUBLES;
        double sizes[DOUBLES];
        memset(A, 0, 2 * n * n * sizeof *A), memset(values, 0, n * sizeof *values);
        FOR(lane, lanes) {
            const cplx *H = stack + (first + lane) * n * n;
            double size = 1e-300; /* at unit size no square overflows */
            FOR(i, n) FOR(j, i + 1) {
                double entry = fabs(creal(H[i * n + j])) + fabs(cimag(H[i * n + j]));
                size = entry > size ? entry : size;
            }
            double scale = 1 / (sizes[lane] = size);
            FOR(i, n) {
                values[i][lane] = creal(H[i * n + i]) * scale, V[i * n + i].re[lane] = 1;
                FOR(j, i) {
                    A[j * n + i].re[lane] = A[i * n + j].re[lane] = creal(H[i * n + j]) * scale;
                    A[j * n + i].im[lane] = -(A[i * n + j].im[lane] = cimag(H[i * n + j]) * scale);
                }
            }
        }
        diagonalise(n, values, A, V);
        FOR(lane, lanes) {
            FOR(i, n) {
                int at = i;
                for (; at && values[order[at - 1]][lane] > values[i][lane]; at--) order[at] = order[at - 1];
                order[at] = i;
            }
            size_t f = first + lane;
            FOR(k, n) all_values[f * n + k] = values[order[k]][lane] * sizes[lane];
            FOR(i, n) FOR(k, n) vectors[(f * n + i) * n + k] = pair(V[i * n + order[k]].re[lane], V[i * n + order[k]].im[lane]);
        }
    }
    release(&s);
    give_back(&b);
    Py_RETURN_NONE;
}

/* a^H H a, (F, G), for F Hermitian matrices. The vectors are (F, M, 2, G): real parts, then imaginary. */
HOT PyObject *quadratic(PyObject *self, PyObject *args) {
    PyObject *o[3];
    int F, M, G;
    if (!PyArg_ParseTuple(args, "iiiOOO", &F, &M, &G, o, o + 1, o + 2)) return NULL;
    Borrowed b = {0};
    const cplx *H = READ(&b, o[0], cplx, (size_t)F * M * M);
    const float *a = READ(&b, o[1], float, (size_t)2 * F * M * G);
    float *forms = WRITE(&b, o[2], float, (size_t)F * G);
    if (b.failed) return give_back(&b), NULL;
    memset(forms, 0, (size_t)4 * F * G);
    for (size_t f = 0; f < (size_t)F; f++) FOR(i, M) FOR(j, i + 1) {
        const float *u = a + 2 * (f * M + i) * G, *v = a + 2 * (f * M + j) * G;
        cplx h = H[(f * M + i) * M + j] * (i == j ? 1.0 : 2.0);
        float re = creal(h), im = cimag(h), *restrict form = forms + f * G;
        FOR(g, G) form[g] += re * (u[g] * v[g] + u[G + g] * v[G + g]) + im * (u[G + g] * v[g] - u[g] * v[G + g]);
    }
    give_back(&b);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {{"eigh", eigh, METH_VARARGS, NULL}, {"quadratic", quadratic, METH_VARARGS, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_stacks", NULL, -1, methods};
PyMODINIT_FUNC PyInit__stacks(void) { return create_module(&definition); }
