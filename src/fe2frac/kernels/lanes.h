/* SIMD lanes. A `vec` holds one number from each of W independent problems. No operation mixes
 * lanes, so a point's answer does not depend on the points it is batched with. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#ifndef SINGLE
#define SINGLE 0 /* a large RVE is solved alone, and fills a `pack` with its own numbers */
#endif

#if defined(__AVX512F__)
#define PACK 8
#else
#define PACK 4
#endif
#define W (SINGLE ? 1 : PACK)

#define DD (DIM * DIM)
#define NZ (DD + 1) /* z = (F row by row, s) */

/* What a law returns per point; the first fields of materials.interface.response_type. */
enum { ENERGY, NORMAL_STRESS, FLUX, TANGENT = FLUX + NZ, LAW_SIZE = TANGENT + NZ * NZ };

typedef double vec __attribute__((vector_size(8 * W)));
typedef int64_t mask __attribute__((vector_size(8 * W)));
typedef double pack __attribute__((vector_size(8 * PACK)));
typedef int64_t packed_mask __attribute__((vector_size(8 * PACK)));

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, n) for (long i = 0; i < (n); i++)
#define UNROLL(i, n) _Pragma("GCC unroll 16") for (int i = 0; i < (n); i++)
#define ZERO ((vec){0})

INLINE vec splat(double x) { return x - ZERO; }
INLINE vec pick(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
INLINE vec vabs(vec x) { return (vec)((mask)x & INT64_MAX); }
INLINE vec vmin(vec a, vec b) { return pick((mask)(b < a), b, a); }
INLINE vec vmax(vec a, vec b) { return pick((mask)(b > a), b, a); }
INLINE mask finite_lanes(vec x) { return (mask)(vabs(x) < INFINITY); }

INLINE int any(mask m) {
  int64_t set = 0;
  FOR(l, W) set |= m[l];
  return set != 0;
}

INLINE double add_up(pack x) {
  double sum = 0;
  FOR(l, PACK) sum += x[l];
  return sum;
}

#define LANEWISE(f) \
  INLINE vec v##f(vec x) { \
    FOR(l, W) x[l] = f(x[l]); \
    return x; \
  }
LANEWISE(sqrt) LANEWISE(sin) LANEWISE(cos) LANEWISE(tan) LANEWISE(asin) LANEWISE(acos)
LANEWISE(atan) LANEWISE(sinh) LANEWISE(cosh) LANEWISE(tanh) LANEWISE(erf)

/* The C library has no portable vector exp and log. These are accurate to a few ulp. */
#define ROUNDER 0x1.8p52 /* adding it leaves the nearest integer in the low bits */

INLINE vec vexp(vec x) {
  x = vmin(vmax(x, splat(-700)), splat(700));
  vec shifted = x * M_LOG2E + ROUNDER, k = shifted - ROUNDER;
  vec r = x - k * 0x1.62e42fee00000p-1 - k * 0x1.a39ef35793c76p-33; /* ln 2, in two parts */
  double factorial = 6227020800.0;
  vec sum = splat(1 / factorial);
  UNROLL(i, 13) {
    factorial /= 13 - i;
    sum = sum * r + 1 / factorial;
  }
  return sum * (vec)(((mask)shifted + 1023) << 52);
}

INLINE vec vln(vec x) {
  mask exponent = ((mask)x - (mask)splat(M_SQRT1_2)) >> 52;
  vec m = (vec)((mask)x - (exponent << 52));
  vec k = (vec)(exponent + (mask)splat(ROUNDER)) - ROUNDER;
  vec t = (m - 1) / (m + 1), sum = ZERO; /* ln m = 2 artanh t */
  UNROLL(i, 11) sum = sum * (t * t) + 2.0 / (21 - 2 * i);
  return pick((mask)(x > 0) & finite_lanes(x), k * M_LN2 + t * sum, splat(NAN));
}
