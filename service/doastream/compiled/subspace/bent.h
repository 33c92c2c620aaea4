/* The twin of Bent and _climb in bent.py, whose names it keeps. */
#pragma once
#include "geometry.h"

enum { COUPLINGS = 4 };
typedef struct { double held, least_variance, most_variance, most_witness, coupling_step, gain_step, steps; } Limits;

typedef struct {
    int M, r, K, raised, coupling_at, gains_at, n, m; /* n parameters, m real residuals */
    Limits limits;
    const Geometry *geometry;
    const cplx *basis, *L, *signal, *blind, *weights;
    const double *noise, *mean, *precision; /* the last two are the belief's, or NULL */
    double gain_variance, belief_log_det;
} Hypothesis;

/* The pointers up to `P` lead into the caller's arrays. */
typedef struct {
    double *x, *errors, *step, *squares, *freedom, *free_step, *covariance, *free_covariance;
    cplx *A, *D, *unaided, *P;
    double *J, *leverage, *F, *g, *z, *scatter_share, *prior;
    double misfit, occam, cost, log_det;
} Bent;

/* Sets J and z. Returns the widening, or NaN. */
static double linearise(const Hypothesis *h, Bent *b) {
    int M = h->M, r = h->r, K = h->K, left = M - r;
    const double *x = b->x;
    cplx ideal[3][M * K], mixing[M * M], gains[M], H[M * K], mix[K * r], *coupled[] = {b->unaided, b->D, H};
    FOR(k, K) steer(h->geometry, M, x[k], x[K + k], K, ideal[0] + k, ideal[1] + k, ideal[2] + k);
    if (h->mean) {
        FOR(i, M * M) {
            mixing[i] = i % (M + 1) == 0;
            FOR(p, COUPLINGS) mixing[i] += x[h->coupling_at + p] * h->basis[p * M * M + i];
        }
        if (!invert(M, mixing)) return NAN;
        FOR(s, 3) times(M, M, K, mixing, ideal[s], coupled[s]);
    } else FOR(s, 3) memcpy(coupled[s], ideal[s], sizeof H);
    FOR(i, M) {
        gains[i] = cexp(pair(x[h->gains_at + i], x[h->gains_at + M + i]));
        FOR(k, K) b->A[i * K + k] = gains[i] * b->unaided[i * K + k], b->D[i * K + k] *= gains[i], H[i * K + k] *= gains[i];
    }
    FOR(i, r * r) mix[i] = i % (r + 1) == 0;
    memcpy(mix + r * r, x + 2 * K, 16 * r * (K - r));

    cplx fronts[M * r], inverse[r * r], leak[left * r], tilt[left * r], first[r * r], T[r * r], turn[r * r];
    cplx amplitudes[K * r], heard[M * r], seen[left * M];
    double spread[r], weight[left * r], widening = 0;
    times(M, K, r, b->A, mix, fronts);
    times(r, M, r, h->signal, fronts, inverse);
    FOR(i, r) inverse[i * r + i] += 1e-9;
    if (!invert(r, inverse)) return NAN;
    times(left, M, r, h->blind, fronts, leak);
    times(left, r, r, leak, inverse, tilt);
    times(r, r, r, inverse, h->weights, first);
    times(K, r, r, mix, first, amplitudes);
    FOR(k, K) {
        double power = 0;
        FOR(i, M) power += norm2(b->A[i * K + k]) / M;
        FOR(j, r) amplitudes[k * r + j] *= sqrt(power);
    }
    gram(K, r, amplitudes, turn);
    if (!eigen('V', r, turn, spread)) return NAN;
    times_adjoint(r, r, r, first, turn, T);
    times(K, r, r, mix, T, amplitudes);
    times(M, K, r, b->A, amplitudes, heard);
    times(left, r, M, tilt, h->signal, seen);
    FOR(i, left * M) seen[i] = h->blind[i] - seen[i];
    FOR(l, left) FOR(j, r) {
        double variance = h->noise[l] + b->errors[2] * fmax(spread[j], 0);
        weight[l * r + j] = sqrt(2 / variance), b->scatter_share[l * r + j] = 1 - h->noise[l] / variance;
        widening += 2 * log(variance / h->noise[l]);
    }

    int size = left * r;
    cplx *row = (cplx *)b->J, *z = (cplx *)b->z, slope[left * K];
    FOR(s, 2) {
        times(left, M, K, seen, coupled[1 + s], slope);
        FOR(k, K) FOR(l, left) FOR(j, r) *row++ = slope[l * K + k] * amplitudes[k * r + j];
    }
    if (K > r) times(left, M, K, seen, b->A, slope);
    for (int k = r; k < K; k++) FOR(i, r) FOR(part, 2) FOR(l, left) FOR(j, r)
        *row++ = slope[l * K + k] * T[i * r + j] * (part ? I : 1);
    if (h->mean) {
        cplx gained[left * M], bent[left * M], arriving[M * r], induced[M * r];
        FOR(l, left) FOR(i, M) gained[l * M + i] = -seen[l * M + i] * gains[i];
        times(left, M, M, gained, mixing, bent);
        times(M, K, r, b->unaided, amplitudes, arriving);
        FOR(p, COUPLINGS) {
            times(M, M, r, h->basis + p * M * M, arriving, induced);
            times(left, M, r, bent, induced, row), row += size;
        }
    }
    FOR(i, M) FOR(l, left) FOR(j, r) *row = seen[l * M + i] * heard[i * r + j], row[M * size] = I * *row, row++;
    times(left, M, r, h->blind, heard, z);
    row = (cplx *)b->J;
    FOR(p, h->n) FOR(i, size) *row++ *= weight[i];
    FOR(i, size) z[i] *= weight[i];
    return widening;
}

static int invert_holding(const Hypothesis *h, Bent *b, const int *held) {
    int n = h->n, K = h->K;
    memcpy(b->covariance, b->F, 8 * n * n);
    FOR(p, n) b->covariance[p * n + p] *= 1 + 1e-13;
    FOR(k, K) b->covariance[(K + k) * (n + 1)] += held[k] * h->limits.held;
    b->log_det = invert_positive(n, b->covariance);
    FOR(p, n) b->step[p] = inner(n, b->covariance + p * n, b->g);
    FOR(k, K) if (held[k]) b->step[K + k] = 0;
    return !isnan(b->log_det);
}

/* Everything that Bent.__init__ sets, from x and the errors. False if it breaks down. */
static int evaluate(const Hypothesis *h, Bent *b) {
    int M = h->M, K = h->K, n = h->n, m = h->m, at = h->coupling_at, held[K], any = 0;
    const Geometry *g = h->geometry;
    double widening = linearise(h, b), one = 1, zero = 0, height = fmax(g->high - g->low, 1), free = 0;
    if (isnan(widening)) return 0;
    dgemm("T", "N", &n, &n, &m, &one, b->J, &m, b->J, &m, &zero, b->F, &n);
    b->misfit = inner(m, b->z, b->z) + widening;
    FOR(p, n) {
        double strayed = p < 2 * K ? 0 : b->x[p], pull = 0;
        if (p >= at && p < h->gains_at) {
            const double *precision = h->precision + (p - at) * COUPLINGS;
            FOR(q, COUPLINGS) b->F[p * n + at + q] += precision[q], pull += precision[q] * (b->x[at + q] - h->mean[q]);
            b->prior[p] = precision[p - at], strayed -= h->mean[p - at];
        } else {
            double range = p < K ? g->span : height;
            b->prior[p] = p < 2 * K ? 2 * M_PI / (range * range) : p < at ? 2 : 1 / b->errors[p >= h->gains_at + M];
            b->F[p * n + p] += b->prior[p], pull = b->prior[p] * strayed;
        }
        b->g[p] = -(inner(m, b->J + p * m, b->z) + pull), b->misfit += strayed * pull;
    }
    FOR(k, K) held[k] = 0;
    if (h->raised && !invert_holding(h, b, held)) return 0;
    FOR(k, K) any |= held[k] = !h->raised || (g->level && b->x[K + k] <= 0 && b->step[K + k] < 0);
    if (any && !invert_holding(h, b, held)) return 0;
    FOR(p, at) free += log(p >= K && p < 2 * K && held[p - K] ? b->F[p * n + p] + h->limits.held : b->prior[p]);
    b->occam = b->log_det - (free + h->belief_log_det - M * log(b->errors[0] * b->errors[1]));
    b->cost = b->misfit + b->occam;
    for (int k = 2; k <= h->r; k++) b->cost -= 2 * log(k);
    return 1;
}

static void weigh_evidence(const Hypothesis *h, Bent *b) {
    int M = h->M, n = h->n, m = h->m;
    double one = 1, zero = 0;
    FOR(kind, 3) b->squares[kind] = 0, b->freedom[kind] = kind < 2 ? M : 0;
    FOR(kind, 2) FOR(i, M) {
        int p = h->gains_at + kind * M + i;
        b->squares[kind] += (b->x[p] + b->step[p]) * (b->x[p] + b->step[p]) * b->prior[p];
        b->freedom[kind] -= b->covariance[p * n + p] * b->prior[p];
    }
    dgemm("N", "N", &m, &n, &n, &one, b->J, &m, b->covariance, &n, &zero, b->leverage, &m);
    FOR(i, m) {
        double z = b->z[i], leverage = 0;
        FOR(p, n) z += b->step[p] * b->J[p * m + i], leverage += b->leverage[p * m + i] * b->J[p * m + i];
        b->squares[2] += b->scatter_share[i / 2] * z * z, b->freedom[2] += b->scatter_share[i / 2] * (1 - leverage);
    }
    FOR(kind, 3) b->freedom[kind] = fmax(b->freedom[kind], 1e-9);
}

/* Changes x and the errors. */
static void move(const Hypothesis *h, Bent *b, double share) {
    int K = h->K;
    const Limits *limits = &h->limits;
    double longest = 1, reach = fmin(h->geometry->beam / 4, 0.3), known = h->gain_variance;
    weigh_evidence(h, b);
    FOR(k, K) longest = fmax(longest, stride(h->geometry, b->x[K + k], b->step[k], b->step[K + k]) / reach);
    for (int p = h->coupling_at; p < h->n; p++)
        longest = fmax(longest, fabs(b->step[p]) / (p < h->gains_at ? limits->coupling_step : limits->gain_step));
    FOR(p, h->n) b->x[p] += b->step[p] * (share / longest);
    FOR(k, K) confine(h->geometry, b->x + k, b->x + K + k);
    double gain = b->errors[0], phase = b->errors[1];
    double witness[] = {fmin(b->freedom[1], h->mean ? 0.2 : 0), fmin(b->freedom[0], 1), 0};
    double says[] = {phase / gain, clip(gain - known, 0, limits->most_witness) / phase, 0};
    FOR(kind, 3) {
        double ratio = (b->squares[kind] + witness[kind] * says[kind]) / (b->freedom[kind] + witness[kind]);
        double least = (kind ? 0 : known) + limits->least_variance;
        b->errors[kind] = fmin(fmax(b->errors[kind] * clip(ratio, 0.03, 100), least), limits->most_variance);
    }
}

static int ascend(const Hypothesis *h, Bent *b) {
    int n = h->n;
    double best[n + 3], last_g[n], share = 1; /* the errors follow x in memory */
    if (!evaluate(h, b)) return 0;
    double least = b->cost;
    memcpy(best, b->x, sizeof best);
    FOR(count, h->limits.steps) {
        double last = b->cost;
        memcpy(last_g, b->g, sizeof last_g);
        move(h, b, share);
        if (!evaluate(h, b)) return 0;
        if (b->cost < least) least = b->cost, memcpy(best, b->x, sizeof best);
        if (fabs(b->cost - last) < 0.15 && inner(n, b->step, b->g) < 0.05) return 1;
        share = b->cost > last + 0.5 && inner(n, b->step, last_g) < 0 ? share / 2 : fmin(share * 1.5, 1);
    }
    memcpy(b->x, best, sizeof best);
    return evaluate(h, b);
}

/* Bent._without, before the dispersion. */
static double without(const Hypothesis *h, const Bent *b, int first) {
    int n = h->n, m = h->m, count = 0, free[n];
    double z[m], weight[m], *J = b->leverage;
    FOR(p, first) if (b->covariance[p * n + p] > 2 / h->limits.held) free[count++] = p;
    if (h->gain_variance) FOR(i, h->M) free[count++] = h->gains_at + i;
    FOR(i, m) {
        weight[i] = 1 / sqrt(1 - b->scatter_share[i / 2]), z[i] = b->z[i];
        for (int p = first; p < n; p++) z[i] -= b->x[p] * b->J[p * m + i];
        z[i] *= weight[i];
    }
    if (!count) return inner(m, z, z);
    double F[count * count], g[count], step[count];
    FOR(p, count) {
        FOR(i, m) J[p * m + i] = b->J[free[p] * m + i] * weight[i];
        FOR(q, p + 1) F[p * count + q] = F[q * count + p] = inner(m, J + p * m, J + q * m);
        F[p * count + p] += free[p] < first ? b->prior[free[p]] : 1 / h->gain_variance;
        g[p] = inner(m, J + p * m, z);
    }
    return fmax(inner(m, z, z) - solved(count, F, g, step), 0);
}

static void free_heights(const Hypothesis *h, Bent *b) {
    damped_inverse(h->n, b->F, b->free_covariance);
    FOR(p, h->n) b->free_step[p] = inner(h->n, b->free_covariance + p * h->n, b->g);
}

static int find_powers(const Hypothesis *h, Bent *b) {
    int M = h->M, K = h->K, r = h->r;
    cplx A[M * K], turn[K * K], turned[K * M], inverse[K * M], amplitudes[K * r];
    double values[K];
    FOR(k, K) {
        double power = 0;
        FOR(i, M) power += norm2(b->A[i * K + k]) / M;
        FOR(i, M) A[i * K + k] = b->A[i * K + k] / sqrt(power);
    }
    gram(M, K, A, turn);
    if (!eigen('V', K, turn, values)) return 0;
    times_adjoint(K, K, M, turn, A, turned);
    FOR(k, K) FOR(i, M) {
        inverse[k * M + i] = 0;
        FOR(l, K) if (values[l] > 1e-12 * values[K - 1]) inverse[k * M + i] += conj(turn[l * K + k]) * turned[l * M + i] / values[l];
    }
    times(K, M, r, inverse, h->L, amplitudes);
    times_adjoint(K, r, K, amplitudes, amplitudes, b->P);
    return 1;
}

/* Climbs from the x and errors that `reals` begins with, and leaves the top in `reals` and `complexes`, in the
 * order of Bent's fields. Returns (misfit, occam, cost, unexplained, unbent), or None if it breaks down. */
static PyObject *climb(PyObject *self, PyObject *args) {
    PyObject *o[11];
    Hypothesis h;
    Limits *l = &h.limits;
    if (!PyArg_ParseTuple(args, "(ddddddd)iiipdOOOOOOOOOOO", &l->held, &l->least_variance, &l->most_variance, &l->most_witness,
                          &l->coupling_step, &l->gain_step, &l->steps, &h.M, &h.r, &h.K, &h.raised, &h.gain_variance,
                          o, o + 1, o + 2, o + 3, o + 4, o + 5, o + 6, o + 7, o + 8, o + 9, o + 10))
        return NULL;
    int M = h.M, r = h.r, K = h.K;
    if (M > MOST_ELEMENTS || r < 1 || r >= M || K < r || K > MOST_PATHS) return too_large();
    Borrowed all = {0};
    h.geometry = borrow_geometry(&all, o[0], M), h.basis = borrow(&all, o[1], 16 * COUPLINGS * M * M, 0);
    h.L = borrow(&all, o[2], 16 * M * r, 0), h.signal = borrow(&all, o[3], 16 * r * M, 0);
    h.blind = borrow(&all, o[4], 16 * (M - r) * M, 0), h.weights = borrow(&all, o[5], 16 * r * r, 0);
    h.noise = borrow(&all, o[6], 8 * (M - r), 0);
    h.mean = borrow(&all, o[7], 8 * COUPLINGS, 0), h.precision = borrow(&all, o[8], 8 * COUPLINGS * COUPLINGS, 0);
    h.coupling_at = 2 * K + 2 * r * (K - r), h.gains_at = h.coupling_at + (h.mean ? COUPLINGS : 0);
    int n = h.n = h.gains_at + 2 * M, m = h.m = 2 * r * (M - r);
    Bent b;
    b.x = borrow(&all, o[9], 8 * (3 * n + 9 + 2 * n * n), 1), b.A = borrow(&all, o[10], 16 * (3 * M + K) * K, 1);
    if (all.failed) return give_back(&all), NULL;
    if (!(b.J = malloc(8 * (2 * n * m + n * n + 2 * n + 2 * m)))) return give_back(&all), PyErr_NoMemory();
    b.errors = b.x + n, b.step = b.errors + 3, b.squares = b.step + n, b.freedom = b.squares + 3, b.free_step = b.freedom + 3;
    b.covariance = b.free_step + n, b.free_covariance = b.covariance + n * n;
    b.D = b.A + M * K, b.unaided = b.D + M * K, b.P = b.unaided + M * K;
    b.z = b.J + n * m, b.leverage = b.z + m, b.F = b.leverage + n * m, b.g = b.F + n * n, b.prior = b.g + n;
    b.scatter_share = b.prior + n, h.belief_log_det = 0;
    if (h.mean) {
        double precision[COUPLINGS * COUPLINGS];
        memcpy(precision, h.precision, sizeof precision);
        h.belief_log_det = invert_positive(COUPLINGS, precision);
    }

    PyObject *result;
    if (ascend(&h, &b) && find_powers(&h, &b)) {
        weigh_evidence(&h, &b), free_heights(&h, &b);
        result = Py_BuildValue("ddddd", b.misfit, b.occam, b.cost, without(&h, &b, h.gains_at), without(&h, &b, h.coupling_at));
    } else result = Py_BuildValue("");
    free(b.J);
    give_back(&all);
    return result;
}
