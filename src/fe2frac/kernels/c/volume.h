/* The kinematics of a change of volume. */
#pragma once

#include "spectrum.h"

/* The factor on F that multiplies J by `ratio`. */
INLINE vec volume_scale(vec ratio) { return DIM == 2 ? vsqrt(ratio) : vexp(vln(ratio) / 3); }

/* The derivative of J / DIM, times a factor. With 1 / J for that, it is the one of ln J / DIM. */
INLINE void swelling(const vec *F, vec factor, vec *g) {
#if DIM == 2
  const vec cofactor[DD] = {F[3], -F[2], -F[1], F[0]};
#else
  vec cofactor[DD];
  UNROLL(i, 3)
    UNROLL(j, 3) {
      const int a = (i + 1) % 3 * 3, b = (i + 2) % 3 * 3, k = (j + 1) % 3, l = (j + 2) % 3;
      cofactor[3 * i + j] = F[a + k] * F[b + l] - F[a + l] * F[b + k];
    }
#endif
  UNROLL(m, DD) g[m] = factor * (1.0 / DIM) * cofactor[m];
}
