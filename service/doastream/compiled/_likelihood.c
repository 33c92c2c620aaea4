/* One fit of `auto`, and the score tests for what it leaves out: estimation/auto/fitting/scores.py. */
#include "likelihood.h"

/* A scan that costs more multiplications than this is shortlisted in single precision first. */
#define WHOLE_SCAN 200000
#define SHORTLIST 24

typedef struct {
    int places, on_horizon;
    double price_of_height;
    const cplx *steering;   /* (places, M) */
    const cplxf *rough;     /* the same */
    const double *cosines;  /* (places, 3): two direction cosines, then 2 in the sector and 1 outside */
} Scan;

static Term *cross_terms(const Fit *f, Term *t) {
    for (int part = 0; part < 2; part++)
        for (int i = 0; i < f->K; i++)
            for (int j = i + 1; j < f->K; j++) *t++ = (Term){part ? I : 1, pooled(f, STEER, i), pooled(f, STEER, j)};
    return t;
}

static Term *place_terms(const Fit *f, int kind, Term *t) {
    for (int k = 0; k < f->K; k++) *t++ = (Term){1, pooled(f, kind, k), pooled(f, MIXED, k)};
    return t;
}

static void list_terms(Fit *f) {
    Term *t = place_terms(f, TURN, f->term);
    for (int k = 0; k < f->K; k++) *t++ = (Term){0.5, pooled(f, STEER, k), pooled(f, STEER, k)};
    if (f->correlated) t = cross_terms(f, t);
    for (int m = 0; m < f->M; m++) *t++ = (Term){0.5, m, m};
    for (int part = 0; part < 2; part++)
        for (int l = 0; l < f->pairs; l++) *t++ = (Term){part ? I : 1, (int)f->pair[2 * l], (int)f->pair[2 * l + 1]};
    if (f->raised) place_terms(f, HEIGHT, t);
}

static void times_inverse(int rows, int n, const double *X, const double *inverse, double *out) {
    double one = 1, zero = 0;
    dgemm("N", "N", &n, &rows, &n, &one, (double *)inverse, &n, (double *)X, &n, &zero, out, &n);
}

static double inner(int n, const double *a, const double *b) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* The score statistic of `count` new parameters, each the sum of `parts` terms, once the present ones have
 * adapted. With `step` they may only rise; it gets their step, and `variance` their variances. */
static double extension(const Fit *f, const Term *t, int count, int parts, const double *inverse, double *step,
                        double *variance) {
    int n = f->n, failed;
    double *cross = calloc(2 * count * (n + count + 1), sizeof(double)), score = 0;
    if (!cross) return INFINITY;
    double *adapt = cross + count * n, *F = adapt + count * n, *root = F + count * count;
    double *g = root + count * count, *d = g + count;
    for (int a = 0; a < count * parts; a++) {
        g[a / parts] += slope(f, t + a);
        for (int b = 0; b < n; b++) cross[a / parts * n + b] += information(f, t + a, f->term + b);
        for (int b = 0; b < count * parts; b++) F[a / parts * count + b / parts] += information(f, t + a, t + b);
    }
    times_inverse(count, n, cross, inverse, adapt);
    for (int a = 0; a < count; a++) {
        g[a] = f->N * (g[a] - inner(n, adapt + a * n, f->g));
        for (int b = a; b < count; b++) F[a * count + b] = f->N * (F[a * count + b] - inner(n, adapt + a * n, cross + b * n));
    }
    int solved = solve(count, F, count, g, 1e-12, root, d);
    if (solved && variance) dpotri("L", &count, root, &count, &failed);
    for (int a = 0; a < count; a++) {
        if (step) step[a] = d[a];
        if (variance) variance[a] = solved ? root[a * count + a] : 0;
    }
    for (int pass = 0; step && pass < count; pass++) {
        int held = 0;
        for (int a = 0; a < count; a++)
            if (d[a] < 0 && g[a]) F[a * count + a] *= 1e12, g[a] = 0, held = 1;
        if (!held) break;
        solve(count, F, count, g, 1e-12, root, d);
    }
    score = inner(count, g, d);
    free(cross);
    return score;
}

/* The places that pull hardest, and those within a beam of a source, where a weak pull can still count. */
static int shortlist(const Fit *f, const double *x, const Scan *s, int *listed) {
    enum { BLOCK = 128 };
    int M = f->M, count = 0, best[SHORTLIST], kept = 0;
    float pulls[SHORTLIST];
    cplxf *half = malloc(sizeof(cplxf) * M * (M + BLOCK)), one = 1;
    char *chosen = calloc(s->places, 1);
    for (int i = 0; half && i < M * M; i++) half[i] = conj(f->G[i]) * (i % (M + 1) ? 2 : 1);
    for (int at = 0; half && chosen && at < s->places; at += BLOCK) {
        int rows = s->places - at < BLOCK ? s->places - at : BLOCK;
        cplxf *y = memcpy(half + M * M, s->rough + (size_t)at * M, sizeof(cplxf) * rows * M);
        ctrmm("L", "L", "N", "N", &M, &rows, &one, half, &M, y, &M);
        for (int r = 0; r < rows; r++) {
            const float *a = (const float *)(s->rough + (size_t)(at + r) * M), *b = (const float *)(y + r * M);
            float pull = 0;
#pragma omp simd reduction(+ : pull)
            for (int m = 0; m < 2 * M; m++) pull += a[m] * b[m];
            pull *= fabsf(pull) * (float)s->cosines[3 * (at + r) + 2];
            int k = kept < SHORTLIST ? kept++ : SHORTLIST;
            for (; k && pulls[k - 1] < pull; k--)
                if (k < SHORTLIST) pulls[k] = pulls[k - 1], best[k] = best[k - 1];
            if (k < SHORTLIST) pulls[k] = pull, best[k] = at + r;
        }
    }
    for (int k = 0; k < kept; k++) chosen[best[k]] = 1;
    for (int k = 0; kept && k < f->K; k++) {
        double reach = f->raised ? 1 - x[f->heights_at + k] : 1;
        double u = f->line ? x[k] : reach * cos(x[k]), v = f->line ? 0 : reach * sin(x[k]);
        for (int p = 0; p < s->places; p++) {
            double du = fabs(s->cosines[3 * p] - u), dv = s->cosines[3 * p + 1] - v;
            if (f->line && f->period) du = fmin(du, f->period - du);
            chosen[p] |= du * du + dv * dv < f->beam * f->beam;
        }
    }
    for (int p = 0; p < s->places; p++)
        if (!kept || chosen[p]) listed[count++] = p;
    free(half);
    free(chosen);
    return count;
}

/* out: the index, power and gain of the best place for one more uncorrelated source. 0 without memory. */
static int scan(const Fit *f, const double *x, const Scan *s, const double *inverse, double *out) {
    int M = f->M, n = f->n, T = f->T, count = s->places, *listed = malloc(sizeof(int) * count);
    if (!listed) return 0;
    if ((double)count * (M * M + n * n / 8) > WHOLE_SCAN) count = shortlist(f, x, s, listed);
    else for (int p = 0; p < count; p++) listed[p] = p;
    cplx *a = malloc(sizeof(cplx) * count * (2 * M + T + n)), one = 1, zero = 0;
    if (!a) return free(listed), 0;
    cplx *pulled = a + count * M, *seen = pulled + count * M; /* a^H G, and a^H Q b for each pooled b */
    double *overlap = (double *)(seen + count * T), *adapt = overlap + count * n, best = -INFINITY;
    for (int p = 0; p < count; p++)
        for (int m = 0; m < M; m++) a[p * M + m] = conj(s->steering[(size_t)listed[p] * M + m]);
    multiply(count, M, M, a, f->G, pulled);
    zgemm("N", "N", &T, &count, &M, &one, f->gram, &T, a, &M, &zero, seen, &T);
    for (int p = 0; p < count; p++)
        for (int b = 0; b < n; b++)
            overlap[p * n + b] = 2 * dot(seen[p * T + f->term[b].v], f->term[b].c * seen[p * T + f->term[b].u]);
    times_inverse(count, n, overlap, inverse, adapt);
    double noisy = fmax(f->deviance / fmax(M * M - n, 1), 1);
    for (int p = 0; p < count; p++) {
        double *own = (double *)(a + p * M), size = inner(2 * M, own, (double *)(seen + p * T));
        double known = fmax(size * size - inner(n, overlap + p * n, adapt + p * n), 0) + 1e-9 * size * size;
        double pull = fmax(inner(2 * M, own, (double *)(pulled + p * M)) - inner(n, f->g, adapt + p * n), 0);
        double gain = f->N * (pull * pull / known + known * 1e-30);
        if (listed[p] >= s->on_horizon && !f->raised) gain -= s->price_of_height * noisy;
        if (gain * s->cosines[3 * listed[p] + 2] > best) {
            best = gain * s->cosines[3 * listed[p] + 2];
            out[0] = listed[p], out[1] = clip(pull / known, 1e-6, 0.5), out[2] = gain;
        }
    }
    free(a);
    free(listed);
    return 1;
}

/* out: the scan's three numbers; the scores of correlation, height and width; then for each source its
 * height's step and variance, and its width's step. */
static int score(Fit *f, const double *x, const Scan *s, const double *inverse, double *out) {
    int K = f->K;
    Term *t = f->term + f->n;
    if (K > 1 && !f->correlated) cross_terms(f, t), out[3] = extension(f, t, K * K - K, 1, inverse, NULL, NULL);
    if (K && !f->line && !f->raised) place_terms(f, HEIGHT, t), out[4] = extension(f, t, K, 1, inverse, out + 6, out + 6 + K);
    for (int k = 0; k < K; k++) {
        double seen = clip(x[k], -0.9999, 0.9999), half = x[K + k] / 2;
        t[2 * k] = (Term){half * (f->line ? 1 - seen * seen : 1), pooled(f, TURN, k), pooled(f, TURN, k)};
        t[2 * k + 1] = (Term){half, pooled(f, CURVE, k), pooled(f, STEER, k)};
    }
    if (K) out[5] = extension(f, t, K, 2, inverse, out + 6 + 2 * K, NULL);
    return scan(f, x, s, inverse, out);
}

static int allocate(Fit *f) {
    size_t M = f->M, K = f->K, n = f->n, T = f->T, terms = n + K * K + 2 * K;
    f->B = malloc(sizeof(cplx) * (2 * KINDS * K * M + 4 * M * M + 2 * T * T + n * n + 2 * n) + sizeof(Term) * terms);
    if (!f->B) return 0;
    f->conjugate = f->B + KINDS * K * M;
    f->Q = f->conjugate + KINDS * K * M, f->E = f->Q + M * M, f->G = f->E + M * M, f->spare = f->G + M * M;
    f->gram = f->spare + M * M, f->pull = f->gram + T * T;
    f->F = (double *)(f->pull + T * T), f->root = f->F + n * n, f->g = f->root + n * n;
    f->step = f->g + n, f->trial = f->step + n, f->term = (Term *)(f->trial + 2 * n);
    return 1;
}

static PyObject *py_fit(PyObject *self, PyObject *args) {
    PyObject *phases, *pair, *steering, *rough, *cosines, *S, *x_array, *inverse_array, *P, *W, *scores_array;
    Fit f = {0};
    Scan s = {0};
    int fresh, most_steps, settled = 0, positive = 0, complete = 1;
    double enough;
    if (!PyArg_ParseTuple(args, "(iOpddd)(ippiO)(iidOOO)OddpiOOOOO", &f.M, &phases, &f.line, &f.beam, &f.period,
                          &f.highest, &f.K, &f.correlated, &f.raised, &f.pairs, &pair, &s.places, &s.on_horizon,
                          &s.price_of_height, &steering, &rough, &cosines, &S, &f.N, &enough, &fresh, &most_steps,
                          &x_array, &inverse_array, &P, &W, &scores_array))
        return NULL;
    size_t M = f.M, K = f.K;
    f.noise_at = f.K + (f.correlated ? f.K * f.K : f.K);
    f.heights_at = f.noise_at + f.M + 2 * f.pairs;
    f.n = f.heights_at + f.raised * f.K, f.T = f.M + KINDS * f.K;
    Borrowed all = {0};
    f.phases = borrow(&all, phases, sizeof(double) * 2 * M, 0);
    f.pair = borrow(&all, pair, sizeof(Py_ssize_t) * 2 * f.pairs, 0);
    s.steering = borrow(&all, steering, sizeof(cplx) * M * s.places, 0);
    s.rough = borrow(&all, rough, sizeof(cplxf) * M * s.places, 0);
    s.cosines = borrow(&all, cosines, sizeof(double) * 3 * s.places, 0);
    f.S = borrow(&all, S, sizeof(cplx) * M * M, 0);
    f.P = borrow(&all, P, sizeof(cplx) * K * K, 1);
    f.W = borrow(&all, W, sizeof(cplx) * M * M, 1);
    double *x = borrow(&all, x_array, sizeof(double) * f.n, 1);
    double *inverse = borrow(&all, inverse_array, sizeof(double) * f.n * f.n, 1);
    double *scores = borrow(&all, scores_array, sizeof(double) * (6 + 3 * K), 1);
    if (!all.failed && (complete = allocate(&f))) {
        Py_BEGIN_ALLOW_THREADS
        list_terms(&f);
        memset(f.W, 0, sizeof(cplx) * M * M);
        positive = invert(f.M, memcpy(f.Q, f.S, sizeof(cplx) * M * M), &f.log_det_sample);
        if (positive && fresh) start(&f, x);
        if (positive) settled = climb(&f, x, enough, most_steps, inverse);
        if (positive && scores && isfinite(f.deviance)) complete = score(&f, x, &s, inverse, scores);
        if (settled && !fresh && f.promised < enough) finish(&f, x);
        Py_END_ALLOW_THREADS
    }
    free(f.B);
    give_back(&all);
    if (all.failed) return NULL;
    return complete ? Py_BuildValue("di", positive ? f.deviance : INFINITY, settled) : PyErr_NoMemory();
}

static PyMethodDef methods[] = {{"fit", py_fit, METH_VARARGS, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_likelihood", NULL, -1, methods};
PyMODINIT_FUNC PyInit__likelihood(void) { return create_module(&definition); }
