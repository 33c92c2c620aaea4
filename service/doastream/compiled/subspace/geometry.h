/* The twins of Manifold's steer, confine and stride for ideal elements, and of posterior._nulls. */
#pragma once
#include "small.h"

/* As core.geometry lays it out. A period of zero is none, and so is a front of zeros. */
typedef struct {
    double line, level, beam, span, period, low, high, front[3], phases[][3];
} Geometry;

static const Geometry *borrow_geometry(Borrowed *b, PyObject *array, int M) {
    return borrow(b, array, sizeof(Geometry) + 24 * M, 0);
}

/* One column each of A and, unless they are NULL, of its slopes; their entries are `stride` apart. */
static void steer(const Geometry *g, int M, double t, double h, int stride, cplx *A, cplx *D, cplx *H) {
    double u[3] = {t}, turn[3] = {1}, rise[3] = {0};
    if (!g->line) {
        double elevation = g->level ? fmax(acos(1 - h), 1e-6) : h;
        double c = cos(t), s = sin(t), reach = cos(elevation), up = sin(elevation), per = g->level ? 1 / up : 1;
        u[0] = turn[1] = c * reach, u[1] = s * reach, u[2] = up, turn[0] = -u[1];
        rise[0] = -c * up * per, rise[1] = -s * up * per, rise[2] = reach * per;
    }
    FOR(m, M) {
        double phase = inner(3, g->phases[m], u), c = cos(phase), s = sin(phase);
        A[m * stride] = pair(c, s);
        if (D) D[m * stride] = pair(-s, c) * inner(3, g->phases[m], turn);
        if (H) H[m * stride] = pair(-s, c) * inner(3, g->phases[m], rise);
    }
}

static void confine(const Geometry *g, double *t, double *h) {
    if (inner(3, g->front, g->front) > 0) {
        double u[3] = {cos(*t) * cos(*h), sin(*t) * cos(*h), sin(*h)}, behind = fmin(inner(3, g->front, u), 0);
        FOR(i, 3) u[i] -= 2 * g->front[i] * behind;
        *t = atan2(u[1], u[0]), *h = atan2(u[2], hypot(u[0], u[1]));
    }
    double end = 1 + g->beam / 4;
    *t = g->period ? *t - g->period * floor(*t / g->period + 0.5) : clip(*t, -end, end);
    *h = clip(*h, g->low, g->high);
}

static double stride(const Geometry *g, double h, double by_turn, double by_height) {
    return hypot(by_turn * fmax(g->level ? 1 - h : cos(h), 0.2), by_height);
}

/* Fills `shifts` with how far from each place MUSIC's null lies, or zero if that is beyond `reach`. */
static PyObject *nulls(PyObject *self, PyObject *args) {
    PyObject *o[4];
    int M, left, K, points;
    double reach;
    if (!PyArg_ParseTuple(args, "iiiidOOOO", &M, &left, &K, &points, &reach, o, o + 1, o + 2, o + 3)) return NULL;
    if (M > MOST_ELEMENTS || left < 1 || left > M || K < 1 || K > MOST_PATHS || points < 3 || points > 1000) return too_large();
    Borrowed b = {0};
    const Geometry *g = borrow_geometry(&b, o[0], M);
    const cplx *blind = borrow(&b, o[1], 16 * left * M, 0);
    const double *places = borrow(&b, o[2], 16 * K, 0);
    double *shifts = borrow(&b, o[3], 8 * K, 1), depth[points], apart = 2 * reach / (points - 1);
    if (b.failed) return give_back(&b), NULL;
    FOR(k, K) {
        int n = 0;
        FOR(p, points) {
            cplx a[M], seen[left];
            steer(g, M, places[k] - reach + p * apart, places[K + k], 1, a, NULL, NULL);
            times(left, M, 1, blind, a, seen);
            depth[p] = 0;
            FOR(l, left) depth[p] += norm2(seen[l]);
            if (depth[p] < depth[n]) n = p;
        }
        const double *d = depth + n;
        shifts[k] = n == 0 || n == points - 1 ? 0 : apart * (n + (d[-1] - d[1]) / (2 * (d[-1] - 2 * d[0] + d[1]))) - reach;
    }
    give_back(&b);
    Py_RETURN_NONE;
}
