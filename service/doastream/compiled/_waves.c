/* The compiled form of CoherenceModel.at and .refine in estimation/wideband/model.py. A lane is a bin. */
#include "lanes.h"

enum { COSINES, POLAR, SPHERICAL }; /* BandManifold.chart */

/* The noise has `entries` on its support and `fields`, n in all. Q is K waves and their P coordinates. */
typedef struct {
    int F, blocks, M, entries, fields, n, K, P, Q, each, chart;
    double kappa, energy, *system, *paths;
    const double *positions, *axes;
    const Py_ssize_t *rows, *columns;
    doubles *wavenumbers, *noise_inverse, *noise, *products, *matches, *small;
    cdoubles *V, *data, *whitened_fields, *u, *Vu, *Ha, *g;
} Model;

/* The fields of WaveFit, block by block. `gain` is what the waves take off the cost. */
typedef struct {
    doubles *gram, *inverse, *shares, *descents;
    double *share, *curvature, gain;
} Waves;

INLINE doubles inner(int n, const doubles *a, const doubles *b) {
    doubles sum = {0};
    FOR(i, n) sum += a[i] * b[i];
    return sum;
}

/* a^H b. */
INLINE cdoubles complex_inner(int M, const cdoubles *a, const cdoubles *b) {
    doubles rr = {0}, ii = {0}, ri = {0}, ir = {0};
    FOR(i, M) rr += a[i].re * b[i].re, ii += a[i].im * b[i].im, ri += a[i].re * b[i].im, ir += a[i].im * b[i].re;
    return (cdoubles){rr + ii, ri - ir};
}

/* b = H a. */
INLINE void multiply(int M, const cdoubles *H, const cdoubles *a, cdoubles *restrict b) {
    FOR(i, M) {
        doubles rr = {0}, ii = {0}, ri = {0}, ir = {0};
        const cdoubles *h = H + i * M;
        FOR(j, M) rr += h[j].re * a[j].re, ii += h[j].im * a[j].im, ri += h[j].re * a[j].im, ir += h[j].im * a[j].re;
        b[i] = (cdoubles){rr - ii, ri + ir};
    }
}

/* Solves A x = b in place, for a symmetric positive definite A. */
static void solve(int n, double *A, double *b) {
    FOR(i, n) {
        if (A[i * n + i] == 0) A[i * n + i] = 1e-9;
        FOR(r, n) if (r != i) {
            double factor = A[r * n + i] / A[i * n + i];
            for (int c = i; c < n; c++) A[r * n + c] -= factor * A[i * n + c];
            b[r] -= factor * b[i];
        }
    }
    FOR(i, n) b[i] /= A[i * n + i];
}

INLINE void invert(int n, doubles *A) {
    FOR(i, n) {
        doubles pivot = 1 / A[i * n + i];
        A[i * n + i] = 1 + (doubles){0};
        FOR(c, n) A[i * n + c] *= pivot;
        FOR(r, n) if (r != i) {
            doubles factor = A[r * n + i];
            A[r * n + i] = (doubles){0};
            FOR(c, n) A[r * n + c] -= factor * A[i * n + c];
        }
    }
}

/* BandManifold.vectors and BandManifold.tangents, as the path to each element and its derivatives. */
static void locate(const Model *m, const double *p, double *paths) {
    double v[3][3] = {{0}};
    if (m->chart == COSINES) {
        FOR(e, m->each) FOR(x, 3) v[0][x] += p[e] * (v[1 + e][x] = m->axes[3 * e + x]);
    } else {
        int spherical = m->chart == SPHERICAL;
        double c = cos(p[0]), s = sin(p[0]), radius = spherical ? cos(p[1]) : p[1], up = spherical ? sin(p[1]) : 0;
        double out = spherical ? -up : 1;
        double rows[3][3] = {{c * radius, s * radius, up}, {-s * radius, c * radius, 0}, {c * out, s * out, spherical * radius}};
        memcpy(v, rows, sizeof v);
    }
    FOR(e, 1 + m->each) FOR(i, m->M) {
        const double *r = m->positions + i;
        paths[e * m->M + i] = v[e][0] * r[0] + v[e][1] * r[m->M] + v[e][2] * r[2 * m->M];
    }
}

/* NoiseProjection.products for one block. Here u is a for a wave, which makes its matrix twice a a^H. */
INLINE void products(const Model *m, int f, int M) {
    int D = M * M, K = m->K, Q = m->Q, n = m->n;
    cdoubles *u = m->u, *Vu = m->Vu, *g = m->g;
    doubles *gram = m->products + f * Q * Q, *noise = m->noise, *solved = m->small;
#define OWNER(q) (q < K ? q : (q - K) / m->each)
#define HALF(q) (q < K ? 0.5 : 1)
    FOR(k, K) FOR(i, M) {
        const double *path = m->paths + k * (1 + m->each) * M + i;
        cdoubles a = u[k * M + i] = phasor(m->wavenumbers[f] * *path);
        FOR(e, m->each) {
            doubles slope = m->wavenumbers[f] * path[(1 + e) * M];
            u[(K + k * m->each + e) * M + i] = (cdoubles){-slope * a.im, slope * a.re};
        }
    }
    FOR(r, m->fields + 1) {
        const cdoubles *H = r < m->fields ? m->whitened_fields + (f * m->fields + r) * D : m->data + f * D;
        FOR(k, K) multiply(M, H, u + k * M, m->Ha + k * M);
        FOR(q, Q) {
            doubles value = 2 * complex_inner(M, m->Ha + OWNER(q) * M, u + q * M).re;
            if (r < m->fields) noise[q * n + m->entries + r] = value;
            else m->matches[f * Q + q] = value * HALF(q);
        }
    }
    FOR(q, Q) {
        multiply(M, m->V + f * D, u + q * M, Vu + q * M);
        FOR(p, q + 1) {
            cdoubles z = g[p * Q + q] = complex_inner(M, u + p * M, Vu + q * M);
            g[q * Q + p] = (cdoubles){z.re, -z.im};
        }
    }
    FOR(q, Q) {
        int b = OWNER(q);
        const cdoubles *x = Vu + q * M, *y = Vu + b * M;
        FOR(e, m->entries) {
            Py_ssize_t i = m->rows[e], j = m->columns[e];
            noise[q * n + e] = (x[i].re + x[i].im) * y[j].re + (x[i].im - x[i].re) * y[j].im +
                               (y[i].re + y[i].im) * x[j].re + (y[i].im - y[i].re) * x[j].im;
        }
        FOR(r, n) solved[r] = inner(n, m->noise_inverse + (f * n + r) * n, noise + q * n);
        FOR(p, q + 1) {
            int a = OWNER(p);
            cdoubles aq = g[a * Q + q], bp = g[b * Q + p], ab = g[a * Q + b], pq = g[p * Q + q];
            doubles whole = 2 * (aq.re * bp.re - aq.im * bp.im + ab.re * pq.re + ab.im * pq.im);
            gram[p * Q + q] = gram[q * Q + p] = (whole - inner(n, solved, noise + p * n)) * (HALF(p) * HALF(q));
        }
    }
}

HOT void evaluate(const Model *m, const double *directions, Waves *w) {
    int K = m->K, P = m->P, Q = m->Q;
    FOR(k, K) locate(m, directions + k * m->each, m->paths + k * (1 + m->each) * m->M);
    FOR(k, K * K) m->system[k] = k % (K + 1) ? 0 : 1e-9;
    memset(w->share, 0, K * sizeof(double)), memset(w->curvature, 0, P * P * sizeof(double));
    FOR(f, m->blocks) {
        doubles *gram = w->gram + f * K * K, *inverse = w->inverse + f * K * K;
        products(m, f, m->M);
        FOR(k, K) FOR(l, K) gram[k * K + l] = inverse[k * K + l] = m->products[(f * Q + k) * Q + l];
        FOR(k, K) inverse[k * K + k] += m->kappa;
        invert(K, inverse);
        FOR(k, K) {
            FOR(l, K) m->system[k * K + l] += total(inner(K, inverse + k * K, gram + l * K));
            w->share[k] += total(w->shares[f * K + k] = inner(K, inverse + k * K, m->matches + f * Q));
        }
    }
    solve(K, m->system, w->share);
    FOR(k, K) w->share[k] = fmax(w->share[k], 0);
    doubles gain = {0}, *solved = m->small;
    FOR(f, m->blocks) {
        const doubles *products = m->products + f * Q * Q, *matches = m->matches + f * Q, *inverse = w->inverse + f * K * K;
        doubles *shares = w->shares + f * K;
        FOR(k, K) FOR(l, K) shares[k] += inverse[k * K + l] * (m->kappa * w->share[l]);
        FOR(k, K) {
            doubles spread = shares[k] - w->share[k];
            gain += shares[k] * (2 * matches[k] - inner(K, products + k * Q, shares)) - m->kappa * spread * spread;
        }
        FOR(p, P) {
            const doubles *row = products + (K + p) * Q, size = shares[p / m->each];
            w->descents[f * P + p] = size * (matches[K + p] - inner(K, row, shares));
            FOR(l, K) solved[l] = inner(K, inverse + l * K, row);
            FOR(q, p + 1)
                w->curvature[q * P + p] = w->curvature[p * P + q] +=
                    total(size * shares[q / m->each] * (row[K + q] - inner(K, solved, products + (K + q) * Q)));
        }
    }
    w->gain = total(gain);
}

/* A (bins, size) array of doubles, in blocks of one bin to a lane. The last is filled with zeros. */
static void *packed(Scratch *scratch, const double *rows, int F, size_t size) {
    doubles *blocks = take(scratch, (F + DOUBLES - 1) / DOUBLES * size, sizeof *blocks);
    if (blocks) FOR(f, F) for (size_t i = 0; i < size; i++) blocks[f / DOUBLES * size + i][f % DOUBLES] = rows[f * size + i];
    return blocks;
}

static void unpack(const void *blocks, double *rows, int F, size_t size) {
    FOR(f, F) for (size_t i = 0; i < size; i++) rows[f * size + i] = ((const doubles *)blocks)[f / DOUBLES * size + i][f % DOUBLES];
}

/* Up to `steps` steps from `directions`, which are overwritten. `confine()` brings `trial` into the manifold; if it is
 * None, the bounds do. */
static PyObject *fit(PyObject *self, PyObject *args) {
    Model m = {0};
    PyObject *o[19], *confine;
    int steps;
    double reach, enough;
    if (!PyArg_ParseTuple(args, "(iiiiddOOOOOOO)(iiOOOO)(iiddOOO)(OOOOOO)", &m.F, &m.M, &m.entries, &m.fields, &m.kappa,
                          &m.energy, o, o + 1, o + 2, o + 3, o + 4, o + 5, o + 6, &m.chart, &m.each, o + 7, o + 8, o + 9, o + 10,
                          &m.K, &steps, &reach, &enough, o + 11, o + 12, &confine, o + 13, o + 14, o + 15, o + 16, o + 17, o + 18))
        return NULL;
    int F = m.F, M = m.M, D = M * M, K = m.K, P = m.P = K * m.each, Q = m.Q = K + P, n = m.n = m.entries + m.fields;
    int B = m.blocks = (F + DOUBLES - 1) / DOUBLES;
    Borrowed b = {0};
    const double *wavenumbers = READ(&b, o[0], double, F), *noise_inverse = READ(&b, o[4], double, F * n * n);
    const cplx *V = READ(&b, o[1], cplx, F * D), *data = READ(&b, o[2], cplx, F * D), *fields = READ(&b, o[3], cplx, F * m.fields * D);
    m.rows = READ(&b, o[5], Py_ssize_t, m.entries), m.columns = READ(&b, o[6], Py_ssize_t, m.entries);
    m.positions = READ(&b, o[7], double, 3 * M), m.axes = READ(&b, o[8], double, 3 * m.each);
    const double *low = READ(&b, o[9], double, m.each), *high = READ(&b, o[10], double, m.each);
    double *directions = WRITE(&b, o[11], double, P), *trial = WRITE(&b, o[12], double, P);
    double *gram = WRITE(&b, o[13], double, F * K * K), *inverse = WRITE(&b, o[14], double, F * K * K);
    double *share = WRITE(&b, o[15], double, K), *shares = WRITE(&b, o[16], double, F * K);
    double *curvature = WRITE(&b, o[17], double, P * P), *descents = WRITE(&b, o[18], double, F * P);
    if (b.failed) return give_back(&b), NULL;

    Scratch s = {0};
    m.wavenumbers = packed(&s, wavenumbers, F, 1), m.noise_inverse = packed(&s, noise_inverse, F, n * n);
    m.V = packed(&s, (double *)V, F, 2 * D), m.data = packed(&s, (double *)data, F, 2 * D);
    m.whitened_fields = packed(&s, (double *)fields, F, 2 * m.fields * D);
    m.u = take(&s, 3 * Q * M + Q * Q, 2 * WIDTH), m.Vu = m.u + Q * M, m.Ha = m.Vu + Q * M, m.g = m.Ha + Q * M;
    m.products = take(&s, B * Q * Q, WIDTH), m.matches = take(&s, B * Q, WIDTH);
    m.noise = take(&s, Q * n, WIDTH), m.small = take(&s, n + K, WIDTH);
    m.system = take(&s, P * P, 8), m.paths = take(&s, Q * M, 8);
    double *descent = take(&s, P, 8), damping = 1e-3;
    Waves both[2], *waves = both, *other = both + 1;
    FOR(i, 2)
        both[i] = (Waves){take(&s, B * K * K, WIDTH), take(&s, B * K * K, WIDTH), take(&s, B * K, WIDTH),
                          take(&s, B * P, WIDTH), take(&s, K, 8), take(&s, P * P, 8), 0};
    if (s.failed) return release(&s), give_back(&b), PyErr_NoMemory();

    evaluate(&m, directions, waves);
    while (steps--) {
        FOR(p, P) descent[p] = 0;
        FOR(f, B) FOR(p, P) descent[p] += total(waves->descents[f * P + p]);
#define FREE(p) !(descent[p] > 0 ? directions[p] >= high[p % m.each] : directions[p] <= low[p % m.each])
        FOR(p, P) {
            FOR(q, P) m.system[p * P + q] = FREE(p) && FREE(q) ? waves->curvature[p * P + q] : 0;
            m.system[p * P + p] += damping * waves->curvature[p * P + p] + 1e-9;
            trial[p] = FREE(p) ? descent[p] : 0;
        }
        solve(P, m.system, trial);
        double longest = 1e-12;
        FOR(p, P) longest = fmax(longest, fabs(trial[p]));
        FOR(p, P) trial[p] = directions[p] + trial[p] * fmin(1, reach / longest);
        if (confine == Py_None) {
            FOR(p, P) trial[p] = clip(trial[p], low[p % m.each], high[p % m.each]);
        } else {
            PyObject *answer = PyObject_CallNoArgs(confine);
            if (!answer) break;
            Py_DECREF(answer);
        }
        evaluate(&m, trial, other);
        double gain = other->gain - waves->gain;
        if (gain > 0) {
            Waves *better = other;
            other = waves, waves = better;
            memcpy(directions, trial, P * sizeof *directions);
        }
        damping = gain > 0 ? damping / 3 : 10 * damping + 0.1;
        if (fabs(gain) <= enough * fmax(m.energy - waves->gain, 1e-12 * fabs(m.energy))) break;
    }
    unpack(waves->gram, gram, F, K * K), unpack(waves->inverse, inverse, F, K * K);
    unpack(waves->shares, shares, F, K), unpack(waves->descents, descents, F, P);
    memcpy(share, waves->share, K * sizeof *share), memcpy(curvature, waves->curvature, P * P * sizeof *curvature);
    double gain = waves->gain;
    release(&s);
    give_back(&b);
    return PyErr_Occurred() ? NULL : PyFloat_FromDouble(gain);
}

static PyMethodDef methods[] = {{"fit", fit, METH_VARARGS, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_waves", NULL, -1, methods};
PyMODINIT_FUNC PyInit__waves(void) { return create_module(&definition); }
