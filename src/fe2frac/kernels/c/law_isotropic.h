/* An isotropic law without a state. */
#pragma once

#include "principal.h"

/* From the UFL energy: principal(constants, variables, out) */
#include "generated.h"

#if PLANE_STRESS
#include "across.h"
#endif

INLINE void law_point(const double *constants, const vec *restrict z, const Spectrum *spectrum,
                      vec *restrict out, const int tangent) {
  vec x[NV + 1], axis[DIM][DD], sym[PAIRS][DD], skew[PAIRS][DD];
  Principal w;
  decompose(z, spectrum, x, axis, sym, skew);
  UNROLL(m, NZ - DD) x[DIM + m] = z[DD + m];
#if PLANE_STRESS
  relax_across(constants, x, NV);
#endif
  principal(constants, x, &w);
  compose(z, x, &w, axis, sym, skew, out, tangent);
}
