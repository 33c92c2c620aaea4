/* Short DFTs in single precision, a transform to a lane. */
#pragma once
#include "lanes.h"

INLINE cfloats add(cfloats a, cfloats b) { return (cfloats){a.re + b.re, a.im + b.im}; }
INLINE cfloats sub(cfloats a, cfloats b) { return (cfloats){a.re - b.re, a.im - b.im}; }
INLINE cfloats scaled(cfloats a, float s) { return (cfloats){a.re * s, a.im * s}; }
INLINE cfloats minus_i(cfloats a) { return (cfloats){a.im, -a.re}; }
INLINE cfloats times(cfloats a, const float *w) { return (cfloats){a.re * w[0] - a.im * w[1], a.re * w[1] + a.im * w[0]}; }

INLINE void butterfly(int radix, cfloats *a) {
    if (radix == 2) {
        cfloats d = sub(a[0], a[1]);
        a[0] = add(a[0], a[1]), a[1] = d;
    } else if (radix == 3) {
        cfloats s = add(a[1], a[2]), m = sub(a[0], scaled(s, 0.5f));
        cfloats d = minus_i(scaled(sub(a[1], a[2]), 0.8660254038f));
        a[0] = add(a[0], s), a[1] = add(m, d), a[2] = sub(m, d);
    } else if (radix == 4) {
        cfloats s = add(a[0], a[2]), d = sub(a[0], a[2]), t = add(a[1], a[3]), e = minus_i(sub(a[1], a[3]));
        a[0] = add(s, t), a[1] = add(d, e), a[2] = sub(s, t), a[3] = sub(d, e);
    } else {
        cfloats s = add(a[1], a[4]), t = add(a[2], a[3]), d = sub(a[1], a[4]), e = sub(a[2], a[3]);
        cfloats all = add(s, t), m = sub(a[0], scaled(all, 0.25f)), n = scaled(sub(s, t), 0.5590169944f);
        cfloats u = minus_i(add(scaled(d, 0.9510565163f), scaled(e, 0.5877852523f)));
        cfloats v = minus_i(sub(scaled(d, 0.5877852523f), scaled(e, 0.9510565163f)));
        cfloats near = add(m, n), far = sub(m, n);
        a[0] = add(a[0], all), a[1] = add(near, u), a[4] = sub(near, u), a[2] = add(far, v), a[3] = sub(far, v);
    }
}

#define EACH(j, radix) _Pragma("GCC unroll 8") FOR(j, radix)
