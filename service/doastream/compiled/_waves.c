/* The compiled form of CoherenceModel.at, CoherenceModel.slopes and CoherenceModel.refine in estimation/wideband/model.py. A lane is a bin. */
#include "lanes.h"

enum { COSINES, POLAR, SPHERICAL }; /* BandManifold.chart */

typedef struct {
    int F, blocks, M, D, n, K, each, chart;
    double kappa;
    const double *positions, *axes;
    doubles *wavenumbers, *noise, *data, *J, *small;
    cdoubles *W, *slope;
    double *system, *paths;
} Model;

/* The fields of WaveFit, block by block. */
typedef struct {
    cdoubles *steering, *whitened;
    doubles *atoms, *inverse, *shares, *residual;
    double *path_slopes, *share, cost;
} Waves;

INLINE doubles inner(int n, const doubles *a, const doubles *b) {
    doubles p = {0}, q = {0}, r = {0}, s = {0};
    int i = 0;
    for (; i + 4 <= n; i += 4) p += a[i] * b[i], q += a[i + 1] * b[i + 1], r += a[i + 2] * b[i + 2], s += a[i + 3] * b[i + 3];
    for (; i < n; i++) p += a[i] * b[i];
    return (p + q) + (r + s);
}

INLINE void whiten(int M, const cdoubles *W, const cdoubles *a, cdoubles *restrict b) {
    FOR(i, M) {
        cdoubles sum = {{0}, {0}};
        FOR(j, M) {
            cdoubles w = W[i * M + j];
            sum.re += w.re * a[j].re - w.im * a[j].im, sum.im += w.re * a[j].im + w.im * a[j].re;
        }
        b[i] = sum;
    }
}

/* The rows of the noise basis are orthogonal, so they can be taken off four at a time. */
INLINE void project(int n, int D, const doubles *noise, doubles *restrict row) {
    for (; n >= 4; n -= 4, noise += 4 * D) {
        const doubles *a = noise, *b = a + D, *c = b + D, *e = c + D;
        doubles pa = {0}, pb = {0}, pc = {0}, pe = {0};
        FOR(d, D) pa += a[d] * row[d], pb += b[d] * row[d], pc += c[d] * row[d], pe += e[d] * row[d];
        FOR(d, D) row[d] = row[d] - pa * a[d] - pb * b[d] - pc * c[d] - pe * e[d];
    }
    FOR(k, n) {
        doubles part = inner(D, noise + k * D, row);
        FOR(d, D) row[d] -= part * noise[k * D + d];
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
static void locate(const Model *m, const double *p, double *paths, double *path_slopes) {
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
        (e ? path_slopes + (e - 1) * m->M : paths)[i] = v[e][0] * r[0] + v[e][1] * r[m->M] + v[e][2] * r[2 * m->M];
    }
}

HOT void evaluate(const Model *m, const double *directions, Waves *w) {
    int M = m->M, D = m->D, K = m->K;
    doubles *gram = m->small, *pull = gram + K * K, cost = {0};
    FOR(k, K) locate(m, directions + k * m->each, m->paths + k * M, w->path_slopes + k * m->each * M);
    FOR(k, K * K) m->system[k] = k % (K + 1) ? 0 : 1e-9;
    FOR(k, K) w->share[k] = 0;
    FOR(f, m->blocks) {
        doubles *A = w->atoms + f * K * D, *inverse = w->inverse + f * K * K, *shares = w->shares + f * K;
        FOR(i, K * M) w->steering[f * K * M + i] = phasor(m->wavenumbers[f] * m->paths[i]);
        FOR(k, K) {
            cdoubles *b = w->whitened + (f * K + k) * M;
            whiten(M, m->W + f * D, w->steering + (f * K + k) * M, b);
            FOR(i, M) {
                doubles sum = b[i].re + b[i].im, difference = b[i].im - b[i].re;
                FOR(j, M) A[k * D + i * M + j] = sum * b[j].re + difference * b[j].im;
            }
            project(m->n, D, m->noise + f * m->n * D, A + k * D);
            FOR(l, k + 1) gram[k * K + l] = gram[l * K + k] = inner(D, A + k * D, A + l * D);
            pull[k] = inner(D, A + k * D, m->data + f * D);
        }
        FOR(k, K * K) inverse[k] = gram[k];
        FOR(k, K) inverse[k * K + k] += m->kappa;
        invert(K, inverse);
        FOR(k, K) {
            FOR(l, K) m->system[k * K + l] += total(inner(K, inverse + k * K, gram + l * K));
            w->share[k] += total(shares[k] = inner(K, inverse + k * K, pull));
        }
    }
    solve(K, m->system, w->share);
    FOR(k, K) w->share[k] = fmax(w->share[k], 0);
    FOR(f, m->blocks) {
        doubles *restrict residual = w->residual + f * D;
        memcpy(residual, m->data + f * D, D * sizeof *residual);
        FOR(k, K) {
            doubles share = w->shares[f * K + k];
            FOR(l, K) share += w->inverse[(f * K + k) * K + l] * (m->kappa * w->share[l]);
            FOR(d, D) residual[d] -= share * w->atoms[(f * K + k) * D + d];
            w->shares[f * K + k] = share;
            cost += m->kappa * (share - w->share[k]) * (share - w->share[k]);
        }
        cost += inner(D, residual, residual);
    }
    w->cost = total(cost);
}

HOT void slopes(const Model *m, const Waves *w, double *curvature, double *pull) {
    int M = m->M, D = m->D, K = m->K, P = K * m->each;
    doubles *overlap = m->small, *solved = overlap + P * K;
    memset(curvature, 0, P * P * sizeof *curvature), memset(pull, 0, P * sizeof *pull);
    FOR(f, m->blocks) FOR(p, P) {
        int k = f * K + p / m->each;
        const cdoubles *a = w->steering + k * M, *b = w->whitened + k * M;
        cdoubles *s = m->slope + M;
        doubles *J = m->J + p * D, size = m->wavenumbers[f] * w->shares[k];
        FOR(i, M) {
            doubles turn = size * w->path_slopes[p * M + i];
            m->slope[i] = (cdoubles){-turn * a[i].im, turn * a[i].re};
        }
        whiten(M, m->W + f * D, m->slope, s);
        FOR(i, M) FOR(j, i + 1) {
            doubles re = s[i].re * b[j].re + s[i].im * b[j].im + b[i].re * s[j].re + b[i].im * s[j].im;
            doubles im = s[i].im * b[j].re - s[i].re * b[j].im + b[i].im * s[j].re - b[i].re * s[j].im;
            J[i * M + j] = re + im, J[j * M + i] = re - im;
        }
        project(m->n, D, m->noise + f * m->n * D, J);
        FOR(l, K) overlap[p * K + l] = inner(D, J, w->atoms + (f * K + l) * D);
        FOR(l, K) solved[l] = inner(K, w->inverse + (f * K + l) * K, overlap + p * K);
        FOR(q, p + 1)
            curvature[q * P + p] = curvature[p * P + q] += total(inner(D, J, m->J + q * D) - inner(K, solved, overlap + q * K));
        pull[p] += total(inner(D, J, w->residual + f * D));
    }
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
    PyObject *o[16], *confine;
    int steps;
    double reach, enough;
    if (!PyArg_ParseTuple(args, "(iiidOOOO)(iiOOOO)(iiddOOO)(OOOOOO)", &m.F, &m.M, &m.n, &m.kappa, o, o + 1, o + 2, o + 3,
                          &m.chart, &m.each, o + 4, o + 5, o + 6, o + 7, &m.K, &steps, &reach, &enough, o + 8, o + 9,
                          &confine, o + 10, o + 11, o + 12, o + 13, o + 14, o + 15))
        return NULL;
    int F = m.F, M = m.M, D = m.D = M * M, K = m.K, P = K * m.each, B = m.blocks = (F + DOUBLES - 1) / DOUBLES;
    Borrowed b = {0};
    size_t given[] = {1, 2 * D, m.n * D, D}, asked[] = {2 * K * M, K * D, K * K, K, D};
    double *inputs[4], *outputs[5];
    FOR(i, 4) inputs[i] = i == 1 ? (double *)READ(&b, o[i], cplx, F * D) : READ(&b, o[i], double, F * given[i]);
    m.positions = READ(&b, o[4], double, 3 * M), m.axes = READ(&b, o[5], double, 3 * m.each);
    const double *low = READ(&b, o[6], double, m.each), *high = READ(&b, o[7], double, m.each);
    double *directions = WRITE(&b, o[8], double, P), *trial = WRITE(&b, o[9], double, P);
    FOR(i, 5) outputs[i] = i ? WRITE(&b, o[10 + i], double, F * asked[i]) : (double *)WRITE(&b, o[10], cplx, F * K * M);
    double *share = WRITE(&b, o[15], double, K);
    if (b.failed) return give_back(&b), NULL;

    Scratch s = {0};
    m.wavenumbers = packed(&s, inputs[0], F, given[0]), m.W = packed(&s, inputs[1], F, given[1]);
    m.noise = packed(&s, inputs[2], F, given[2]), m.data = packed(&s, inputs[3], F, given[3]);
    m.J = take(&s, P * D, WIDTH), m.small = take(&s, P * K + K, WIDTH), m.slope = take(&s, 2 * M, 2 * WIDTH);
    m.system = take(&s, P * P, 8), m.paths = take(&s, K * M, 8);
    double *curvature = take(&s, P * P, 8), *pull = take(&s, P, 8), damping = 1e-3;
    Waves both[2], *waves = both, *other = both + 1;
    FOR(i, steps ? 2 : 1)
        both[i] = (Waves){take(&s, B * K * M, 2 * WIDTH), take(&s, B * K * M, 2 * WIDTH), take(&s, B * K * D, WIDTH),
                          take(&s, B * K * K, WIDTH), take(&s, B * K, WIDTH), take(&s, B * D, WIDTH),
                          take(&s, P * M, 8), take(&s, K, 8), 0};
    if (s.failed) return release(&s), give_back(&b), PyErr_NoMemory();

    evaluate(&m, directions, waves);
    for (int moved = 1; steps--;) {
        if (moved) slopes(&m, waves, curvature, pull);
#define FREE(p) !(pull[p] > 0 ? directions[p] >= high[p % m.each] : directions[p] <= low[p % m.each])
        FOR(p, P) {
            FOR(q, P) m.system[p * P + q] = FREE(p) && FREE(q) ? curvature[p * P + q] : 0;
            m.system[p * P + p] += damping * curvature[p * P + p] + 1e-9;
            trial[p] = FREE(p) ? pull[p] : 0;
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
        double gain = waves->cost - other->cost;
        if ((moved = gain > 0)) {
            Waves *better = other;
            other = waves, waves = better;
            memcpy(directions, trial, P * sizeof *directions);
        }
        damping = moved ? damping / 3 : 10 * damping + 0.1;
        if (fabs(gain) <= enough * waves->cost) break;
    }
    const void *fields[] = {waves->whitened, waves->atoms, waves->inverse, waves->shares, waves->residual};
    FOR(i, 5) unpack(fields[i], outputs[i], F, asked[i]);
    FOR(k, K) share[k] = waves->share[k];
    release(&s);
    give_back(&b);
    return PyErr_Occurred() ? NULL : PyFloat_FromDouble(waves->cost);
}

static PyMethodDef methods[] = {{"fit", fit, METH_VARARGS, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_waves", NULL, -1, methods};
PyMODINIT_FUNC PyInit__waves(void) { return create_module(&definition); }
