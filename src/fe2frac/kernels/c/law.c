/* A law at many points. A header provides `law_point` or `flow_point`, which turn NZ inputs into
 * POINT_SIZE outputs; it is included so that the compiler can drop what a call without a tangent
 * leaves out. */
#include "law_points.h"
#include "thermal.h"

#if FLOWS
#include "law_flow.h"
#elif ISOTROPIC
#include "law_isotropic.h"
#else
#include "law_anisotropic.h"
#endif

enum { GROUP = 8 }; /* of points whose spectra are found together */

/* A law and its split see what is left of F without the thermal and the plastic strain. */
INLINE void solid_points(const double *constants, long count, const vec *z, vec *out,
                         const int tangent, History history) {
  Spectrum spectra[GROUP];
#if THERMAL
  vec mechanical[GROUP * NZ];
  Scaling shrunk[GROUP];
  FOR(q, count) {
    shrink(constants, z + q * NZ + TEMPERATURE, shrunk + q); /* generated, too */
    scale_input(shrunk + q, z + q * NZ, mechanical + q * NZ);
  }
#else
  const vec *mechanical = z;
#endif
#if FLOWS
  vec trial[GROUP * NZ], *past = history.values;
  FOR(q, count) trial_input(mechanical + q * NZ, past + q * history.size, trial + q * NZ);
#else
  const vec *trial = mechanical;
  (void)history;
#endif
  if (ISOTROPIC && DIM == 3) find_spectra(trial, count, spectra);
  FOR(q, count) {
#if FLOWS
    flow_point(constants, trial + q * NZ, spectra + q, past + q * history.size,
               out + q * POINT_SIZE, tangent, history.advances);
#else
    law_point(constants, trial + q * NZ, spectra + q, out + q * POINT_SIZE, tangent);
#endif
#if THERMAL
    scale_chain(shrunk + q, z + q * NZ, out + q * POINT_SIZE, tangent);
#endif
  }
}

void law_lanes(const double *constants, long count, const void *inputs, void *outputs, int tangent,
               const History *history) {
  for (long first = 0; first < count; first += GROUP) {
    const long used = count - first < GROUP ? count - first : GROUP;
    const vec *z = (const vec *)inputs + first * NZ;
    vec *out = (vec *)outputs + first * POINT_SIZE;
    History own = {0};
    if (FLOWS) own = *history, own.values = (vec *)own.values + first * own.size;
    if (tangent) {
      solid_points(constants, used, z, out, 1, own);
    } else {
      solid_points(constants, used, z, out, 0, own);
    }
  }
}
