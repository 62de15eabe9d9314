/* Moving the history of a group of points between each lane's row and the lanes. */
#pragma once

#include "lanes.h"

/* A lane without a row has no past. The plastic outputs are cleared for a law that has none. */
INLINE void read_history(double *const rows[PACK], long points, pack *past,
                         pack (*law)[POINT_SIZE]) {
  static const double none[HISTORY + 1];
  FOR(q, points) {
    const double *from[PACK];
    UNROLL(l, PACK) from[l] = rows[l] ? rows[l] + q * HISTORY : none;
    UNROLL(k, HISTORY) {
      pack value = {0};
      UNROLL(l, PACK) value[l] = from[l][k];
      past[q * HISTORY + k] = value;
    }
    UNROLL(k, PLASTIC) law[q][POINT_WORK + k] = (pack){0};
  }
}

INLINE void write_history(const pack *past, long points, double *const rows[PACK]) {
  FOR(l, PACK)
    FOR(k, rows[l] ? points * HISTORY : 0) rows[l][k] = past[k][l];
}
